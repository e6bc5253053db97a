"""A study in memory, its noise and validation, and the choice of runs, on plain arrays."""
