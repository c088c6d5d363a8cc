"""Stage 2: where the cuts are, whether the camera moves, and how."""
