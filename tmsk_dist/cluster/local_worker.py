"""Preloaded by the workers of a local cluster."""

import gc
import os
import signal
from typing import Any


def dask_setup(worker: Any) -> None:
    gc.set_threshold(10_000)  # as in the command: the large imports are still to come
    # Ctrl-C reaches the terminal's whole process group. It is for the driver, which saves and then ends the workers.
    os.setpgid(0, 0)
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)  # drops one that came while this worker was starting
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
    signal.signal(signal.SIGINT, handler)
