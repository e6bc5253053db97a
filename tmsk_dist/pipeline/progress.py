"""Progress: bars on a terminal, and otherwise a plain line now and then."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import progress
from rich.console import Console

log = logging.getLogger(__name__)
LINE_SECONDS = 15.0


@contextmanager
def tracking(what: str, total: int, done: int = 0, show: bool = True) -> Iterator[Callable[[int], None]]:
    """Yields the function that counts work as done."""
    console = Console(stderr=True)
    if show and (console.is_terminal or console.is_jupyter):
        columns = (*progress.Progress.get_default_columns(), progress.MofNCompleteColumn())
        with progress.Progress(*columns, console=console, refresh_per_second=4, transient=True) as bars:
            task = bars.add_task(what, total=total, completed=done)
            yield lambda count: bars.advance(task, count)
        return
    next_line = time.monotonic() + LINE_SECONDS

    def advance(count: int) -> None:
        nonlocal done, next_line
        done += count
        if time.monotonic() > next_line:
            next_line = time.monotonic() + LINE_SECONDS
            log.info("%s: %s of %s.", what, f"{done:,}", f"{total:,}")

    yield advance
