"""What all comparisons share: trials, their kept rows, the loop that runs them, and tables."""
