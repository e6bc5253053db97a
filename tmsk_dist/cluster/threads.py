"""Dask runs a task for each core, so a task must not start threads of its own."""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

from threadpoolctl import LibController, ThreadpoolController

_controller = cache(ThreadpoolController)  # finding the libraries takes milliseconds
_guard, _limits = threading.Lock(), ExitStack()
_tasks = 0


@contextmanager
def one_thread() -> Iterator[None]:
    """The limits belong to the process, so the first task sets them and the last one lifts them."""
    global _tasks
    with _guard:
        if not _tasks:
            for library in _controller().lib_controllers:
                _limits.callback(_set_threads, library, library.num_threads)
                _set_threads(library, 1)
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
