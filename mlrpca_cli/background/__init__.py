"""Stage 4: L and S."""
