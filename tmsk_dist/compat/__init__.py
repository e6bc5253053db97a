"""What only the stores and pickles of earlier releases need."""
