"""Dask: a file for each kind of cluster, and in `workers` the one loop that submits work and retries it."""
