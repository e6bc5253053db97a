"""What is known of a simulator, the batches that add to it, and a study's ledger of both."""
