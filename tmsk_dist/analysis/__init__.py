"""Analyses of an emulator, on plain arrays: Sobol indices, propagation and the best point."""
