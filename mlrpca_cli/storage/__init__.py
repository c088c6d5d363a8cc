"""On-disk layout: file names, the result folder, checkpoints and scratch space."""
