"""A measured ratio, and the timers that give it."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import psutil

import tmsk_dist as tmsk


class Figure(NamedTuple):
    work: str
    measured: str
    value: float
    at_least: float | None = None
    at_most: float | None = None
    unit: str = " times"

    def row(self) -> str:
        if self.at_least is not None:
            target, met = f"at least {self.at_least:g}{self.unit}", self.value >= self.at_least
        elif self.at_most is not None:
            target, met = f"at most {self.at_most:g}{self.unit}", self.value <= self.at_most
        else:
            target, met = "", True
        value = f"{float(f'{self.value:.3g}'):,g}{self.unit}"
        return f"| {self.work} | {self.measured} | {value if met else f'**{value}**'} | {target} |"


def best_seconds(work: Callable[[], object], repeats: int = 5, patience: float = 10.0) -> float:
    """The quickest of a few calls. Repeating ends after `patience` seconds, but not at the first, which may compile."""
    times: list[float] = []
    while len(times) < repeats and (len(times) < 2 or sum(times) < patience):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def traffic_from_now(client: Any) -> Callable[[], str]:
    """Counts the workers' tasks, and the bytes sent on this whole machine."""

    def counts() -> np.ndarray:
        tasks = sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
        return np.array([tasks, psutil.net_io_counters().bytes_sent / 1e6])

    before = counts()
    return lambda: "{:,.0f} tasks, {:,.0f} MB sent".format(*counts() - before)


def versus(ours: float, theirs: float) -> str:
    return f"{_duration(ours)} against {_duration(theirs)}"


def _duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{seconds * 1e3:.3g} ms"


def surface(x: np.ndarray) -> np.ndarray:
    """Effects of every input, and one interaction."""
    return (np.sin(3 * x) / np.arange(1, x.shape[1] + 1)).sum(axis=1) + x[:, 0] * x[:, 1]


def observe(design: tmsk.Design, noise: float) -> np.ndarray:
    """A like surface on a design too large for dense rows."""
    pairs = design.pairs(np.arange(len(design)))
    terms = (np.sin(3 * design.values(pairs)) - np.sin(1.5)) / (pairs.input + 1)
    total = np.bincount(np.repeat(np.arange(len(design)), np.diff(pairs.start)), terms, len(design))
    return total + 0.2 * total**2 + np.random.default_rng(0).normal(scale=noise**0.5, size=len(design))


def uniform(count: int, d: int) -> np.ndarray:
    return np.random.default_rng(1).random((count, d))
