"""Simulators and formulas, with the truth by which an answer is scored."""
