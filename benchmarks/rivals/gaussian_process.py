"""Dense Gaussian-process regression on the unit cube, tuned by its likelihood, with or without a prior.

The covariance is `variance * (correlation + nugget * I)`. The mean and the variance have closed-form
estimates, which leaves the rates (one for all inputs, or one each) and the nugget to the optimiser.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np
from scipy.linalg import LinAlgError, blas, cho_solve, cholesky, lapack
from scipy.optimize import minimize, minimize_scalar
from scipy.spatial.distance import cdist

from benchmarks.harness.trials import Array
from benchmarks.rivals.polynomials import screen

SHARED_FIT_POINTS = 1000
PER_INPUT_FIT_POINTS = 700
SELECTION_POINTS = 1500
NUGGET_FIT_POINTS = 2000
PRIOR_FIT_POINTS, PRIOR_FIT_EVALUATIONS = 2000, 80
# The dimension-scaled prior: a log length is normal, with this variance and a mean that grows with the inputs.
LOG_LENGTH_VARIANCE = 3.0
# Matrices are filled this many entries at a time, so that the intermediate arrays stay in the processor's cache.
BLOCK_ENTRIES = 100_000
LOG_RATE_BOUNDS = (-18.0, 7.0)
LOG_NUGGET_BOUNDS = (-26.0, 9.0)
# Finite, so that a line search can back away from a matrix that does not factorise.
SINGULAR_LOSS = 1e3


@dataclass(frozen=True)
class Kernel:
    """A correlation that depends on the separation `sum(rates * |x - x'| ** power)`."""

    power: int
    # Returns the correlation, and its derivative by the separation.
    shape: Callable[[Array], tuple[Array, Array]]

    def separation(self, left: Array, right: Array, rates: Array) -> Array:
        # Centring keeps the digits that expanding the square would cancel.
        left, right = ((x - 0.5) * rates ** (1 / self.power) for x in (left, right))
        if self.power == 1:
            return cdist(left, right, "cityblock")
        squares = (-2 * left) @ right.T
        squares += (left**2).sum(axis=1)[:, None]
        squares += (right**2).sum(axis=1)
        return np.maximum(squares, 0, out=squares)

    def between(self, left: Array, right: Array, rates: Array, slope: Array | None = None) -> Array:
        """The correlations. Their derivatives by the separation are written to `slope`, if it is given."""
        matrix, rows = self.separation(left, right, rates), max(BLOCK_ENTRIES // len(right), 1)
        for start in range(0, len(left), rows):
            block = slice(start, start + rows)
            matrix[block], derivative = self.shape(matrix[block])
            if slope is not None:
                slope[block] = derivative
        return matrix

    def weighted_gaps(self, x: Array, weights: Array) -> Array:
        """For each input, the sum over i and j of `weights[i, j] * |x[i] - x[j]| ** power`."""
        if self.power == 1:
            return np.array([np.vdot(weights, np.abs(column - column[:, None])) for column in x.T.copy()])
        x = x - 0.5
        return (weights.sum(axis=0) + weights.sum(axis=1)) @ x**2 - 2 * (x * (weights @ x)).sum(axis=0)


def matern(separation: Array) -> tuple[Array, Array]:
    root = np.sqrt(5 * separation)
    decay = np.exp(-root)
    linear = (1 + root) * decay
    return linear + 5 / 3 * separation * decay, -5 / 6 * linear


def exponential(scale: float, separation: Array) -> tuple[Array, Array]:
    decay = np.exp(-scale * separation)
    return decay, -scale * decay


MATERN = Kernel(2, matern)
SQUARED_EXPONENTIAL = Kernel(2, partial(exponential, 0.5))
LAPLACE = Kernel(1, partial(exponential, 1.0))


class Conditioned:
    """The process given the outputs `y`, with its mean and variance at their likeliest values.

    The factor overwrites `correlation`, which for 20,000 points takes 3 GB.
    """

    def __init__(self, correlation: Array, nugget: float, y: Array) -> None:
        np.fill_diagonal(correlation, 1 + nugget)
        self.factor = cholesky(correlation.T, lower=True, overwrite_a=True, check_finite=False)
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


@dataclass(frozen=True)
class Likelihood:
    """The loss as a function of `log([*rates, nugget])`, with one rate for all inputs or one for each."""

    kernel: Kernel
    x: Array
    y: Array
    # The mean of a normal prior on each log length, where a rate is `length ** -power`.
    prior_mean: float | None = None

    def loss_and_gradient(self, logs: Array) -> tuple[float, Array]:
        rates, nugget, count = np.exp(logs[:-1]), np.exp(logs[-1]), len(self.y)
        slope = np.empty((count, count))
        try:
            process = Conditioned(self.kernel.between(self.x, self.x, rates, slope), nugget, self.y)
        except LinAlgError:
            return SINGULAR_LOSS, np.zeros_like(logs)
        # One triangle of the precision stands for both; the outer product has both, and so is halved.
        sensitivity, scaled = process.upper_precision(), process.weights / process.variance
        by_nugget = nugget * (np.trace(sensitivity) - process.weights @ scaled) / 2
        sensitivity = blas.dger(-0.5, scaled, process.weights, a=sensitivity.T, overwrite_a=True).T
        sensitivity *= slope
        np.fill_diagonal(sensitivity, 0)
        by_rate = rates * self.kernel.weighted_gaps(self.x, sensitivity)
        loss, by_rate = process.loss, by_rate if len(rates) > 1 else by_rate.sum()
        if self.prior_mean is not None:
            excess = -logs[:-1] / self.kernel.power - self.prior_mean
            loss += excess @ excess / (2 * LOG_LENGTH_VARIANCE * count)
            by_rate = by_rate - excess / (LOG_LENGTH_VARIANCE * self.kernel.power)
        return loss, np.append(by_rate, by_nugget) / count

    def loss(self, logs: Array) -> float:
        return self.loss_and_gradient(logs)[0]

    def minimise(self, starts: list[Array], evaluations: int) -> Array:
        bounds = [LOG_RATE_BOUNDS] * (len(starts[0]) - 1) + [LOG_NUGGET_BOUNDS]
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
        nugget = self.nugget
        # A nugget that sufficed for the points it was fitted on may be too small for more of them.
        while nugget < 1e-6:
            try:
                return Conditioned(self.kernel.between(x, x, self.rates), nugget, y)
            except LinAlgError:
                nugget *= 10
        return Conditioned(self.kernel.between(x, x, self.rates), nugget, y)

    def predict(self, x: Array, y: Array, targets: Array) -> Array:
        process = self.condition(x, y)
        return process.mean + self.kernel.between(targets, x, self.rates) @ process.weights

    def with_nugget_refitted(self, x: Array, y: Array) -> "GaussianProcess":
        """A signal too faint for the points that chose the rates may be plain in more of them."""
        correlation = self.kernel.between(x, x, self.rates)

        def loss(log_nugget: float) -> float:
            try:
                return Conditioned(correlation.copy(), np.exp(log_nugget), y).loss
            except LinAlgError:
                return SINGULAR_LOSS

        start = np.log(self.nugget)
        result = minimize_scalar(loss, bounds=(start - 6, start + 3.7), options={"xatol": 0.4})
        return replace(self, nugget=float(np.exp(result.x)))


def tune(kernel: Kernel, x: Array, y: Array) -> GaussianProcess:
    """Fit a shared rate and a rate per input, and keep the better. The rows must be in random order."""
    count, dimension = x.shape
    likelihood = Likelihood(kernel, x[:SHARED_FIT_POINTS], y[:SHARED_FIT_POINTS])
    # Two uniform points differ in each input by 1/3 on average, and by 1/6 in the square.
    unit_rate = 3 * kernel.power / dimension
    # The nugget is relative to the variance, which grows as the kernel flattens.
    grid = [
        np.log([unit_rate * separation, noise * min(separation, 1)])
        for separation, noise in product([0.03, 0.3, 2.0], [1e-3, 0.3, 10.0])
    ]
    shared = likelihood.minimise([min(grid, key=likelihood.loss)], evaluations=25)

    fitted = min(count, PER_INPUT_FIT_POINTS)
    likelihood = Likelihood(kernel, x[:fitted], y[:fitted])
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


def screened_process(kernel: Kernel, x: Array, y: Array, targets: Array) -> Array:
    """Maximum likelihood, on the inputs that pass the screening."""
    inputs = screen(x, y)
    return tune(kernel, x[:, inputs], y).predict(x[:, inputs], y, targets[:, inputs])


def tune_with_prior(kernel: Kernel, x: Array, y: Array) -> GaussianProcess:
    """A length for every input, at the mode of the posterior under the dimension-scaled prior."""
    dimension = x.shape[1]
    prior_mean = np.sqrt(2) + np.log(dimension) / 2
    likelihood = Likelihood(kernel, x[:PRIOR_FIT_POINTS], y[:PRIOR_FIT_POINTS], prior_mean)
    # A small sample has more local optima, and is cheap to search.
    rates = [1 / dimension, 20 / dimension] if len(y) <= PER_INPUT_FIT_POINTS else [1 / dimension]
    starts = [np.log(np.repeat([rate, 0.05], [dimension, 1])) for rate in rates]
    logs = likelihood.minimise(starts, PRIOR_FIT_EVALUATIONS)
    return GaussianProcess(kernel, np.exp(logs[:-1]), np.exp(logs[-1]))


def process_with_prior(kernel: Kernel, x: Array, y: Array, targets: Array) -> Array:
    return tune_with_prior(kernel, x, y).predict(x, y, targets)
