"""Sobol indices, choices and curves, beside the packages that people use for them."""
