"""The processor time of fitting a curve of 1,000 values, and one of its values alone."""

import time
from collections.abc import Sequence
from functools import cache, partial

import numpy as np
import pandas as pd
import xarray as xr

import tmsk_dist
from benchmarks.harness.product import product
from benchmarks.harness.tables import markdown, root_mean_square
from benchmarks.harness.trials import Benchmark, Case, Problem

TIME = np.linspace(0.0, 10.0, 1000)
BUDGETS = (100, 1000)


def oscillator(x: np.ndarray) -> np.ndarray:
    """Damped, with an uncertain frequency, so that it takes many components."""
    amplitude, damping, frequency, phase, level = x.T[..., None]
    return (1 + amplitude) * np.exp(-(0.1 + 0.4 * damping) * TIME) * np.cos((1 + 3 * frequency) * TIME + phase) + level


def _fit(rows: int, seed: int, is_curve: bool) -> dict[str, float]:
    x = np.random.default_rng(seed).random((rows, 5))
    y = xr.DataArray(oscillator(x), coords={"time": TIME}, dims=("point", "time"))
    start = time.process_time()
    tmsk_dist.fit(x, y if is_curve else y.values[:, len(TIME) // 4])
    return {"fit_seconds": time.process_time() - start}


@cache
def _warm_up() -> None:
    """Loading compiled code would flatter the ratio."""
    _fit(BUDGETS[0], 0, False)


def timed(case: Case, is_curve: bool) -> dict[str, float]:
    _warm_up()
    return _fit(case.budget, case.seed, is_curve)


def tables(rows: pd.DataFrame, problems: Sequence[Problem]) -> dict[str, str]:
    lines = []
    for budget, fits in rows.groupby("budget"):
        seconds = fits.groupby("method").fit_seconds.agg(root_mean_square).reindex(list(METHODS))
        lines.append([f"{budget:,}", fits.seed.nunique(), f"{seconds['curve'] / seconds['scalar']:.1f}"])
    return {"Cost": markdown(["Rows", "Seeds", "Ratio"], lines)}


METHODS = {"scalar": product(partial(timed, is_curve=False)), "curve": product(partial(timed, is_curve=True))}
BENCHMARK = Benchmark([Problem("oscillator", oscillator, [(0, 1)] * 5, BUDGETS)], METHODS, tables, seeds=(5, 3))
