"""The optimisers to compare with."""
