"""The 95th percentile of one run of a queue, at settings that were not run."""

from collections.abc import Sequence
from functools import cache

import numpy as np
import pandas as pd
from scipy.stats import qmc

from benchmarks.harness.files import RESULTS, whole_file
from benchmarks.harness.product import product, studied
from benchmarks.harness.tables import markdown
from benchmarks.harness.trials import PRODUCT, Array, Benchmark, Case, Figures, Method, Problem
from benchmarks.problems.simulators import counter, lazily

LEVEL, SETTINGS, REPLICATIONS = 0.95, 30, 1000
PROBLEM = Problem("counter", lazily(counter.MeanWait), counter.BOUNDS, (1000,), requires="ciw")


def points(count: int, seed: int) -> Array:
    return qmc.scale(qmc.LatinHypercube(PROBLEM.dimension, rng=seed).random(count), PROBLEM.lower, PROBLEM.upper)


@cache
def truth() -> Array:
    if not (path := RESULTS / "test_means" / "counter_percentiles.npy").exists():
        rng = PROBLEM.generator(0)
        runs = [[PROBLEM.simulate(x, rng) for _ in range(REPLICATIONS)] for x in points(SETTINGS, 1000)]
        with whole_file(path) as file:
            np.save(file, np.quantile(runs, LEVEL, axis=1))
    return np.load(path)


def default_study(case: Case) -> Array:
    with studied(case) as (study, _):
        model = study.model
    settings = (dict(zip(model.space.names, x, strict=True)) for x in points(SETTINGS, 1000))
    return np.array([model.propagate([LEVEL], noise=True, samples=8192, at=at)["quantile"].item() for at in settings])


def boosting(case: Case) -> Array:
    """On a Latin hypercube, with the trees' depth and number by cross-validation of the pinball loss."""
    from sklearn.ensemble import GradientBoostingRegressor
    from sklearn.metrics import make_scorer, mean_pinball_loss
    from sklearn.model_selection import GridSearchCV

    x, rng = points(case.budget, case.seed), PROBLEM.generator(1, case.seed)
    trees = GradientBoostingRegressor(
        loss="quantile", alpha=LEVEL, learning_rate=0.05, min_samples_leaf=20, random_state=0
    )
    scoring = make_scorer(mean_pinball_loss, alpha=LEVEL, greater_is_better=False)
    search = GridSearchCV(trees, {"max_depth": [2, 4], "n_estimators": [100, 300]}, scoring=scoring, cv=3)
    return search.fit(x, [PROBLEM.simulate(row, rng) for row in x]).predict(points(SETTINGS, 1000))


def score(case: Case, found: Array) -> Figures:
    return {"error": float(np.median(abs(found / truth() - 1)))}


def tables(rows: pd.DataFrame, problems: Sequence[Problem]) -> dict[str, str]:
    lines = [[name, len(own), f"{own.median():.1%}", f"{own.max():.1%}"] for name, own in rows.groupby("method").error]
    return {"Errors": markdown(["Method", "Seeds", "Median error", "Worst seed"], lines)}


METHODS = {PRODUCT: product(default_study), "boosting": Method(boosting, "sklearn")}
BENCHMARK = Benchmark([PROBLEM], METHODS, tables, score, seeds=(10,))
