"""Dense Gaussian-process regression on the unit cube, tuned by maximum likelihood.

The covariance is `variance * (correlation + nugget * I)`. The mean and the variance have closed-form
estimates, which leaves the rates (one for all inputs, or one each) and the nugget to the optimiser.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.linalg import LinAlgError, cho_solve, cholesky, lapack
from scipy.optimize import minimize, minimize_scalar
from scipy.spatial.distance import cdist, pdist, squareform

from benchmarks.accuracy.problem import Array

SHARED_FIT_POINTS = 1000
PER_INPUT_FIT_POINTS = 700
SELECTION_POINTS = 1500
NUGGET_FIT_POINTS = 2000
LOG_RATE_BOUNDS = (-18.0, 7.0)
LOG_NUGGET_BOUNDS = (-26.0, 9.0)
# Finite, so that a line search can back away from a matrix that does not factorise.
SINGULAR_LOSS = 1e3


@dataclass(frozen=True)
class Kernel:
    """A correlation that depends on the separation `sum(rates * |x - x'| ** power)`."""

    power: int
    correlation: Callable[[Array], Array]
    slope: Callable[[Array], Array]

    @property
    def metric(self) -> str:
        return "cityblock" if self.power == 1 else "sqeuclidean"

    def within(self, x: Array, rates: Array) -> Array:
        return with_unit_diagonal(self.correlation(pdist(x * rates ** (1 / self.power), self.metric)))

    def between(self, left: Array, right: Array, rates: Array) -> Array:
        stretch = rates ** (1 / self.power)
        return self.correlation(cdist(left * stretch, right * stretch, self.metric))


def matern_correlation(separation: Array) -> Array:
    root = np.sqrt(5 * separation)
    return (1 + root + 5 / 3 * separation) * np.exp(-root)


def matern_slope(separation: Array) -> Array:
    root = np.sqrt(5 * separation)
    return -5 / 6 * (1 + root) * np.exp(-root)


MATERN = Kernel(2, matern_correlation, matern_slope)
LAPLACE = Kernel(1, lambda separation: np.exp(-separation), lambda separation: -np.exp(-separation))


def with_unit_diagonal(pairs: Array) -> Array:
    matrix = squareform(pairs, checks=False)
    np.fill_diagonal(matrix, 1.0)
    return matrix


class Conditioned:
    """The process given the outputs `y`, with its mean and variance at their likeliest values."""

    def __init__(self, correlation: Array, nugget: float, y: Array) -> None:
        covariance = correlation.copy()
        covariance[np.diag_indices(len(y))] += nugget
        self.factor = cholesky(covariance.T, lower=True, overwrite_a=True, check_finite=False)
        right_sides = np.column_stack([y, np.ones_like(y)])
        solved_y, self.solved_ones = cho_solve((self.factor, True), right_sides, check_finite=False).T
        self.mean = solved_y.sum() / self.solved_ones.sum()
        self.weights = solved_y - self.mean * self.solved_ones
        self.variance = (y - self.mean) @ self.weights / len(y)
        if not self.variance > 0:
            raise LinAlgError("the covariance is singular to working precision")
        # The negative log likelihood per point, less its constant.
        self.loss = float(np.log(self.variance) / 2 + np.log(self.factor.diagonal()).mean())

    def upper_precision(self) -> Array:
        return lapack.dpotri(self.factor, lower=True)[0].T

    def leave_one_out_errors(self) -> Array:
        from_mean = self.solved_ones**2 / self.solved_ones.sum()
        return self.weights / (self.upper_precision().diagonal() - from_mean)


class Likelihood:
    """The loss as a function of `log([*rates, nugget])`."""

    def __init__(self, kernel: Kernel, x: Array, y: Array, per_input: bool) -> None:
        self.kernel, self.y = kernel, y
        groups = np.hsplit(x, x.shape[1]) if per_input else [x]
        self.gaps = np.array([pdist(group, kernel.metric) for group in groups])

    def condition(self, separation: Array, nugget: float) -> Conditioned:
        return Conditioned(with_unit_diagonal(self.kernel.correlation(separation)), nugget, self.y)

    def loss(self, logs: Array) -> float:
        try:
            return self.condition(np.exp(logs[:-1]) @ self.gaps, np.exp(logs[-1])).loss
        except LinAlgError:
            return SINGULAR_LOSS

    def loss_and_gradient(self, logs: Array) -> tuple[float, Array]:
        rates, nugget = np.exp(logs[:-1]), np.exp(logs[-1])
        separation = rates @ self.gaps
        try:
            process = self.condition(separation, nugget)
        except LinAlgError:
            return SINGULAR_LOSS, np.zeros_like(logs)
        sensitivity = process.upper_precision()
        sensitivity -= np.outer(process.weights, process.weights / process.variance)
        by_pair = squareform(sensitivity, checks=False) * self.kernel.slope(separation)
        gradient = np.append(rates * (self.gaps @ by_pair), nugget * np.trace(sensitivity) / 2)
        return process.loss, gradient / len(self.y)

    def minimise(self, starts: list[Array], evaluations: int) -> Array:
        bounds = [LOG_RATE_BOUNDS] * len(self.gaps) + [LOG_NUGGET_BOUNDS]
        # The first step is as long as the gradient, which per point is too short to make progress.
        weight = np.sqrt(len(self.y))

        def objective(logs: Array) -> tuple[float, Array]:
            loss, gradient = self.loss_and_gradient(logs)
            return weight * loss, weight * gradient

        options = {"maxfun": evaluations, "maxcor": 30, "ftol": 1e-6, "gtol": 1e-3}
        results = [
            minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options) for start in starts
        ]
        return min(results, key=lambda result: result.fun).x


@dataclass(frozen=True)
class GaussianProcess:
    kernel: Kernel
    rates: Array
    nugget: float

    def condition(self, x: Array, y: Array) -> Conditioned:
        correlation, nugget = self.kernel.within(x, self.rates), self.nugget
        # A nugget that sufficed for the points it was fitted on may be too small for more of them.
        while nugget < 1e-6:
            try:
                return Conditioned(correlation, nugget, y)
            except LinAlgError:
                nugget *= 10
        return Conditioned(correlation, nugget, y)

    def predict(self, x: Array, y: Array, targets: Array) -> Array:
        process = self.condition(x, y)
        return process.mean + self.kernel.between(targets, x, self.rates) @ process.weights

    def with_nugget_refitted(self, x: Array, y: Array) -> "GaussianProcess":
        """A signal too faint for the points that chose the rates may be plain in more of them."""
        correlation = self.kernel.within(x, self.rates)

        def loss(log_nugget: float) -> float:
            try:
                return Conditioned(correlation, np.exp(log_nugget), y).loss
            except LinAlgError:
                return SINGULAR_LOSS

        start = np.log(self.nugget)
        result = minimize_scalar(loss, bounds=(start - 6, start + 3.7), options={"xatol": 0.4})
        return replace(self, nugget=float(np.exp(result.x)))


def tune(kernel: Kernel, x: Array, y: Array) -> GaussianProcess:
    """Fit a shared rate and a rate per input, and keep the better. The rows must be in random order."""
    count, dimension = x.shape
    likelihood = Likelihood(kernel, x[:SHARED_FIT_POINTS], y[:SHARED_FIT_POINTS], per_input=False)
    unit_rate = 1 / likelihood.gaps.mean()
    # The nugget is relative to the variance, which grows as the kernel flattens.
    grid = [
        np.log([unit_rate * separation, noise * min(separation, 1)])
        for separation, noise in product([0.03, 0.3, 2.0], [1e-3, 0.3, 10.0])
    ]
    shared = likelihood.minimise([min(grid, key=likelihood.loss)], evaluations=25)

    fitted = min(count, PER_INPUT_FIT_POINTS)
    likelihood = Likelihood(kernel, x[:fitted], y[:fitted], per_input=True)
    starts = [np.repeat(shared, [dimension, 1])]
    if count == fitted:  # a small sample has more local optima, and is cheap to search
        starts.append(np.log(np.repeat([unit_rate / 2, 1e-2], [dimension, 1])))
    per_input = likelihood.minimise(starts, evaluations=100 if count == fitted else 50)

    def validation_error(candidate: GaussianProcess) -> float:
        errors = candidate.condition(x[:SELECTION_POINTS], y[:SELECTION_POINTS]).leave_one_out_errors()
        # The points that chose the rates flatter them: score on the others, or charge for each rate.
        if count > fitted:
            return float(np.mean(errors[fitted:] ** 2))
        hannan_quinn_penalty = 2 * len(candidate.rates) * np.log(np.log(count)) / count
        return float(np.mean(errors**2) * np.exp(hannan_quinn_penalty))

    candidates = [GaussianProcess(kernel, np.exp(logs[:-1]), np.exp(logs[-1])) for logs in (shared, per_input)]
    best = min(candidates, key=validation_error)
    if count == fitted:
        return best
    return best.with_nugget_refitted(x[:NUGGET_FIT_POINTS], y[:NUGGET_FIT_POINTS])
