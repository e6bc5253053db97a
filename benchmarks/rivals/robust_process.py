"""A Gaussian process in the manner of the R package RobustGaSP (Gu, Wang and Berger, 2018).

The correlation is a product of Matérn 5/2 factors, one for each input. The mean and the variance are integrated out,
and the inverse ranges and the nugget are the mode of their posterior under the jointly robust prior.
"""

import numpy as np
from numba import njit
from scipy.linalg import LinAlgError
from scipy.optimize import minimize

from benchmarks.harness.trials import Array
from benchmarks.rivals.gaussian_process import LOG_NUGGET_BOUNDS, Conditioned

PRIOR_POWER = 0.2
LOG_INVERSE_RANGE_BOUNDS = (-14.0, 6.0)
MOST_EVALUATIONS = 150  # from each start
SINGULAR_LOSS = 1e6


@njit(fastmath=True)
def correlations(left: Array, right: Array, inverse_ranges: Array) -> Array:
    matrix, rates = np.empty((len(left), len(right))), np.sqrt(5) * inverse_ranges
    for i in range(len(left)):
        for j in range(len(right)):
            polynomial, exponent = 1.0, 0.0
            for k in range(len(rates)):
                gap = rates[k] * abs(left[i, k] - right[j, k])
                polynomial *= 1 + gap + gap * gap / 3
                exponent += gap
            matrix[i, j] = polynomial * np.exp(-exponent)
    return matrix


@njit(fastmath=True)
def weighted_slopes(x: Array, inverse_ranges: Array, weights: Array) -> Array:
    """For each input, the sum above the diagonal of `weights` times d log(correlation) / d log(inverse range)."""
    sums, rates = np.zeros(x.shape[1]), np.sqrt(5) * inverse_ranges
    for i in range(len(x)):
        for j in range(i + 1, len(x)):
            for k in range(len(rates)):
                gap = rates[k] * abs(x[i, k] - x[j, k])
                sums[k] -= weights[i, j] * gap * gap * (1 + gap) / (3 + 3 * gap + gap * gap)
    return sums


def prior_constants(x: Array) -> tuple[Array, float]:
    """The prior is `t ** PRIOR_POWER * exp(-rate * t)`, where t is `scales @ [*inverse_ranges, nugget]`."""
    count, dimension = x.shape
    spacing = count ** (-1 / dimension)
    return np.append(spacing * np.ptp(x, axis=0), 1.0), spacing * (PRIOR_POWER + dimension)


def loss_and_gradient(logs: Array, x: Array, y: Array) -> tuple[float, Array]:
    """The negative log posterior of `[*inverse_ranges, nugget]`, and its gradient by their logs."""
    parameters, count = np.exp(logs), len(y)
    correlation = correlations(x, x, parameters[:-1])
    try:
        process = Conditioned(correlation.copy(), parameters[-1], y)
    except LinAlgError:
        return SINGULAR_LOSS, np.zeros_like(logs)
    ones, squares = process.solved_ones, count * process.variance
    loss = np.log(process.factor.diagonal()).sum() + (np.log(ones.sum()) + (count - 1) * np.log(squares)) / 2
    sensitivity = process.upper_precision() - np.outer(ones / ones.sum(), ones)
    sensitivity -= np.outer((count - 1) / squares * process.weights, process.weights)
    by_range = weighted_slopes(x, parameters[:-1], sensitivity * correlation)
    gradient = np.append(by_range, parameters[-1] * np.trace(sensitivity) / 2)

    scales, rate = prior_constants(x)
    total = scales @ parameters
    loss += rate * total - PRIOR_POWER * np.log(total)
    return loss, gradient + (rate - PRIOR_POWER / total) * scales * parameters


def robust_process(x: Array, y: Array, targets: Array) -> Array:
    x, targets, dimension = np.ascontiguousarray(x), np.ascontiguousarray(targets), x.shape[1]
    scales, rate = prior_constants(x)
    half_prior_mean = (PRIOR_POWER + dimension) / (2 * dimension * rate * scales[:-1])
    # The package starts there too, and at long ranges. The last start suits a noisy simulator.
    long_ranges = np.full(dimension, dimension**-0.5)
    starts = [np.append(half_prior_mean, 2e-4), np.append(long_ranges / 2, 1e-4), np.append(long_ranges, 0.1)]
    bounds = [LOG_INVERSE_RANGE_BOUNDS] * dimension + [LOG_NUGGET_BOUNDS]
    options = {"maxfun": MOST_EVALUATIONS, "maxcor": 30, "ftol": 1e-7}

    def objective(logs: Array) -> tuple[float, Array]:
        loss, gradient = loss_and_gradient(logs, x, y)
        # The first step is as long as the gradient, which grows with the points.
        return loss / len(y) ** 0.5, gradient / len(y) ** 0.5

    searches = [
        minimize(objective, np.log(start), jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        for start in starts
    ]
    mode = np.exp(min(searches, key=lambda search: search.fun).x)
    process = Conditioned(correlations(x, x, mode[:-1]), mode[-1], y)
    return process.mean + correlations(targets, x, mode[:-1]) @ process.weights
