"""The point reached at equal numbers of simulator runs: the problems, and the optimisers to compare with."""

import os

# SimOpt's generator draws the same numbers in Rust, and sooner.
os.environ.setdefault("MRG32K3A_BACKEND", "rust")
