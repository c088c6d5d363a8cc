"""The machine, the process, its threads, and how kernels are compiled."""
