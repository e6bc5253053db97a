"""The error of the default study, beside regressions on a Latin hypercube of as many runs."""

import time
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

import tmsk_dist as tmsk
from benchmarks.harness.product import product, studied
from benchmarks.harness.tables import markdown, root_mean_square
from benchmarks.harness.trials import PRODUCT, Array, Benchmark, Case, Figures, Method
from benchmarks.problems.prediction import PredictionProblem
from benchmarks.problems.to_predict import SIMULATORS
from benchmarks.rivals import Regression, standardised
from benchmarks.rivals.boosting import boosting
from benchmarks.rivals.gaussian_process import (
    LAPLACE,
    MATERN,
    SQUARED_EXPONENTIAL,
    process_with_prior,
    screened_process,
)
from benchmarks.rivals.network import network
from benchmarks.rivals.polynomials import ridge, sparse_chaos
from benchmarks.rivals.vecchia import vecchia

# Beyond this many runs a dense solve takes most of a minute, and only the two processes with a prior are run.
MOST_SCREENED_PROCESS_RUNS = 10_000
KEYS = ["problem", "budget"]
GOOD_COVERAGE = (0.90, 0.98)
# Intervals that cover less than this mislead, unless the study says so.
POOR_COVERAGE = 0.75


class Prediction(NamedTuple):
    mean: Array  # at the problem's test points
    mse: Array | None
    figures: Figures  # what else goes into the row


def validation_figures(model: tmsk.Model) -> Figures:
    validation = model.validation
    return {"warned": int(bool(validation["warning"].item())), "reported_rmse": validation["rmse"].item()}


def default_study(case: Case) -> Prediction:
    with studied(case) as (study, seconds):
        model = study.model
        answer = model.predict(case.problem.test_set()[0])
    figures = {
        "seconds": round(seconds, 1),
        **validation_figures(model),
        "kernel": repr(model.kernel),
        "grid_points": len(model.design),
    }
    return Prediction(answer["prediction"].values, answer["mse"].values, figures)


def rival(regression: Regression, requires: str | None = None, most_runs: float = np.inf, revision: int = 1) -> Method:
    def run(case: Case) -> Prediction:
        problem = case.problem
        x, y = problem.hypercube_sample(case.budget, case.seed)
        targets, start = problem.to_unit(problem.test_set()[0]), time.process_time()
        mean = standardised(regression, x, y, targets)
        return Prediction(mean, None, {"seconds": round(time.process_time() - start, 1)})

    return Method(run, requires, lambda case: case.budget <= most_runs, revision)


def score(case: Case, prediction: Prediction) -> Figures:
    return case.problem.score(np.asarray_chkfinite(prediction.mean), prediction.mse)._asdict() | dict(
        prediction.figures
    )


METHODS = {
    PRODUCT: product(default_study),
    "constant": rival(lambda x, y, targets: np.full(len(targets), y.mean())),
    "ridge": rival(ridge),
    "sparse_chaos": rival(sparse_chaos),
    "lightgbm": rival(boosting, "lightgbm"),
    "network": rival(network, "torch"),
    "gp_matern": rival(partial(process_with_prior, MATERN)),
    "gp_squared_exponential": rival(partial(process_with_prior, SQUARED_EXPONENTIAL)),
    "screened_matern": rival(partial(screened_process, MATERN), most_runs=MOST_SCREENED_PROCESS_RUNS),
    "screened_laplace": rival(partial(screened_process, LAPLACE), most_runs=MOST_SCREENED_PROCESS_RUNS),
    "vecchia": rival(vecchia, "gpboost"),
}


