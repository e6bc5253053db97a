"""The methods to compare with. Each maps inputs on the unit cube, outputs and targets to predictions."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import NDArray
from scipy.stats import chi2
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LassoCV, RidgeCV

from benchmarks.accuracy.gaussian_process import LAPLACE, MATERN, Kernel, tune
from benchmarks.accuracy.problem import Array

MOST_DENSE_POINTS = 4000
MOST_UNSCREENED_INPUTS = 200
MOST_SCREENED_INPUTS = 50
SCREENING_DEGREE = 4


@dataclass(frozen=True)
class Peer:
    predict: Callable[[Array, Array, Array], Array]
    most_points: int | None = None

    def replications(self, budget: int) -> int:
        return 1 if self.most_points is None else -(-budget // self.most_points)


def constant(x: Array, y: Array, targets: Array) -> Array:
    return np.full(len(targets), y.mean())


def polynomials(x: Array, degree: int) -> Array:
    """Shape (points, inputs, degree); uncorrelated and of variance 1 when `x` is uniform."""
    return legvander(2 * x - 1, degree)[..., 1:] * np.sqrt(2 * np.arange(1, degree + 1) + 1)


def features(x: Array, degree: int) -> Array:
    return polynomials(x, degree).reshape(len(x), -1)


def ridge(x: Array, y: Array, targets: Array) -> Array:
    inputs = screen(x, y)
    x, targets = x[:, inputs], targets[:, inputs]
    models = {degree: RidgeCV(np.logspace(-4, 7, 34)).fit(features(x, degree), y) for degree in (1, 2)}
    degree = max(models, key=lambda degree: models[degree].best_score_)
    return models[degree].predict(features(targets, degree))


def lasso(x: Array, y: Array, targets: Array) -> Array:
    penalties = y.std() * np.logspace(0, -3, 30)
    with warnings.catch_warnings():
        # With more features than points the smallest penalties converge slowly, and are not chosen.
        warnings.simplefilter("ignore", ConvergenceWarning)
        models = {
            degree: LassoCV(alphas=penalties, cv=5, max_iter=200, tol=1e-3).fit(features(x, degree), y)
            for degree in (1, 2)
        }
    degree = min(models, key=lambda degree: models[degree].mse_path_.mean(axis=1).min())
    return models[degree].predict(features(targets, degree))


def screen(x: Array, y: Array) -> NDArray[np.intp]:
    """The inputs worth modelling: all of them, or by forward selection where they are very many."""
    count, dimension = x.shape
    if dimension <= MOST_UNSCREENED_INPUTS:
        return np.arange(dimension)
    basis = polynomials(x, SCREENING_DEGREE)
    # Lets about one idle input through: missing an active one costs far more.
    threshold = chi2.isf(1 / dimension, SCREENING_DEGREE)
    chosen: list[int] = []
    residual = y - y.mean()
    while len(chosen) < MOST_SCREENED_INPUTS:
        scores = (np.einsum("i,ijk->jk", residual, basis) ** 2).sum(axis=1) / (residual @ residual)
        scores[chosen] = 0
        if chosen and scores.max() < threshold:
            break
        chosen.append(int(scores.argmax()))
        # Products are removed too, or a strong interaction would hide the weak inputs.
        linear = basis[:, chosen[:15], 0]
        first, second = np.triu_indices(linear.shape[1], 1)
        explained = np.column_stack(
            [np.ones(count), basis[:, chosen].reshape(count, -1), linear[:, first] * linear[:, second]]
        )
        residual = y - explained @ np.linalg.lstsq(explained, y)[0]
    return np.array(chosen)


def boosting(x: Array, y: Array, targets: Array) -> Array:
    inputs = screen(x, y)
    x, targets = x[:, inputs], targets[:, inputs]
    trees = partial(
        HistGradientBoostingRegressor,
        min_samples_leaf=int(np.clip(len(y) // 50, 3, 20)),
        max_bins=64,
        random_state=0,
    )
    shapes = [
        {"max_depth": 1, "learning_rate": 0.3},
        {"max_leaf_nodes": 4, "learning_rate": 0.12},
        {"max_leaf_nodes": 12, "learning_rate": 0.07, "max_features": 0.5},
        {"max_leaf_nodes": 40, "learning_rate": 0.05, "max_features": 0.5},
    ]
    stopping = {"max_iter": 1200, "early_stopping": True, "validation_fraction": 0.2, "n_iter_no_change": 30}
    best_score, best_settings = -np.inf, {}
    for shape in shapes:
        scores = trees(**shape, **stopping).fit(x, y / y.std()).validation_score_
        if scores.max() <= best_score:  # larger trees have stopped paying
            break
        best_score, best_settings = scores.max(), shape | {"max_iter": max(int(scores.argmax()), 1)}
    model = trees(**best_settings, early_stopping=False)
    return model.fit(x, y).predict(targets)


def dense_process(kernel: Kernel, x: Array, y: Array, targets: Array) -> Array:
    inputs = screen(x, y)
    x, standardised = x[:, inputs], (y - y.mean()) / y.std()
    return y.mean() + y.std() * tune(kernel, x, standardised).predict(x, standardised, targets[:, inputs])


PEERS: dict[str, Peer] = {
    "constant": Peer(constant),
    "ridge": Peer(ridge),
    "lasso": Peer(lasso),
    "boosting": Peer(boosting),
    "gp_matern": Peer(partial(dense_process, MATERN), MOST_DENSE_POINTS),
    "gp_laplace": Peer(partial(dense_process, LAPLACE), MOST_DENSE_POINTS),
}
