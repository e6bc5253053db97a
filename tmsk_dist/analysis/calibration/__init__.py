"""Bayesian calibration: the posterior of the inputs, given observed outputs. docs/calibrating.md has the method."""
