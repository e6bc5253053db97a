"""`fit` on random rows of published curves and fields, whole. The other rows score it."""

import os
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

import tmsk_dist as tmsk
from benchmarks.comparisons.gradients import scores
from benchmarks.harness.product import product
from benchmarks.harness.tables import markdown, two_digits
from benchmarks.harness.trials import PRODUCT, Benchmark, Case, Figures, Problem
from benchmarks.problems.published_runs import FOLDER_VARIABLE

PROBLEMS = [
    Problem(name, None, [(0, 1)] * inputs, (rows,), requires=f"${FOLDER_VARIABLE}")
    for name, inputs, rows in [("transonic_airfoil", 1, 70), ("reaction_diffusion", 2, 40), ("copper_flyer", 12, 300)]
]


def default_fit(case: Case) -> Figures:
    """Errors are over the spread: the root of each value's variance, averaged."""
    table = pd.read_csv(Path(os.environ[FOLDER_VARIABLE]) / f"{case.problem.name}.csv")
    x, y = (table.filter(regex=f"^{prefix}_").to_numpy(float) for prefix in "xy")
    fitted, others = np.split(case.problem.generator(case.budget, case.seed).permutation(len(x)), [case.budget])
    y, began = y / np.sqrt(y.var(axis=0).mean()), time.process_time()
    model = tmsk.fit(x[fitted], y[fitted], space=tmsk.Space(x.min(axis=0), x.max(axis=0)))
    seconds, answer = round(time.process_time() - began, 1), model.predict(x[others])
    return scores(answer["prediction"].values, answer["mse"].values, y[others]) | {"seconds": seconds}


def tables(rows: pd.DataFrame, problems: Sequence[Problem]) -> dict[str, str]:
    lines = [
        [
            problem.name,
            problem.dimension,
            *problem.budgets,
            len(own),
            two_digits(own.error.median()),
            f"{own.coverage.median():.0%}",
        ]
        for problem in problems
        if len(own := rows[rows.problem == problem.name])
    ]
    return {"Errors": markdown(["Table", "Inputs", "Rows", "Seeds", "Error over the spread", "Coverage"], lines)}


BENCHMARK = Benchmark(PROBLEMS, {PRODUCT: product(default_fit)}, tables, seeds=(5,))
