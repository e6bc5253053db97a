"""A small probability against its true value, and the runs that subset simulation needs for as much."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import tmsk_dist as tmsk
from benchmarks.harness.product import product, studied
from benchmarks.harness.tables import markdown
from benchmarks.harness.trials import PRODUCT, Array, Benchmark, Case, Figures, Method
from benchmarks.problems.to_assess import PROBLEMS, ReliabilityProblem
from benchmarks.rivals.active_kriging import active_kriging

CLOSE = 0.2
REPEATS, FEWEST_PER_LEVEL, MOST_PER_LEVEL = 10, 250, 64_000  # of subset simulation, at sizes that double


def assessment(case: Case) -> Figures:
    with studied(case, tmsk.reliability, event=case.problem.event) as (study, seconds):
        found = study.data["reliability"].load()
    ratios = {name: round(found[name].item() / case.problem.truth, 4) for name in ("probability", "lower", "upper")}
    return ratios | {"warned": int(bool(found.attrs["warning"])), "seconds": round(seconds, 1)}


def _margins(problem: Any, z: Any) -> Array:
    """At rows of standard normal variables."""
    chances = special.ndtr(np.array(z).T)
    return problem.margin(np.array([one.ppf(p) for one, p in zip(problem.inputs.values(), chances, strict=True)]))


def subset_simulation(case: Case) -> Figures:
    """OpenTURNS's, with its defaults: the mean runs of the first size at which eight repeats in ten are close."""
    import openturns as ot

    problem, size = case.problem, FEWEST_PER_LEVEL

    ot.TBB.Disable()
    ot.RandomGenerator.SetSeed(case.seed)
    while True:
        function, ratios = (
            ot.PythonFunction(problem.dimension, 1, func_sample=lambda z: _margins(problem, z)[:, None]),
            [],
        )
        event = ot.ThresholdEvent(
            ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(problem.dimension))), ot.Less(), 0
        )
        for _ in range(REPEATS):
            sampling = ot.SubsetSampling(event)
            sampling.setMaximumOuterSampling(1)
            sampling.setBlockSize(size)
            try:
                sampling.run()
            except TypeError:  # how it refuses a negative estimate of its variance, which a small sample can give
                ratios.append(np.nan)
                continue
            ratios.append(sampling.getResult().getProbabilityEstimate() / problem.truth)
        if (is_close := np.mean(abs(np.subtract(ratios, 1)) <= CLOSE) >= 0.8) or size >= MOST_PER_LEVEL:
            return {"runs": function.getEvaluationCallsNumber() // REPEATS, "reached": int(is_close)}
        size *= 2


def one_at_a_time(case: Case) -> Figures:
    problem = case.problem
    found = active_kriging(partial(_margins, problem), problem.dimension, case.budget, problem.generator(2, case.seed))
    return {"probability": round(found / problem.truth, 4)}


def tables(rows: pd.DataFrame, problems: Sequence[ReliabilityProblem]) -> dict[str, str]:
    lines, rows = [], rows.reindex(columns=[*dict.fromkeys([*rows, "runs", "reached", "probability"])])
    rows = rows.assign(error=abs(rows.probability - 1))
    for problem in problems:
        own = rows[(rows.problem == problem.name) & (rows.budget == problem.budgets[-1])]
        if (ours := own[own.method == PRODUCT]).empty:
            continue
        name, theirs = problem.name + ", held back" * problem.held_back, own.runs.dropna()
        counts = (ours.error <= 0.1), (ours.error <= CLOSE), (ours.lower <= 1) & (ours.upper >= 1)
        line = [name, problem.dimension, f"{problem.truth:.1e}", problem.budgets[-1], len(ours)]
        line += [f"{ours.error.median():.1%}", *(one.sum() for one in counts), f"{ours.seconds.median():.0f}"]
        lines.append([*line, "over " * (not own.reached.max()) + f"{theirs.median():,.0f}" if len(theirs) else ""])
    head = ["Problem", "Inputs", "Truth", "Runs", "Seeds", "Median error", "Within 10%", "Within 20%"]
    close = [
        [budget, *(_close(own[own.method == method]) for method in (PRODUCT, "active_kriging"))]
        for budget, own in rows[rows.problem == PROBLEMS[0].name].groupby("budget")
    ]
    return {
        "Errors": markdown([*head, "In the interval", "Seconds", "Runs of subset simulation"], lines),
        "Four branches": markdown(["Runs", PRODUCT, "Active kriging"], close),
    }


def _close(rows: pd.DataFrame) -> str:
    return f"{(rows.error <= CLOSE).sum()} of {len(rows)}" if len(rows) else ""


METHODS = {
    PRODUCT: product(assessment),
    "active_kriging": Method(one_at_a_time, "sklearn", lambda case: case.problem is PROBLEMS[0] and case.budget < 100),
    "subset_simulation": Method(
        subset_simulation,
        "openturns",
        lambda case: not case.seed and case.problem.margin is not None and case.budget == case.problem.budgets[-1],
    ),
}
BENCHMARK = Benchmark(PROBLEMS, METHODS, tables, seeds=(10,))
