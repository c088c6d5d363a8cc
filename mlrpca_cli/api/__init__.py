"""The Python interface. Its public names are exported by `mlrpca_cli`."""
