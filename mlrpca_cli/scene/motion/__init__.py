"""What moves against the ground before a moving camera, and what only seems to."""
