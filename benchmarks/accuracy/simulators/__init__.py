"""Wrappers of simulators that other people wrote. Each imports its package only when it is built."""
