"""Error against time: the default `fit(x, y)` beside other packages, on the same rows of a water network."""

import importlib
import math
import multiprocessing
import os
import signal
import time
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from unittest import mock

import pandas as pd
from matplotlib.figure import Figure

import tmsk_dist as tmsk
from benchmarks.harness.product import product
from benchmarks.harness.tables import markdown
from benchmarks.harness.trials import PRODUCT, Array, Benchmark, Case, Figures, Method
from benchmarks.problems.prediction import PredictionProblem
from benchmarks.problems.to_predict import SIMULATORS
from benchmarks.rivals import Regression, packages, standardised

SIZES = (2000, 20_000, 200_000)
PROBLEM = replace(
    next(problem for problem in SIMULATORS if problem.name == "water_pressure"),
    budgets=(250, 500, 1000, 2000, 5000, 20_000, 200_000),
)
PACKAGES = (PRODUCT, "GPyTorch", "GPBoost", "SMT", "LightGBM")
MOST_SECONDS = 400.0  # a trial that is cut off there has no RMSE
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def default_fit(x: Array, y: Array, targets: Array) -> Array:
    return tmsk.fit(x, y, space=tmsk.Space.unit(x.shape[1])).predict(targets, mse=False)["prediction"].values


def timed(regression: Regression, module: str, x: Array, y: Array, targets: Array) -> tuple[float, Array]:
    importlib.import_module(module)
    if regression is default_fit:  # its modules load at first use, as do its compiled loops
        regression(x[:300, :2], x[:300, 0] ** 2, targets[:1, :2])
    signal.setitimer(signal.ITIMER_PROF, MOST_SECONDS)  # which ends this process
    start = time.process_time()
    prediction = regression(x, y, targets)
    return time.process_time() - start, prediction


def measure(regression: Regression, module: str, case: Case) -> Figures:
    """Processor seconds for the fit and 1,000 predictions, in a process of their own, and their RMSE."""
    problem, rows, seed = case
    x, y = problem.hypercube_sample(SIZES[1] if rows <= SIZES[1] else SIZES[2], seed)
    arguments = regression, module, x[:rows], y[:rows], problem.to_unit(problem.test_set()[0])
    with mock.patch.dict(os.environ, ONE_THREAD), ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        try:
            seconds, prediction = pool.submit(timed, *arguments).result()
        except BrokenExecutor:
            return {"seconds": MOST_SECONDS, "rmse": math.nan}
    return {"seconds": round(seconds, 2), "rmse": problem.score(prediction).rmse}


def peer(package: str, regression: Callable[..., Array], sizes: tuple[int, ...], **effort: float) -> dict[str, Method]:
    words = [package, regression.__name__.partition("_")[2], *(f"{name}={value}" for name, value in effort.items())]
    run = partial(measure, partial(standardised, partial(regression, **effort)), package.lower())
    return {" ".join(words): Method(run, package.lower(), lambda case: case.budget in sizes)}


METHODS = {
    PRODUCT: product(partial(measure, default_fit, "tmsk_dist")),
    **peer("GPyTorch", packages.gpytorch_exact, (500, 2000), tuned_on=500, steps=25),
    **peer("GPyTorch", packages.gpytorch_exact, (2000, 5000), tuned_on=1000, steps=40),
    **peer("GPyTorch", packages.gpytorch_exact, (2000, 20_000), tuned_on=2000, steps=40),
    **peer("GPyTorch", packages.gpytorch_variational, (20_000,), inducing=128, steps=600),
    **peer("GPyTorch", packages.gpytorch_variational, (20_000, 200_000), inducing=512, steps=1500),
    **peer("GPBoost", packages.gpboost_vecchia, (2000,), tuned_on=300, steps=10),
    **peer("GPBoost", packages.gpboost_vecchia, (2000, 20_000, 200_000), tuned_on=1000, steps=15),
    **peer("SMT", packages.smt_kpls, (250, 500, 1000, 2000), starts=2),
    **peer("LightGBM", packages.lightgbm_trees, (2000, 20_000, 200_000), rate=0.2, leaves=16),
    **peer("LightGBM", packages.lightgbm_trees, (2000, 20_000, 200_000), rate=0.04, leaves=48),
}


def front(rows: pd.DataFrame, package: str, size: int) -> pd.DataFrame:
    """A package's trials that no quicker one has beaten. It may use fewer rows than it is given."""
    trials = rows[(rows.method.str.split().str[0] == package) & (rows.budget <= size)].dropna(subset="rmse")
    trials = trials.assign(error=trials.rmse / PROBLEM.deviation()).sort_values("seconds")
    return trials[trials.error == trials.error.cummin()]


def tables(rows: pd.DataFrame, problems: Sequence[PredictionProblem]) -> dict[str, str]:
    lines, listed = [], set()
    for size in SIZES:
        ours = front(rows, PRODUCT, size)
        for package in (*PACKAGES[1:], PRODUCT):
            if (trials := front(rows, package, size)).empty or (best := trials.iloc[-1]).name in listed:
                continue
            listed.add(best.name)
            seconds = ours.seconds[ours.error <= best.error].min()
            against = ["not reached", ""] if math.isnan(seconds) else [shown(seconds), f"{seconds / best.seconds:#.2g}"]
            against = ["", ""] if package == PRODUCT else [cell.rstrip(".") for cell in against]
            lines.append([f"{size:,}", package, f"{best.error:.3f}", shown(best.seconds), *against])
    head = ["Rows", "Package", "Its least error", "Its time", "Our time to that error", "Ours over theirs"]
    return {"Least errors": markdown(head, lines)}


def shown(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.2g} s"


def plot(rows: pd.DataFrame) -> Figure:
    figure = Figure((10, 3.4), layout="constrained")
    for axes, size in zip(figure.subplots(1, len(SIZES), sharex=True, sharey=True), SIZES, strict=True):
        for package, marker in zip(PACKAGES, "os^vD", strict=True):
            trials = front(rows, package, size)
            width = 2.5 if package == PRODUCT else 1.2
            axes.loglog(trials.seconds, trials.error, marker=marker, linewidth=width, markersize=4, label=package)
        axes.set(title=f"Up to {size:,} rows", xlabel="Processor seconds, to fit and predict")
        axes.set_yticks([0.05, 0.1, 0.2, 0.5], ["0.05", "0.1", "0.2", "0.5"])
        axes.tick_params(axis="y", which="minor", labelleft=False)
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("RMSE over the surface's deviation")
    figure.axes[0].legend(loc="lower left", frameon=False)
    return figure


BENCHMARK = Benchmark([PROBLEM], METHODS, tables, seeds=(1,), plot=plot)
