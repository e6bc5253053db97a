"""Dask's clusters change the process that starts them. These put it back as it was."""

import logging
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager

Change = Callable[[], AbstractContextManager[None]]


def shared_by_threads(change: Change) -> Change:
    """Studies in several threads may overlap, so the first makes the change and the last undoes it."""
    guard, undo, users = threading.Lock(), ExitStack(), 0

    @contextmanager
    def shared() -> Iterator[None]:
        nonlocal users
        with guard:
            if not users:
                undo.enter_context(change())
            users += 1
        try:
            yield
        finally:
            with guard:
                users -= 1
                if not users:
                    undo.close()

    return shared


@shared_by_threads
@contextmanager
def environment_kept() -> Iterator[None]:
    """A nanny sets its worker's variables in this process, each time that it starts one."""
    import dask
    import distributed  # noqa: F401  # it adds its settings

    names = ["PYTHONHASHSEED", "__DASK_PARENT_PID", *dask.config.get("distributed.nanny.pre-spawn-environ")]
    before = {name: os.environ.get(name) for name in names}
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


@shared_by_threads
@contextmanager
def dask_silenced() -> Iterator[None]:
    """Dask logs tracebacks of the same faults that reach the user as one line."""
    import distributed  # noqa: F401  # it sets up its loggers

    tops = ("distributed", "dask_jobqueue", "tornado", "asyncio")
    names = {*tops, *(name for name in logging.root.manager.loggerDict if name.startswith(tops))}
    loggers = [logger for logger in map(logging.getLogger, names) if logger.handlers or logger.name in tops]
    before = [(logger.handlers, logger.propagate) for logger in loggers]
    for logger in loggers:
        logger.handlers, logger.propagate = [logging.NullHandler()], False
    try:
        yield
    finally:
        for logger, state in zip(loggers, before, strict=True):
            logger.handlers, logger.propagate = state
