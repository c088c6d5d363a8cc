"""Stage 1: read a source into validated windows of frames, and choose their display scale."""
