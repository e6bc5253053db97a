"""Simulators: a Python callable, an external command, or a built-in problem."""
