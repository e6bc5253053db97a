"""Questions to a surface, on plain arrays: which inputs matter, and where it is best."""
