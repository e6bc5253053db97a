"""Preloaded by the workers of a local cluster."""

import os
from typing import Any


def dask_setup(worker: Any) -> None:
    # Ctrl-C reaches the terminal's whole process group. It is for the driver, which saves and then ends the workers.
    os.setpgid(0, 0)
