"""Bayesian calibration: the posterior of the inputs, given observed outputs. See docs/calibrating-method.md."""
