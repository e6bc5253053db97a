"""Accuracy at equal numbers of simulator runs: the problems, and the methods to compare with."""
