"""Stage 1: from a source to windows of frames, checked and with a scale to show them on."""
