"""A calibration's distance from the true posterior, at given budgets."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

import tmsk_dist as tmsk
from benchmarks.harness.product import product, studied
from benchmarks.harness.tables import markdown, two_digits
from benchmarks.harness.trials import PRODUCT, Benchmark, Case, Figures, Method
from benchmarks.problems.to_calibrate import PROBLEMS, CalibrationProblem
from benchmarks.rivals.samplers import ensemble_smoother

MANY_INPUTS = 1000  # a problem with so many takes minutes, and gets two seeds


def calibration(case: Case) -> Figures:
    problem = case.problem
    with studied(case, tmsk.calibrate, **problem.arguments()) as (study, seconds):
        x, warning = study.data["posterior/x"].values, study.data["calibration"].attrs["warning"]
    return _scored(problem, x.reshape(-1, problem.dimension)) | {"seconds": round(seconds, 1), "warning": warning[:60]}


def smoother(case: Case) -> Figures:
    problem = case.problem
    ensembles = (problem.x(z) for _, z in ensemble_smoother(problem, [case.budget], problem.generator(3, case.seed)))
    return _scored(problem, min(ensembles, key=problem.distance))


def _scored(problem: CalibrationProblem, x: np.ndarray) -> dict[str, float]:
    return {"distance": problem.distance(x)} | ({"mode_error": problem.mode_error(x)} if problem.other_modes else {})


def tables(rows: pd.DataFrame, problems: Sequence[CalibrationProblem]) -> dict[str, str]:
    lines, rows = [], rows.reindex(columns=[*dict.fromkeys([*rows, "seconds", "warning", "mode_error"])])
    for problem in problems:
        for budget, own in rows[rows.problem == problem.name].groupby("budget"):
            ours, theirs = own[own.method == PRODUCT], own[own.method == "smoother"]
            lines.append(
                [
                    *(problem.name + ", held back" * problem.held_back, f"{problem.dimension:,}", f"{budget:,}"),
                    *(f"{ours.distance.median():.2f}", f"{ours.distance.max():.2f}"),
                    *(f"{ours.warning.count()} of {len(ours)}", f"{ours.seconds.median():.0f}"),
                    two_digits(theirs.distance.median()),
                ]
            )
    head = ["Problem", "Inputs", "Runs", "Distance", "Worst seed", "Warned", "Seconds", "ES-MDA"]
    errors = rows.dropna(subset="mode_error").groupby(["budget", "method"]).mode_error.max()
    modes = [[budget, method, f"{error:.3f}"] for (budget, method), error in errors.items()]
    return {"Distances": markdown(head, lines), "Modes": markdown(["Runs", "Method", "Worst error of a weight"], modes)}


def _is_affordable(case: Case) -> bool:
    return case.problem.dimension < MANY_INPUTS or case.seed < 2


METHODS = {PRODUCT: product(calibration, takes=_is_affordable), "smoother": Method(smoother, takes=_is_affordable)}
BENCHMARK = Benchmark(PROBLEMS, METHODS, tables)
