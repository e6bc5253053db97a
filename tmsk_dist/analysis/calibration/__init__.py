"""Bayesian calibration: the posterior of the inputs, given observed outputs. docs/calibrating-method.md has the method."""
