"""The methods to compare with. Each maps inputs on the unit cube, outputs and targets to predictions."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec

import numpy as np

from benchmarks.accuracy.problem import Array
from benchmarks.accuracy.rivals.boosting import boosting
from benchmarks.accuracy.rivals.gaussian_process import (
    LAPLACE,
    MATERN,
    SQUARED_EXPONENTIAL,
    process_with_prior,
    screened_process,
)
from benchmarks.accuracy.rivals.network import network
from benchmarks.accuracy.rivals.polynomials import ridge, sparse_chaos
from benchmarks.accuracy.rivals.vecchia import vecchia

# Beyond this many runs a dense solve takes most of a minute, and only the two processes with a prior are run.
MOST_SCREENED_PROCESS_RUNS = 10_000


@dataclass(frozen=True)
class Rival:
    # Takes outputs of mean 0 and variance 1, with the rows in random order.
    predict_standardised: Callable[[Array, Array, Array], Array]
    # An optional module that it imports.
    requires: str | None = None
    most_runs: float = np.inf

    @property
    def available(self) -> bool:
        return self.requires is None or find_spec(self.requires) is not None

    def predict(self, x: Array, y: Array, targets: Array) -> Array:
        if np.ptp(y) == 0:
            return np.full(len(targets), y[0])
        return y.mean() + y.std() * self.predict_standardised(x, (y - y.mean()) / y.std(), targets)


def constant(x: Array, y: Array, targets: Array) -> Array:
    return np.full(len(targets), y.mean())


RIVALS = {
    "constant": Rival(constant),
    "ridge": Rival(ridge),
    "sparse_chaos": Rival(sparse_chaos),
    "lightgbm": Rival(boosting, "lightgbm"),
    "network": Rival(network, "torch"),
    "gp_matern": Rival(partial(process_with_prior, MATERN)),
    "gp_squared_exponential": Rival(partial(process_with_prior, SQUARED_EXPONENTIAL)),
    "screened_matern": Rival(partial(screened_process, MATERN), most_runs=MOST_SCREENED_PROCESS_RUNS),
    "screened_laplace": Rival(partial(screened_process, LAPLACE), most_runs=MOST_SCREENED_PROCESS_RUNS),
    "vecchia": Rival(vecchia, "gpboost"),
}
