"""Batches of simulator runs on a study's workers."""
