"""Stage 3: estimate the clean plate (the empty scene) and a coarse foreground mask."""
