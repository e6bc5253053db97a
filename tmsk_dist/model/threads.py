"""Dask runs a task for each core, so a task must not start threads of its own."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

import zarr
from threadpoolctl import ThreadpoolController

_controller = cache(ThreadpoolController)  # finding the libraries takes milliseconds
_guard, _limits = threading.Lock(), ExitStack()
_tasks = 0


@contextmanager
def one_thread() -> Iterator[None]:
    """The limits belong to the process, so the first task sets them and the last one lifts them."""
    global _tasks
    with _guard:
        if not _tasks:
            _limits.enter_context(_controller().limit(limits=1))
            _limits.enter_context(zarr.config.set({"async.concurrency": 1}))
        _tasks += 1
    try:
        yield
    finally:
        with _guard:
            _tasks -= 1
            if not _tasks:
                _limits.close()
