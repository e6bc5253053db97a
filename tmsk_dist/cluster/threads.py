"""A worker's process while it computes. Dask runs a task for each core, so none may start threads of its own."""

import ctypes
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

from threadpoolctl import LibController, ThreadpoolController

_controller = cache(ThreadpoolController)  # finding the libraries takes milliseconds
_guard, _limits = threading.Lock(), ExitStack()
_tasks = 0
_TRIM, _MMAP = -1, -3  # glibc's numbers for two thresholds of its allocator
KEPT_BYTES, USUAL_MMAP_BYTES = 32 << 20, 128 << 10  # the first is as far as glibc would raise the second by itself


@contextmanager
def one_thread() -> Iterator[None]:
    """The limits belong to the process, so the first task sets them and the last one lifts them."""
    global _tasks
    with _guard:
        if not _tasks:
            for library in _controller().lib_controllers:
                _limits.callback(_set_threads, library, library.num_threads)
                _set_threads(library, 1)
            _limits.enter_context(_freed_memory_kept())
            import zarr

            _limits.enter_context(zarr.config.set({"async.concurrency": 1}))
        _tasks += 1
    try:
        yield
    finally:
        with _guard:
            _tasks -= 1
            if not _tasks:
                _limits.close()


def on_one_thread(function: Callable[..., Any], *arguments: Any) -> Any:
    """Threads change the rounding, and a search can amplify that."""
    with one_thread():
        return function(*arguments)


def _set_threads(library: LibController, count: int) -> None:
    library.set_num_threads(count)
    # threadpoolctl 3.8 ignores every other thread until this one lets go, and the last task may run in another.
    if hasattr(library, "clear_controlling_thread"):
        library.clear_controlling_thread()


@contextmanager
def _freed_memory_kept() -> Iterator[None]:
    """Dask has its workers return every freed array to the system, which can double the time of NumPy code."""
    trim = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    mallopt = getattr(ctypes.CDLL(None), "mallopt", None) if trim.isdigit() else None
    if mallopt is None or "MALLOC_MMAP_THRESHOLD_" in os.environ:
        yield
        return
    mallopt(_MMAP, KEPT_BYTES), mallopt(_TRIM, 2 * KEPT_BYTES)
    try:
        yield
    finally:
        mallopt(_MMAP, USUAL_MMAP_BYTES), mallopt(_TRIM, int(trim))
