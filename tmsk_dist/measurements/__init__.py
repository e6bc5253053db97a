"""The data that a simulator is calibrated to, and their errors, matched with its outputs."""
