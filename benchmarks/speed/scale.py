"""How the library's time and memory grow. A memory figure comes from a process of its own."""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor

import tmsk_dist as tmsk
from benchmarks.commands import peak_bytes
from benchmarks.speed.measuring import Figure, best_seconds, observe, uniform, versus

NOISE = 0.01


def many_inputs(tiny: bool) -> Iterator[Figure]:
    d, n = (200, 300) if tiny else (16_675, 30_000)
    design, x = tmsk.sparse_grid(tmsk.Space.unit(d), n), uniform(1000, d)
    y = observe(design, NOISE)
    for name, kernel in [("the default kernel", None), ("Laplace", tmsk.Laplace(1 / d))]:
        model = tmsk.fit(design, y, NOISE, kernel=kernel)
        for result, mse, target in [("the mean", False, 2.5), ("with MSE", True, 40)]:
            ours = best_seconds(lambda model=model, mse=mse: model.predict(x, mse), 20)
            theirs = best_seconds(x.sum, 20)
            work = f"d = {d:,}, n = {n:,}, {name}, 1,000 points: {result}, against `x.sum()`"
            yield Figure(work, versus(ours, theirs), ours / theirs, at_most=target)


def growth(tiny: bool) -> Iterator[Figure]:
    few, many = (5, 16) if tiny else (316, 1000)
    (short, small, _), (long, large, _) = (_apart(d, {"level": 3}, 100, repeats=3) for d in (few, many))
    work = f"Level 3 with noise, d = {many:,} against {few}: design, fit and 100 predictions with MSE"
    yield Figure(f"{work}; time", versus(long, short), long / short, at_most=15)
    measured = f"{large / 1e9:.2f} GB against {small / 1e9:.2f} GB"
    yield Figure("The same; memory, beyond that of the loaded libraries", measured, large / small, at_most=15)


def largest(tiny: bool) -> Iterator[Figure]:
    for d, size in [(3, {"level": 5}), (99, {"n": 300})] if tiny else [(50, {"level": 5}), (16_675, {"n": 300_000})]:
        seconds, _, peak = _apart(d, size, 16)
        ((key, value),) = size.items()
        work = f"d = {d:,}, {key} = {value:,}, with noise: design, fit and 16 predictions with MSE"
        yield Figure(work, f"{seconds:.3g} s", peak / 1e9, at_most=8, unit=" GB")


def estimation(tiny: bool) -> Iterator[Figure]:
    n = 200 if tiny else 200_000
    for d in (4,) if tiny else (20, 316, 16_675):
        design = tmsk.sparse_grid(tmsk.Space.unit(d), n)
        y = observe(design, NOISE)
        model = tmsk.fit(design, y, NOISE)
        given = best_seconds(lambda a=(design, y, NOISE), m=model: tmsk.fit(*a, kernel=m.kernel, mean=m.mean), 3)
        ours = best_seconds(lambda a=(design, y, NOISE): tmsk.fit(*a), 3)
        work = f"d = {d:,}, n = {n:,}: the default `fit`, against one with given parameters"
        yield Figure(work, versus(ours, given), ours / given, at_most=50)


def compiling(tiny: bool) -> Iterator[Figure]:
    code = "import tmsk_dist as t; g = t.sparse_grid(t.Space.unit(3), 30); x = g.points()"
    code += "" if tiny else "; t.fit(g, x.sum(1), 0.1).predict(x)"
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        first, later = (
            best_seconds(lambda: subprocess.run([sys.executable, "-c", code], env=environment, check=True), 1)
            for _ in range(2)
        )
    work = "Compiling, once for each install: a new process that fits and predicts, the first time against later"
    yield Figure(work, versus(first, later), first - later, at_most=4, unit=" s")


def _apart(d: int, size: dict[str, int], count: int, repeats: int = 1) -> tuple[float, int, int]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_fit_and_predict, d, size, count, repeats).result()


def _fit_and_predict(d: int, size: dict[str, int], count: int, repeats: int) -> tuple[float, int, int]:
    """The seconds, the growth of the process's peak memory, and that peak."""

    def once(d: int, size: dict[str, int]) -> float:
        x, start = uniform(count, d), time.perf_counter()
        design = tmsk.sparse_grid(tmsk.Space.unit(d), **size)
        built = time.perf_counter() - start
        y, start = observe(design, NOISE), time.perf_counter()
        tmsk.fit(design, y, NOISE, kernel=tmsk.Laplace(1 / d)).predict(x)
        return built + time.perf_counter() - start

    once(15, {"level": 4})
    loaded = peak_bytes(os.getpid())
    seconds = min(once(d, size) for _ in range(repeats))
    return seconds, max(peak_bytes(os.getpid()) - loaded, 1), peak_bytes(os.getpid())
