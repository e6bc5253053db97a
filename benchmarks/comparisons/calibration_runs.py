"""The runs that each method needs to come within a distance of the true posterior."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.comparisons.calibration import calibration
from benchmarks.harness.product import product
from benchmarks.harness.tables import markdown
from benchmarks.harness.trials import PRODUCT, Benchmark, Case, Figures, Method
from benchmarks.problems.to_calibrate import PROBLEMS, CalibrationProblem
from benchmarks.rivals import samplers

CLOSE = 0.2
FEWEST, GROWTH = 20, 2**0.5  # of the budgets that are tried in turn
# Multiples of a problem's budget, at which each method is stopped.
MOST = {PRODUCT: 2, "pyvbmc": 2, "smoother": 32, "emcee": 256}
TITLES = {PRODUCT: PRODUCT, "pyvbmc": "PyVBMC", "smoother": "ES-MDA", "emcee": "emcee"}


def budgets(case: Case, method: str) -> list[int]:
    steps = int(np.log(MOST[method] * case.budget / FEWEST) / np.log(GROWTH))
    return [round(FEWEST * GROWTH**k) for k in range(steps + 1)]


def _first_close(course: samplers.Course, most: int) -> Figures:
    least = np.inf
    for runs, distance in course:
        if (least := min(least, distance)) <= CLOSE:
            return {"runs": runs, "distance": distance, "most": most}
    return {"runs": np.inf, "distance": least, "most": most}


def ours(case: Case) -> Figures:
    tried = budgets(case, PRODUCT)
    return _first_close(((runs, calibration(case._replace(budget=runs))["distance"]) for runs in tried), tried[-1])


def rival(name: str, sampler: Callable[..., samplers.Course], requires: str | None = None) -> Method:
    def run(case: Case) -> Figures:
        problem, tried = case.problem, budgets(case, name)
        course = sampler(problem, tried, problem.generator(3, case.seed))
        return _first_close(((runs, problem.distance(problem.x(z))) for runs, z in course), tried[-1])

    return Method(run, requires)


def tables(rows: pd.DataFrame, problems: Sequence[CalibrationProblem]) -> dict[str, str]:
    def cell(own: pd.DataFrame) -> str:
        if own.empty:
            return ""
        return f"{own.runs.median():,.0f}" if np.isfinite(own.runs.median()) else f"over {own.most.max():,.0f}"

    names = [problem.name for problem in problems if problem.name in set(rows.problem)]
    lines = [[name, *(cell(rows[(rows.problem == name) & (rows.method == one)]) for one in TITLES)] for name in names]
    return {"Runs": markdown(["Problem", *TITLES.values()], lines)}


METHODS = {
    PRODUCT: product(ours),
    "smoother": rival("smoother", samplers.ensemble_smoother),
    "emcee": rival("emcee", samplers.affine_ensemble, "emcee"),
    "pyvbmc": rival("pyvbmc", partial(samplers.variational_quadrature, close=CLOSE), "pyvbmc"),
}
SMALL = [replace(one, budgets=one.budgets[-1:]) for one in PROBLEMS[:4]]
BENCHMARK = Benchmark(SMALL, METHODS, tables, seeds=(3,))
