"""The command line: a thin layer that parses options, calls the pipeline and prints."""
