"""What a person at a notebook or a terminal waits for."""

import logging
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern, WhiteKernel
from threadpoolctl import threadpool_limits

import tmsk_dist as tmsk
from benchmarks.comparisons.curves import TIME, oscillator
from benchmarks.speed.measuring import Figure, best_seconds, surface, uniform, versus
from tmsk_dist.report import write_report

IMPORTS = "import dask.array, distributed, numba, numpy, pandas, pydantic, scipy.optimize, scipy.stats, xarray, zarr"
SMALL_STUDY = """
import tempfile
import tmsk_dist as tmsk
from scipy import stats

inputs = {{"rate": (0.5, 2.0), "demand": stats.lognorm(0.3, scale=10), "policy": ["fifo", "priority"]}}
simulate = lambda rate, demand, policy, rng: demand / rate + 3 * (policy == "fifo") + rng.normal(scale=0.1)
with tempfile.TemporaryDirectory() as folder:
    tmsk.run(simulate, inputs=inputs, runs={runs}, store=folder + "/line.zarr").model.sobol()
"""
HELP_DESK = ["agents", "specialists", "policy", "rate"]  # the inputs; the four columns after them are the outputs


def _python(*arguments: str, code: int = 0) -> None:
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True)
    assert done.returncode == code, done.stderr


def _seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def small_study(tiny: bool) -> Iterator[Figure]:
    """In turn, since the machine's speed drifts. The first of them may compile."""
    programs = [partial(_python, "-c", code) for code in (SMALL_STUDY.format(runs=20 if tiny else 200), IMPORTS)]
    ours, theirs = np.min([list(map(_seconds, programs)) for _ in range(1 if tiny else 4)], axis=0)
    work = "A new process that makes a study of 200 instant runs and its Sobol indices, against one that only imports"
    yield Figure(work, versus(ours, theirs), ours / theirs, at_most=2)


def refusals(tiny: bool) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        store, missing = f"{folder}/model.zarr", f"{folder}/missing"
        tmsk.fit(x := uniform(20, 2), surface(x)).save(store)
        commands = [
            (2, "predict", store, f"{missing}.csv"),
            (2, "run", f"{missing}.toml"),
            (2, "fit", f"{missing}.csv"),
            (1, "sobol", f"{missing}.zarr"),
            (1, "report", f"{missing}.zarr"),
        ]
        for code, *command in commands[: 1 if tiny else None]:
            seconds = best_seconds(partial(_python, "-m", "tmsk_dist", *command, code=code), 2 if tiny else 5)
            yield Figure(f"`tmsk {command[0]}` with a missing file", "", seconds, at_most=1, unit=" s")


def answers(tiny: bool) -> Iterator[Figure]:
    path = Path(os.environ.get("TMSK_BENCHMARK_TABLES", ""), "help_desk.csv")
    if tiny or not path.is_file():
        return
    table = pd.read_csv(path)
    x, y = table[HELP_DESK], table.iloc[:, len(HELP_DESK) : len(HELP_DESK) + 4]
    with tempfile.TemporaryDirectory() as folder:
        write_report(_saved(tmsk.fit(x[::20], y[::20]), f"{folder}/warm.zarr"), f"{folder}/report.html")
        start, model = time.perf_counter(), tmsk.fit(x, y)
        fit = time.perf_counter() - start
        report = partial(write_report, _saved(model, f"{folder}/model.zarr"), f"{folder}/report.html")
        for name, work, target in [("`sobol`", model.sobol, 0.3), ("The report", report, 1)]:
            ours = _seconds(work)
            yield Figure(
                f"{name} on a help desk's runs, against their fit", versus(ours, fit), ours / fit, None, target
            )


def _saved(model: tmsk.Model, path: str) -> tmsk.Study:
    model.save(path)
    return tmsk.open_study(path)


def shapley(tiny: bool) -> Iterator[Figure]:
    (d, count), rng = (3, 2) if tiny else (10, 100), np.random.default_rng(0)
    faces = rng.normal(size=(count, d))
    limits = faces.sum(axis=1) / 2 + 0.35 * np.linalg.norm(faces, axis=1)
    sums = [" + ".join(f"{a:.4f} * x{j + 1}" for j, a in enumerate(face)).replace("+ -", "- ") for face in faces]
    space = tmsk.Space.of(
        tmsk.Space.unit(d), constraints=[f"{a} <= {b:.4f}" for a, b in zip(sums, limits, strict=True)]
    )
    x = uniform(200_000, d)
    x = x[space.allows(x)][: 20 * d]
    model = tmsk.fit(x, surface(x) + rng.normal(scale=0.02, size=len(x)), space=space)
    logging.disable(logging.WARNING)
    model.sobol(samples=32)
    start, found = time.perf_counter(), model.sobol()
    logging.disable(logging.NOTSET)
    work, measured = f"Shapley effects, with {d} inputs and {count} constraints", found["shapley_error"].max().item()
    yield Figure(work, f"standard errors of up to {measured:.2g}", time.perf_counter() - start, at_most=10, unit=" s")


def predictions(tiny: bool) -> Iterator[Figure]:
    x, new = uniform(30 if tiny else 200, 5), np.random.default_rng(2).random((100 if tiny else 10_000, 5))
    curves = xr.DataArray(oscillator(x), coords={"time": TIME}, dims=("point", "time"))
    model, y = tmsk.fit(x, curves), curves.values[:, len(TIME) // 4]
    with threadpool_limits(1):
        for mse, what in ((False, "the mean"), (True, "with MSE")):
            seconds = best_seconds(partial(model.predict, new[:1], mse), 200)
            yield Figure(f"One prediction of a curve: {what}", "", 1e3 * seconds, at_most=1, unit=" ms")
        for name, ours, values in (("curve", model, curves.values), ("number", tmsk.fit(x, y), y)):
            kernel = Matern(np.ones(x.shape[1]), nu=2.5) + WhiteKernel(1e-4)
            peer = GaussianProcessRegressor(kernel, optimizer=None, normalize_y=True).fit(x, values)
            for mse, what in ((False, "the mean"), (True, "with MSE")):
                a, b = (best_seconds(partial(one.predict, new, mse)) for one in (ours, peer))
                work = f"{len(new):,} predictions of a {name}, against scikit-learn's GP: {what}"
                yield Figure(work, versus(a, b), a / b, at_most=1)
