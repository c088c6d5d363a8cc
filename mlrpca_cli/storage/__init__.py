"""Where things lie on the disk: names, the result folder, and scratch space."""
