"""The input space, one-dimensional nodes and designs, on plain arrays."""
