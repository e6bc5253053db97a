"""Kernels, the hierarchical basis, solvers and estimation, on plain arrays."""
