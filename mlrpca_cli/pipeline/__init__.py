"""The flow of a job: read, solve, refine, write. The only layer that knows all the others."""
