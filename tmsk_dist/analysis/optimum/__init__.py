"""The numerics of a decision, for a search and for a fitted model alike."""
