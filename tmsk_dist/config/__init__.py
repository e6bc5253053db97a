"""The study file, what it describes, and what makes two studies the same."""
