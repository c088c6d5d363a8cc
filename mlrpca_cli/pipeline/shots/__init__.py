"""Stage 2: what the camera does."""
