"""As `few_runs`, for `fit` on random rows of published tables. The other rows score it."""

import time

import numpy as np

import tmsk_dist as tmsk
from benchmarks.comparisons import few_runs
from benchmarks.comparisons.accuracy import Prediction, validation_figures
from benchmarks.harness.product import product
from benchmarks.harness.trials import PRODUCT, Benchmark, Case, Figures, Method
from benchmarks.problems.prediction import Z_95
from benchmarks.problems.published_runs import TABLES
from benchmarks.rivals import Regression, standardised


def default_fit(case: Case) -> Prediction:
    x, y, targets, _ = case.problem.split(case.budget, case.seed)
    start = time.process_time()
    model = tmsk.fit(x, y, space=tmsk.Space.unit(x.shape[1]))
    figures = {"seconds": round(time.process_time() - start, 1), **validation_figures(model)}
    answer = model.predict(targets)
    return Prediction(answer["prediction"].values, answer["mse"].values, figures)


def rival(regression: Regression, requires: str | None = None) -> Method:
    def run(case: Case) -> Prediction:
        x, y, targets, _ = case.problem.split(case.budget, case.seed)
        start = time.process_time()
        mean = standardised(regression, x, y, targets)
        return Prediction(mean, None, {"seconds": round(time.process_time() - start, 1)})

    return Method(run, requires)


def score(case: Case, prediction: Prediction) -> Figures:
    """The simulators are deterministic, so a row's output is the mean there."""
    squares = (np.asarray_chkfinite(prediction.mean) - case.problem.split(case.budget, case.seed).truth) ** 2
    coverage = np.nan if prediction.mse is None else np.mean(squares <= Z_95**2 * prediction.mse)
    return {"rmse": np.sqrt(squares.mean()), "coverage": coverage, **prediction.figures}


METHODS = {PRODUCT: product(default_fit)} | {name: rival(*parts) for name, parts in few_runs.RIVALS.items()}
BENCHMARK = Benchmark(TABLES, METHODS, few_runs.tables, score)
