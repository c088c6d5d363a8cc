"""What users ask for, one module each. Those that solve do so through `pipeline.run`."""
