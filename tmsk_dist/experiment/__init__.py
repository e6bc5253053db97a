"""A study in memory: its points and their runs."""
