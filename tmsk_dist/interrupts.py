"""Stopping a study from outside, and the steps that a stop must not cut in two."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

CTRL_C_SECONDS = 9.0  # the command has ended within ten
STOPPING = (signal.SIGINT, signal.SIGTERM, signal.SIGALRM)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Holds back the signals that stop a study, where Python handles them, until the block ends."""
    held: list[int] = []
    handled = [number for number in STOPPING if callable(signal.getsignal(number))]
    if threading.current_thread() is not threading.main_thread():  # no other thread is ever interrupted
        handled = []
    before = {number: signal.signal(number, lambda caught, _: held.append(caught)) for number in handled}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        if held:
            signal.raise_signal(held[0])


class Stop(KeyboardInterrupt):
    """An orderly end that nobody at a terminal asked for."""


@contextmanager
def stoppable(seconds: float | None) -> Iterator[None]:
    """SIGTERM, or the end of `seconds`, raises Stop, once: what follows it is the saving of finished runs."""

    def stop(number: int, _: object) -> None:
        for stopping in reasons:
            signal.signal(stopping, lambda *_: None)
        raise Stop(reasons[signal.Signals(number)])

    reasons = {signal.SIGTERM: "SIGTERM", signal.SIGALRM: "--max-time"}
    before = {number: signal.signal(number, stop) for number in reasons}
    signal.setitimer(signal.ITIMER_REAL, seconds or 0.0)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0.0)
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def ended_soon_after_ctrl_c(message: str, code: int) -> Iterator[None]:
    """Ends the process where tidying up is stuck. Commits are atomic, so that costs only the runs not yet saved."""

    def watch() -> None:
        while (caught := os.read(reader, 1)) and caught[0] != signal.SIGINT:
            pass
        if not has_ended.wait(CTRL_C_SECONDS):
            os.write(2, f"{message}\n".encode())
            os._exit(code)

    (reader, writer), has_ended = os.pipe(), threading.Event()
    os.set_blocking(writer, False)
    before, watcher = signal.set_wakeup_fd(writer), threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        has_ended.set()
        signal.set_wakeup_fd(before)
        os.close(writer)
        watcher.join()
        os.close(reader)
