"""Many clips: finding them, and running them in local processes or on a Dask cluster."""
