"""Input warping: a learnt increasing function of each input, under which real surfaces are far simpler.

A warp is a quadratic spline on equal pieces. Its rises are a softmax of `logits`, so it always spans the same
range, and equal logits give the straight line with mean 0 and variance 1.
"""

import numpy as np

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.compiled import compiled_in_any_order

PIECES = 8
RISES = PIECES + 1
_STEP = np.arange(RISES)[:, None]
_TOTALS = (np.arange(RISES + 1) > _STEP) - (1 - (_STEP + 0.5) / RISES)
_TOTALS *= 12**0.5 * RISES / PIECES
# From a spline's coefficients to those of 1, s, and max(s - k, 0)² for each piece k, where s counts pieces. In that
# form every value takes the same steps, so the loops run in vector instructions.
_BENDS = np.diff(np.diff(np.eye(RISES + 1), 2), prepend=0.0) / 2
_TO_POWERS = np.column_stack([np.eye(RISES + 1, 2) @ [[0.5, -1.0], [0.5, 1.0]], _BENDS])
_POWERS_TO_SHARES = (_TOTALS @ _TO_POWERS).T


def rises(logits: Floats) -> Floats:
    weights = np.exp(logits - logits.max(axis=1, keepdims=True))
    return weights / weights.sum(axis=1, keepdims=True)


def spline_table(shares: Floats) -> Floats:
    """The splines' coefficients, a row for each input, from their `rises`."""
    return shares @ _TOTALS.astype(shares.dtype)


def gradient_in_logits(shares: Floats, unit: Floats, rows: Ints, by_value: Floats) -> Floats:
    """The gradient of a loss in the logits, given its gradient in each value of `warp`."""
    by_power = np.zeros((RISES + 1, unit.shape[1]), by_value.dtype)
    _sum_powers(unit, rows, by_value, by_power)
    by_share = (by_power.T @ _POWERS_TO_SHARES).astype(shares.dtype)
    return shares * (by_share - np.einsum("ij,ij->i", by_share, shares)[:, None])


def powers_of(table: Floats) -> Floats:
    return (_TO_POWERS.T @ table.T).astype(table.dtype)


def warp(table: Floats, unit: Floats, rows: Ints | None = None) -> Floats:
    """The chosen rows of `unit` warped, in the precision of the table."""
    unit = np.ascontiguousarray(unit, dtype=table.dtype)
    rows = np.arange(len(unit)) if rows is None else rows
    out = np.empty((len(rows), len(table)), table.dtype)
    evaluate_powers(powers_of(table), unit, rows, out)
    return out


@compiled_in_any_order
def evaluate_powers(powers: Floats, unit: Floats, rows: Ints, out: Floats) -> None:
    zero = np.float32(0)
    for r in range(len(rows)):
        point, values = unit[rows[r]], out[r]
        for j in range(len(point)):
            position = point[j] * np.float32(PIECES)
            total = powers[0, j] + powers[1, j] * position
            for k in range(PIECES):
                beyond = position - np.float32(k)
                beyond = beyond if beyond > zero else zero
                total += powers[2 + k, j] * beyond * beyond
            values[j] = total


@compiled_in_any_order
def _sum_powers(unit: Floats, rows: Ints, weights: Floats, out: Floats) -> None:
    zero = np.float32(0)
    for r in range(len(rows)):
        point, weight = unit[rows[r]], weights[r]
        for j in range(len(point)):
            out[0, j] += weight[j]
            out[1, j] += weight[j] * point[j] * np.float32(PIECES)
        for k in range(PIECES):
            for j in range(len(point)):
                beyond = point[j] * np.float32(PIECES) - np.float32(k)
                beyond = beyond if beyond > zero else zero
                out[2 + k, j] += weight[j] * beyond * beyond
