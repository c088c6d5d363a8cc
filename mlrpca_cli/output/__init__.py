"""Stage 6: the files of a result, and the figures of its report."""
