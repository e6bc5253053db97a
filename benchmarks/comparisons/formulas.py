"""As `accuracy`, on test functions and the paper's problems."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from benchmarks.comparisons import accuracy
from benchmarks.harness.tables import markdown, root_mean_square
from benchmarks.harness.trials import PRODUCT
from benchmarks.problems.prediction import PredictionProblem
from benchmarks.problems.to_predict import FORMULAS


def tables(rows: pd.DataFrame, problems: Sequence[PredictionProblem]) -> dict[str, str]:
    lines = []
    for problem in problems:
        for budget, studies in rows[(rows.problem == problem.name) & (rows.method == PRODUCT)].groupby("budget"):
            error = root_mean_square(studies.rmse) / problem.deviation()
            lines.append([problem.name, f"{budget:,}", len(studies), f"{error:.3g}", f"{studies.coverage.mean():.0%}"])
    return {
        "Errors": markdown(["Problem", "Runs", "Seeds", "Error", "Coverage"], lines),
        **accuracy.tables(rows, problems),
    }


BENCHMARK = replace(accuracy.BENCHMARK, problems=FORMULAS, tables=tables)
