"""Option declarations, user-facing errors, and the encoding of file names."""
