"""Stage 5: which pixels belong to objects."""
