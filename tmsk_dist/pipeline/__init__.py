"""The study file, the cluster, and the Dask work that takes a study from its design to its predictions."""
