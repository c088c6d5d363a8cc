"""Stage 3: the scene with nothing in front of it, and where foreground may be."""
