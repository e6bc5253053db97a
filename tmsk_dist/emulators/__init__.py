"""Emulators, on plain arrays: the protocol in `surface`, a subpackage for each kind, and their fit in `fitting`."""
