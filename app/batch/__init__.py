"""Many runs at once on Dask: sources times swept settings."""
