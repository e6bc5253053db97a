"""Progress: a bar on a terminal and in a notebook, and otherwise a plain line now and then.

Nothing shows until the work has lasted a while. Steps may be nested, and the innermost is the one that shows.
"""

import html
import importlib
import logging
import sys
import threading
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import astuple, dataclass
from typing import Any, Protocol, TypeVar

log = logging.getLogger(__name__)
Item = TypeVar("Item")
QUIET_SECONDS = 3.0
LINE_SECONDS = (15.0, 120.0)  # between plain lines: at first, and at most, as it doubles
REDRAW_SECONDS = 0.25


@dataclass
class Step:
    what: str
    total: int | None = None
    done: int = 0

    def advance(self, count: int = 1) -> None:
        self.done += count

    def text(self, seconds: float) -> str:
        count = "" if self.total is None else f"{self.done:,} of {self.total:,}, "
        return f"{self.what}: {count}{seconds:,.0f} s so far."


class Display(Protocol):
    def draw(self, step: Step, seconds: float) -> None: ...

    def close(self) -> None: ...


_steps: ContextVar[list[Step] | None] = ContextVar("steps", default=None)
_cells: dict[int, Any] = {}  # a notebook's bars, by the number of their cell


@contextmanager
def tracking(what: str, total: int | None = None, done: int = 0, show: bool = True) -> Iterator[Step]:
    """Also a decorator. The outermost decides whether anything shows, unless the package's log is turned down."""
    step, outer = Step(what, total, done), _steps.get()
    steps, has_ended = [] if outer is None else outer, threading.Event()
    steps.append(step)
    token, watcher = _steps.set(steps), None
    if outer is None and show and logging.getLogger("tmsk_dist").level <= logging.INFO:
        watcher = threading.Thread(target=_watch, args=(steps, has_ended), name="tmsk-progress", daemon=True)
        watcher.start()
    try:
        yield step
    finally:
        has_ended.set()
        if watcher is not None:
            watcher.join()
        steps.pop()
        _steps.reset(token)


def counted(what: str, items: Collection[Item]) -> Iterator[Item]:
    """The items, counted as the caller gets on with them, in the step that is under way."""
    step = (_steps.get() or [Step(what)])[-1]
    before, step.what, step.total, step.done = astuple(step), what, len(items), 0
    for item in items:
        yield item
        step.advance()
    step.what, step.total, step.done = before


def _watch(steps: list[Step], has_ended: threading.Event) -> None:
    began = time.monotonic()
    if has_ended.wait(QUIET_SECONDS):
        return
    with suppress(OSError, ValueError):  # a closed stream must not cost the work
        display = _display()
        try:
            while not has_ended.is_set():
                display.draw(steps[-1], time.monotonic() - began)
                has_ended.wait(REDRAW_SECONDS)
        finally:
            display.close()


def _display() -> Display:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if hasattr(shell, "kernel"):
        return _Cell(shell)
    return _Bar() if sys.stderr is not None and sys.stderr.isatty() else _Lines()


class _Lines:
    def __init__(self) -> None:
        self._due, self._pause = 0.0, LINE_SECONDS[0]

    def draw(self, step: Step, seconds: float) -> None:
        if seconds >= self._due:
            self._due, self._pause = seconds + self._pause, min(2 * self._pause, LINE_SECONDS[1])
            if log.isEnabledFor(logging.INFO):  # the program has said where such lines go
                log.info("%s", step.text(seconds))
            else:
                print(step.text(seconds), file=sys.stderr, flush=True)

    def close(self) -> None:
        pass


class _Bar:
    def __init__(self) -> None:
        from rich import progress
        from rich.console import Console

        columns = progress.BarColumn(20), progress.TextColumn("{task.description}", markup=False)
        self._bars = progress.Progress(
            *columns, console=Console(stderr=True), auto_refresh=False, transient=True, redirect_stdout=False
        )
        self._shown: tuple[str, progress.TaskID] | None = None
        self._bars.start()

    def draw(self, step: Step, seconds: float) -> None:
        if self._shown is None or self._shown[0] != step.what:
            for task in self._bars.task_ids:
                self._bars.remove_task(task)
            self._shown = step.what, self._bars.add_task("", total=step.total)
        self._bars.update(
            self._shown[1], description=step.text(seconds), total=step.total, completed=step.done, refresh=True
        )

    def close(self) -> None:
        self._bars.stop()


class _Cell:
    """Plain HTML, since Rich's bars need a widget extension. A cell has one bar, for each step in turn."""

    def __init__(self, shell: Any) -> None:
        self._cell = shell.execution_count

    def draw(self, step: Step, seconds: float) -> None:
        amount = "" if step.total is None else f' value="{step.done}" max="{step.total}"'
        text = step.text(seconds)
        self._show({"text/html": f"<progress{amount}></progress> {html.escape(text)}", "text/plain": text})

    def close(self) -> None:
        self._show({"text/html": "", "text/plain": ""})

    def _show(self, content: dict[str, str]) -> None:
        if self._cell in _cells:
            _cells[self._cell].update(content, raw=True)
        else:
            display = importlib.import_module("IPython.display").display
            _cells[self._cell] = display(content, raw=True, display_id=True)
