"""The hypervolume of the front that each optimiser recommends at equal runs, by the true means."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

import tmsk_dist as tmsk
from benchmarks.harness.product import product, studied
from benchmarks.harness.tables import markdown
from benchmarks.harness.trials import PRODUCT, Array, Benchmark, Case, Figures, Method
from benchmarks.problems.fronts import PROBLEMS, Front, FrontProblem
from benchmarks.rivals.optimisers import botorch_loops, optuna_samplers


def named(problem: FrontProblem, x: Array, rng: np.random.Generator) -> dict[str, float]:
    return {f"y{k}": value for k, value in enumerate(problem.simulate(x, rng).tolist())}


def default_search(case: Case) -> Front:
    """The reference point is given as limits."""
    problem = case.problem
    limits = [f"y{k} <= {limit}" for k, limit in enumerate([*problem.reference, *[0] * problem.is_limited])]
    goal = {f"y{k}": "min" for k in range(len(problem.reference))}
    with studied(case, tmsk.optimize, simulate=partial(named, problem), goal=goal, subject_to=limits) as (study, time):
        return Front(study.data["best/front"]["x"].values, study.data["design"]["x"].values, time)


def score(case: Case, front: Front) -> Figures:
    return {
        "hypervolume": case.problem.hypervolume(front.x),
        "of_all_runs": case.problem.hypervolume(front.tried),
        "points": len(front.x),
        "seconds": round(front.own_seconds, 2),
    }


def tables(rows: pd.DataFrame, problems: Sequence[FrontProblem]) -> dict[str, str]:
    def table(figure: str) -> str:
        found, lines = rows.groupby(["problem", "method"])[figure].agg(["median", "size"]), []
        for problem in problems:
            keys = [(problem.name, method) for method in METHODS]
            cells = ["{:.4g} ({:.0f})".format(*found.loc[key]) if key in found.index else "" for key in keys]
            lines.append([problem.name + " (held back)" * problem.held_back, problem.dimension, problem.budget, *cells])
        return markdown(["Problem", "Inputs", "Runs", *METHODS], lines)

    return {"Hypervolumes": table("hypervolume"), "Of all runs": table("of_all_runs")}


METHODS = {
    PRODUCT: product(default_search, requires="moocore"),
    "optuna_gp": Method(lambda case: optuna_samplers.gaussian_process_front(case.problem, case.seed), "optuna"),
    "botorch": Method(lambda case: botorch_loops.log_hypervolume_improvement(case.problem, case.seed), "botorch"),
}
BENCHMARK = Benchmark(PROBLEMS, METHODS, tables, score, seeds=(10,))
