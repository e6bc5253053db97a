"""The polynomial trend for runs from which a kernel cannot learn the plainest effects.

At a few levels of an input, all curves through those levels are alike to the likelihood. Across strongly correlated
inputs, a slope is too short a step to be told from noise. Terms with a flat prior settle both for the lowest degree.
"""

from itertools import combinations

import numpy as np

from tmsk_dist.checks import Floats, Ints, Mask
from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.trend import monomial_columns

MOST_LEVELS = 5  # of a classical design, such as a central composite one
MOST_INFLATION = 50.0  # the variance inflation factor 1 / (1 - r²) at a correlation of 0.99
MOST_TERMS = 120
MOST_ROWS = 5000
REPEATED = 1e-9  # of a term's size: what other terms leave of it, where they repeat it but for rounding
SPARE_POINTS = 2  # beyond the terms, so that each point can be left out


def design_monomials(data: Data) -> Ints | None:
    """As `Trend.monomials` has them; None where the runs need none."""
    space, unit, y = data.space, data.scattered[:MOST_ROWS], data.y[data.grid_size :][:MOST_ROWS]
    most = min(MOST_TERMS, len(unit) - 1 - SPARE_POINTS)
    if data.observed[: data.grid_size].sum() > 1 or len(space) > MOST_TERMS or most < 1:
        return None
    levels = level_counts(unit)
    is_coarse = (levels > 1) & (levels <= min(MOST_LEVELS, len(unit) // 2)) & (levels < space.levels)
    is_chosen = is_coarse | _is_collinear(unit, ~space.is_discrete & (levels > 1))
    if not 0 < len(inputs := np.flatnonzero(is_chosen).tolist()) <= most:
        return None
    lines, squares = [(j, -1) for j in inputs], [(j, j) for j in inputs if levels[j] > 2]
    pairs = list(combinations(inputs, 2))
    nested = [np.array(terms) for terms in (lines, lines + squares, lines + pairs, lines + squares + pairs)]
    errors = [_left_out_error(monomial_columns(terms, unit), y) if len(terms) <= most else np.inf for terms in nested]
    return _independent(nested[int(np.argmin(errors))], unit) if np.isfinite(min(errors)) else None


def _independent(terms: Ints, unit: Floats) -> Ints:
    """Without those that the earlier ones repeat, as under an equality: rounding would give them huge coefficients."""
    basis, is_kept = np.full((len(unit), 1), len(unit) ** -0.5), np.zeros(len(terms), bool)
    for k, column in enumerate(monomial_columns(terms, unit).T):
        rest = column - basis @ (basis.T @ column)
        rest -= basis @ (basis.T @ rest)  # once more, since Gram-Schmidt loses digits
        if (size := np.linalg.norm(rest)) > REPEATED * np.linalg.norm(column):
            basis, is_kept[k] = np.column_stack([basis, rest / size]), True
    return terms[is_kept]


def level_counts(unit: Floats) -> Ints:
    return 1 + (np.diff(np.sort(unit, axis=0), axis=0) > 1e-6).sum(axis=0)


def _is_collinear(unit: Floats, is_varied: Mask) -> Mask:
    """By the variance inflation factors. With few points for each input, any of them would be large."""
    is_collinear = np.zeros(len(is_varied), bool)
    if 1 < is_varied.sum() <= len(unit) / 3:
        correlation: Floats = np.atleast_2d(np.corrcoef(unit[:, is_varied], rowvar=False))
        is_collinear[is_varied] = (
            np.linalg.inv(correlation + 1e-10 * np.eye(len(correlation))).diagonal() > MOST_INFLATION
        )
    return is_collinear


def _left_out_error(columns: Floats, y: Floats) -> float:
    """Allen's PRESS of least squares, over the outputs' variance. Differences below rounding error do not count."""
    vectors, values, _ = np.linalg.svd(np.column_stack([np.ones(len(y)), columns]), full_matrices=False)
    vectors, scaled = vectors[:, values > 1e-10 * values[0]], (y - y.mean()) / (np.ptp(y) or 1.0)
    one_minus_leverage = 1 - (vectors**2).sum(axis=1)
    if one_minus_leverage.min() < 1e-8:
        return np.inf
    return max(float(np.mean(((scaled - vectors @ (vectors.T @ scaled)) / one_minus_leverage) ** 2)), 1e-20)
