"""Surfaces that learn from observed gradients."""
