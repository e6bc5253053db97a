"""`fit(x, y)` on runs that exist already. Each size is fitted in a process of its own, for its memory."""

import multiprocessing
import os
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import tmsk_dist as tmsk
from benchmarks.commands import peak_bytes
from benchmarks.speed.measuring import Figure, surface, uniform, versus

NOISE_DEVIATION = 0.1


def wide_table(tiny: bool) -> Iterator[Figure]:
    rows, d = (40, 3) if tiny else (20_000, 100)
    seconds, _, error = _apart(rows, d)
    yield Figure(f"`fit(x, y)`, {rows:,} rows of {d} inputs", f"RMSE {error:.2g}", seconds, at_most=180, unit=" s")


def long_table(tiny: bool) -> Iterator[Figure]:
    rows, d = (200, 2) if tiny else (1_000_000, 20)
    (short, _, _), (seconds, peak, error) = _apart(rows // 10, d), _apart(rows, d)
    yield Figure(f"`fit(x, y)`, {rows:,} rows of {d} inputs", f"RMSE {error:.2g}", seconds, at_most=900, unit=" s")
    yield Figure("The same: memory", "", peak / 1e9, at_most=4, unit=" GB")
    yield Figure("The same, against a tenth of the rows", versus(seconds, short), seconds / short, at_most=15)


def _apart(rows: int, d: int) -> tuple[float, int, float]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_fit, rows, d).result()


def _fit(rows: int, d: int) -> tuple[float, int, float]:
    """Seconds, peak bytes and the RMSE."""
    x, new = np.split(uniform(rows + 1000, d), [rows])
    y = surface(x) + np.random.default_rng(0).normal(scale=NOISE_DEVIATION, size=rows)
    start = time.process_time()  # without a client, the fit has one thread
    model = tmsk.fit(x, y, space=tmsk.Space.unit(d))
    seconds = time.process_time() - start
    return (
        seconds,
        peak_bytes(os.getpid()),
        float(np.sqrt(np.mean((model.predict(new)["prediction"] - surface(new)) ** 2))),
    )
