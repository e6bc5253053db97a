"""Methods to compare with. A regression maps inputs on the unit cube, outputs and targets to predictions."""

from collections.abc import Callable

import numpy as np

from benchmarks.harness.trials import Array

Regression = Callable[[Array, Array, Array], Array]


def standardised(regression: Regression, x: Array, y: Array, targets: Array) -> Array:
    """Gives the regression outputs of mean 0 and variance 1."""
    if np.ptp(y) == 0:
        return np.full(len(targets), y[0])
    return y.mean() + y.std() * np.ravel(regression(x, (y - y.mean()) / y.std(), targets))