def summarise(rivals: pd.DataFrame, ours: pd.DataFrame, problems: Sequence[PredictionProblem]) -> pd.DataFrame:
    """A row for each case that both have. An error is a root mean square over seeds, in the surface's deviations."""
    rows, names = [], {problem.name: problem for problem in problems}
    for (name, budget), studies in ours.groupby(KEYS):
        others = rivals[(rivals.problem == name) & (rivals.budget == budget)]
        if name not in names or others.empty:
            continue
        by_method = others.groupby("method").rmse.agg(root_mean_square)
        error, best, deviation = root_mean_square(studies.rmse), by_method.min(), names[name].deviation()
        rows.append(
            {
                "problem": name,
                "inputs": names[name].dimension,
                "budget": budget,
                "seeds": len(studies),
                "error": error / deviation,
                "rival": by_method.idxmin(),
                "rival_error": best / deviation,
                "ratio": error / best,
                "worst_seed": studies.rmse.max() / best,
                "coverage": studies.coverage.mean(),
                "unwarned": ((studies.coverage < POOR_COVERAGE) & (studies.warned == 0)).sum(),
            }
        )
    return pd.DataFrame(sorted(rows, key=lambda row: list(names).index(row["problem"])))


def tenfold_gains(table: pd.DataFrame) -> pd.Series:
    """For each problem, the share of its error that goes with ten times the runs, at its largest such pair."""
    pairs = table.assign(budget=10 * table.budget).merge(table, on=KEYS, suffixes=("_before", ""))
    last = pairs.sort_values("budget").groupby("problem").last()
    return 1 - last.error / last.error_before


def case_table(table: pd.DataFrame) -> str:
    head = ["Problem", "Inputs", "Runs", "Seeds", "tmsk", "Best rival", "Its error", "Ratio", "Worst seed", "Coverage"]
    rows = [
        [
            *(row.problem, f"{row.inputs:,}", f"{row.budget:,}", str(row.seeds)),
            *(f"{row.error:.3g}", row.rival, f"{row.rival_error:.3g}"),
            f"**{row.ratio:.2f}**" if row.ratio > 1 else f"{row.ratio:.2f}",
            *(f"{row.worst_seed:.2f}", f"{row.coverage:.0%}"),
        ]
        for row in table.itertuples()
    ]
    return markdown(head, rows)


def figures(table: pd.DataFrame) -> dict[str, str]:
    gains, (low, high) = tenfold_gains(table), GOOD_COVERAGE
    covered = table.coverage.round(6).between(low, high).sum()
    return {
        "RMSE over the best rival's: geometric mean": f"{np.exp(np.log(table.ratio).mean()):.2f}",
        "The same: worst case": f"{table.ratio.max():.2f}",
        "The same: worst single seed": f"{table.worst_seed.max():.2f}",
        "Error removed by ten times the runs: median; least": (
            f"{gains.median():.0%}; {gains.min():.0%} ({gains.idxmin()})" if len(gains) else "not run"
        ),
        f"Cases whose 95% intervals cover {low:.0%} to {high:.0%}": f"{covered} of {len(table)}",
        f"Studies covering under {POOR_COVERAGE:.0%} unwarned": f"{table.unwarned.sum()} of {table.seeds.sum()}",
    }


def rival_table(rivals: pd.DataFrame, problems: Sequence[PredictionProblem]) -> str:
    methods, rows = list(rivals.method.unique()), []
    for problem in problems:
        for budget, scores in rivals[rivals.problem == problem.name].groupby("budget"):
            errors = scores.groupby("method").rmse.agg(root_mean_square) / problem.deviation()
            rows.append([problem.name, f"{budget:,}", *(f"{errors[m]:.3g}" if m in errors else "" for m in methods)])
    return markdown(["Problem", "Runs", *methods], rows)


def tables(rows: pd.DataFrame, problems: Sequence[PredictionProblem]) -> dict[str, str]:
    ours, rivals = rows[rows.method == PRODUCT], rows[rows.method != PRODUCT]
    groups = {
        title: summarise(rivals, ours, [problem for problem in problems if problem.held_back == held_back])
        for title, held_back in (("Development", False), ("Held back", True))
    }
    made = {}
    if groups := {title: table for title, table in groups.items() if not table.empty}:
        summary = pd.DataFrame({title: figures(table) for title, table in groups.items()})
        made["Summary"] = markdown(["", *groups], summary.reset_index().to_numpy().tolist())
    made |= {title: case_table(table) for title, table in groups.items()}
    return made | ({} if rivals.empty else {"Each rival": rival_table(rivals, problems)})


# Larger samples cost more and vary less, so they get fewer seeds.
BENCHMARK = Benchmark(SIMULATORS, METHODS, tables, score, seeds=(5, 3, 1))
