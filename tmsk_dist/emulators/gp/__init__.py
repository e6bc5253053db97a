"""Gaussian processes with dense kernels."""
