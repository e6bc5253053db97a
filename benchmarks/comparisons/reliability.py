"""A small probability against its true value, and the runs that subset simulation needs for as much."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import tmsk_dist as tmsk
from benchmarks.harness.product import product, studied
from benchmarks.harness.tables import markdown
from benchmarks.harness.trials import PRODUCT, Array, Benchmark, Case, Figures, Method
from benchmarks.problems.to_assess import PROBLEMS, ReliabilityProblem

CLOSE = 0.2
REPEATS, FEWEST_PER_LEVEL = 10, 250  # of subset simulation, at sizes that double from the second


def assessment(case: Case) -> Figures:
    with studied(case, tmsk.reliability, event=case.problem.event) as (study, seconds):
        found = study.data["reliability"].load()
    ratios = {name: round(found[name].item() / case.problem.truth, 4) for name in ("probability", "lower", "upper")}
    return ratios | {"warned": int(bool(found.attrs["warning"])), "seconds": round(seconds, 1)}


def subset_simulation(case: Case) -> Figures:
    """OpenTURNS's, with its defaults: the mean runs of the first size at which eight repeats in ten are close."""
    import openturns as ot

    problem, size = case.problem, FEWEST_PER_LEVEL

    def margins(z: Any) -> Array:
        chances = special.ndtr(np.array(z).T)
        return problem.margin(np.array([one.ppf(p) for one, p in zip(problem.inputs.values(), chances, strict=True)]))[
            :, None
        ]

    ot.TBB.Disable()
    ot.RandomGenerator.SetSeed(case.seed)
    while True:
        function, ratios = ot.PythonFunction(problem.dimension, 1, func_sample=margins), []
        event = ot.ThresholdEvent(
            ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(problem.dimension))), ot.Less(), 0
        )
        for _ in range(REPEATS):
            sampling = ot.SubsetSampling(event)
            sampling.setMaximumOuterSampling(1)
            sampling.setBlockSize(size)
            sampling.run()
            ratios.append(sampling.getResult().getProbabilityEstimate() / problem.truth)
        if np.mean(abs(np.subtract(ratios, 1)) <= CLOSE) >= 0.8:
            return {"runs": function.getEvaluationCallsNumber() // REPEATS}
        size *= 2


def tables(rows: pd.DataFrame, problems: Sequence[ReliabilityProblem]) -> dict[str, str]:
    lines, rows = [], rows.reindex(columns=[*dict.fromkeys([*rows, "runs"])])
    for problem in problems:
        own = rows[rows.problem == problem.name]
        theirs = own.runs.dropna()
        for budget, ours in own[own.method == PRODUCT].groupby("budget"):
            errors, held = abs(ours.probability - 1), (ours.lower <= 1) & (ours.upper >= 1)
            lines.append(
                [
                    *(
                        problem.name + ", held back" * problem.held_back,
                        problem.dimension,
                        f"{problem.truth:.1e}",
                        budget,
                    ),
                    *(len(ours), f"{errors.median():.1%}", (errors <= 0.1).sum(), (errors <= CLOSE).sum(), held.sum()),
                    *(f"{ours.seconds.median():.0f}", f"{theirs.median():,.0f}" if len(theirs) else ""),
                ]
            )
    head = [
        "Problem",
        "Inputs",
        "Truth",
        "Runs",
        "Seeds",
        "Median error",
        "Within 10%",
        "Within 20%",
        "In the interval",
    ]
    return {"Errors": markdown([*head, "Seconds", "Runs of subset simulation"], lines)}


METHODS = {
    PRODUCT: product(assessment),
    "subset_simulation": Method(
        subset_simulation,
        "openturns",
        lambda case: not case.seed and case.problem.margin is not None and case.budget == case.problem.budgets[-1],
    ),
}
BENCHMARK = Benchmark(PROBLEMS, METHODS, tables, seeds=(10,))
