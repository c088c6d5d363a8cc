"""What is known about pictures rather than matrices: clean plates, suspects and masks."""
