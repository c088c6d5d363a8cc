"""Robust PCA on matrices. `solve.solve` is the entry point; nothing here does I/O."""
