"""What the searches for dense kernels' parameters share."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.emulators.data import Data

BITS = 17  # of a standardised value: an error of 4e-6 deviations, below what any search resolves
FEWEST_TYPICAL = 10  # scattered points, for them alone to show the outputs' level and spread
FIRST_NOISE_SHARE = 0.02  # of the outputs' variance: where the search for an unknown noise starts


class Standardised(NamedTuple):
    data: Data
    size: float
    level: float
    noise_factor: float  # by which the noise was multiplied before it was standardised


def typical_rows(data: Data) -> Ints:
    """A grid lies near the centre, so scattered points are the better sample of the box."""
    if len(data.scattered) >= FEWEST_TYPICAL:
        return np.arange(data.grid_size, len(data.y))
    return np.flatnonzero(data.observed)


def standardised(data: Data, noise_log_sd: float, known_mean: float | None = None) -> Standardised:
    """Values are rounded too, so that a search takes the same path whatever the outputs' unit and origin."""
    typical = data.y[typical_rows(data)]
    size = float(np.std(typical)) or data.spread(known_mean)
    factor = FIRST_NOISE_SHARE * size**2 if np.isinf(noise_log_sd) else 1.0
    # One of the values, so that subtracting it is exact.
    level = float(np.quantile(typical, 0.5, method="lower")) if known_mean is None else known_mean
    y = rounded((data.y - level) / size)
    return Standardised(replace(data, y=y, noise=coarse(data.noise * factor / size**2)), size, level, factor)


def rounded(y: Floats) -> Floats:
    return np.rint(y * 2**BITS) / 2**BITS


def coarse(values: Floats) -> Floats:
    fraction, exponent = np.frexp(values)
    return np.ldexp(np.rint(fraction * 256) / 256, exponent)


def restricted_deviance(covariance: Floats, y: Floats, trend: Floats) -> tuple[float, Floats, Floats]:
    """With its gradient in each entry of the covariance, which is overwritten, and half its gradient in y."""
    lower = linalg.cholesky(covariance.T, lower=True, overwrite_a=True, check_finite=False)
    deviance = 2 * np.log(lower.diagonal()).sum()
    solved = linalg.cho_solve((lower, True), np.column_stack([y, trend]), check_finite=False)
    gram = np.linalg.cholesky(trend.T @ solved[:, 1:])
    by_trend = np.linalg.solve(gram, solved[:, 1:].T).T
    weights = solved[:, 0] - by_trend @ (by_trend.T @ y)
    half = linalg.lapack.dpotri(lower, lower=1, overwrite_c=1)[0]
    gradient = half.T + half
    gradient[np.diag_indices_from(gradient)] /= 2
    low_rank = np.column_stack([by_trend, weights])
    gradient -= low_rank @ low_rank.T.copy()
    return float(deviance + 2 * np.log(gram.diagonal()).sum() + weights @ y), np.ascontiguousarray(gradient), weights
