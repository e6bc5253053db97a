"""Stopping a study from outside, and the steps that a stop must not cut in two."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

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
        for own in reasons:
            signal.signal(own, lambda *_: None)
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
