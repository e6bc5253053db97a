"""Progress: bars on a terminal and in a notebook, and otherwise a plain line now and then."""

import html
import importlib
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from rich import progress
from rich.console import Console

log = logging.getLogger(__name__)
LINE_SECONDS, REDRAW_SECONDS = 15.0, 0.25

_outputs: dict[int, Any] = {}  # a notebook's bars, by the number of their cell


@contextmanager
def tracking(what: str, total: int, done: int = 0, show: bool = True) -> Iterator[Callable[[int], None]]:
    """Yields the function that counts work as done."""
    console = Console(stderr=True)
    if show and console.is_jupyter:
        with _in_notebook(what, total, done) as advance_bar:
            yield advance_bar
        return
    if show and console.is_terminal:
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


@contextmanager
def _in_notebook(what: str, total: int, done: int) -> Iterator[Callable[[int], None]]:
    """Plain HTML, since Rich's bars need a widget extension. A cell has one bar, for each step in turn."""
    shell, next_redraw = importlib.import_module("IPython").get_ipython(), 0.0

    def draw() -> None:
        count = f"{done:,} of {total:,}"
        bar = f'{html.escape(what)} <progress value="{done}" max="{total}"></progress> {count}'
        content = {"text/html": bar, "text/plain": f"{what}: {count}"}
        if (cell := shell.execution_count) in _outputs:
            _outputs[cell].update(content, raw=True)
        else:
            _outputs[cell] = importlib.import_module("IPython.display").display(content, raw=True, display_id=True)

    def advance(count: int) -> None:
        nonlocal done, next_redraw
        done += count
        if time.monotonic() > next_redraw:
            next_redraw = time.monotonic() + REDRAW_SECONDS
            draw()

    draw()
    yield advance
    draw()
