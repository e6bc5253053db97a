"""Where the next runs go, on plain arrays."""
