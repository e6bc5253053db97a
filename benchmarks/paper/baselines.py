"""The paper's five baselines. Each is tuned on its own training data, and returns a function of unit-cube rows."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg, optimize, sparse
from scipy.spatial.distance import cdist
from scipy.stats import qmc
from sklearn.kernel_approximation import Nystroem, RBFSampler
from sklearn.linear_model import Ridge, RidgeCV
from sklearn.metrics.pairwise import euclidean_distances

Predictor = Callable[[np.ndarray], np.ndarray]
HYPERCUBES = 10
LIKELIHOOD_POINTS = 500
TUNING_POINTS = 3000
RANK_SHARE = 0.1


def maximin_hypercube(n: int, d: int, rng: np.random.Generator) -> np.ndarray:
    """The best of a few random Latin hypercubes stands in for the maximin one, which no library finds at this size."""

    def least_distance(points: np.ndarray) -> float:
        distances = euclidean_distances(points, squared=True)
        np.fill_diagonal(distances, np.inf)
        return distances.min()

    return max((qmc.LatinHypercube(d, rng=rng).random(n) for _ in range(HYPERCUBES)), key=least_distance)


def matern(scaled: np.ndarray) -> np.ndarray:
    r = np.sqrt(5) * scaled
    return (1 + r + r * r / 3) * np.exp(-r)


KERNELS = {
    "matern": (euclidean_distances, matern),
    "laplace": (lambda a, b: cdist(a, b, "cityblock"), lambda r: np.exp(-r)),
}


def stochastic_kriging(
    kernel: str, x: np.ndarray, y: np.ndarray, noise: np.ndarray, rng: np.random.Generator
) -> Predictor:
    """Dense and exact, with its mean, its variance and one length scale by restricted likelihood."""
    distance, correlation = KERNELS[kernel]
    distances, spread = distance(x, x), y.var() or 1.0
    np.fill_diagonal(distances, 0.0)
    rows, typical = rng.permutation(len(x))[:LIKELIHOOD_POINTS], np.median(distances)
    few = distances[np.ix_(rows, rows)], y[rows], noise[rows]

    def solve(
        logs: np.ndarray, distances: np.ndarray, y: np.ndarray, noise: np.ndarray
    ) -> tuple[float, float, np.ndarray]:
        length, variance = np.exp(logs) * [typical, spread]
        covariance = variance * correlation(distances / length) + np.diag(noise + 1e-9 * variance)
        factor = linalg.cho_factor(covariance, overwrite_a=True, check_finite=False)
        of_y, of_ones = linalg.cho_solve(factor, np.column_stack([y, np.ones(len(y))]), check_finite=False).T
        mean = of_y.sum() / of_ones.sum()
        weights = of_y - mean * of_ones
        return 2 * np.log(factor[0].diagonal()).sum() + np.log(of_ones.sum()) + (y - mean) @ weights, mean, weights

    def deviance(logs: np.ndarray) -> float:
        return solve(logs, *few)[0]

    start = min(([length, variance] for length in (-2, 0, 2, 4) for variance in (-3, 0, 3)), key=deviance)
    options = {"initial_simplex": np.add(start, [[0, 0], [1, 0], [0, 1]]), "xatol": 0.1, "fatol": 0.1, "maxfev": 50}
    logs = optimize.minimize(deviance, start, method="Nelder-Mead", bounds=[(-5, 8), (-12, 12)], options=options).x
    _, mean, weights = solve(logs, distances, y, noise)
    length, variance = np.exp(logs) * [typical, spread]
    return lambda unit: mean + variance * correlation(distance(unit, x) / length) @ weights


def fast_kriging(x: np.ndarray, y: np.ndarray, rng: np.random.Generator) -> Predictor:
    """Kernel ridge regression on Nyström centres, with the Gaussian kernel."""
    return _low_rank(Nystroem, x - 0.5, y, rng)


def fourier_features(offsets: sparse.csr_array, y: np.ndarray, rng: np.random.Generator) -> Predictor:
    """Ridge regression on random features of the Gaussian kernel. `offsets` are the points less the centre."""
    return _low_rank(RBFSampler, offsets, y, rng)


def _low_rank(kind: Any, offsets: Any, y: np.ndarray, rng: np.random.Generator) -> Predictor:
    """The kernel's width and the penalty are those with the least leave-one-out error."""
    rows, seed = np.sort(rng.permutation(len(y))[:TUNING_POINTS]), int(rng.integers(2**31))
    squared_distance = 2 * (offsets[rows] ** 2).sum() / len(rows)

    def features(gamma: float, n: int) -> Any:
        return kind(gamma=gamma, n_components=max(1, round(RANK_SHARE * n)), random_state=seed)

    trials = {
        gamma: RidgeCV(np.logspace(-10, 3, 14)).fit(features(gamma, len(rows)).fit_transform(offsets[rows]), y[rows])
        for gamma in np.logspace(-3, 0.5, 6) / squared_distance
    }
    gamma = max(trials, key=lambda own: trials[own].best_score_)
    mapping = features(gamma, len(y)).fit(offsets)
    ridge = Ridge(trials[gamma].alpha_, copy_X=False).fit(mapping.transform(offsets), y)
    return lambda unit: ridge.predict(mapping.transform(unit - 0.5))
