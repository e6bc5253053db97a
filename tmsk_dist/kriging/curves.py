"""A learnt rising curve for each input. Real surfaces are far simpler once each input has been bent.

A curve is a quadratic spline on equal pieces. Its rises are a softmax of `logits`, so it always spans the same
range, and equal logits give the straight line with mean 0 and variance 1.
"""

from typing import Any

import numpy as np

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.compiled import compiled_in_any_order

PIECES = 8
RISES = PIECES + 1
_STEP = np.arange(RISES)[:, None]
_TOTALS = (np.arange(RISES + 1) > _STEP) - (1 - (_STEP + 0.5) / RISES)
_TOTALS *= 12**0.5 * RISES / PIECES


def rises(logits: Floats) -> Floats:
    weights = np.exp(logits - logits.max(axis=1, keepdims=True))
    return weights / weights.sum(axis=1, keepdims=True)


def spline_table(shares: Floats) -> Floats:
    """The splines' coefficients, a row for each input, from their `rises`."""
    return shares @ _TOTALS.astype(shares.dtype)


def slope_in_logits(shares: Floats, unit: Floats, rows: Ints, by_value: Floats) -> Floats:
    """The slope of a loss in the logits, given its slope in each value of `curved`."""
    by_share = _by_coefficient(unit, rows, by_value) @ _TOTALS.T.astype(shares.dtype)
    return shares * (by_share - np.einsum("ij,ij->i", by_share, shares)[:, None])


def curved(table: Floats, unit: Floats, rows: Ints | None = None) -> Floats:
    """The chosen rows of `unit` through the curves, in the precision of the table."""
    unit = np.ascontiguousarray(unit, dtype=table.dtype)
    return _evaluate(np.ascontiguousarray(table), unit, np.arange(len(unit)) if rows is None else rows)


@compiled_in_any_order
def _evaluate(table: Floats, unit: Floats, rows: Ints) -> Floats:
    out, half = np.empty((len(rows), unit.shape[1]), table.dtype), np.float32(0.5)
    for r in range(len(rows)):
        point = unit[rows[r]]
        for j in range(len(point)):
            position: Any = point[j] * np.float32(PIECES)
            k = min(np.uint32(position), np.uint32(PIECES - 1))
            t, a, b, c = position - np.float32(k), table[j, k], table[j, k + 1], table[j, k + 2]
            out[r, j] = half * (a + b) + t * (b - a + half * t * (a + c - b - b))
    return out


@compiled_in_any_order
def _by_coefficient(unit: Floats, rows: Ints, by_value: Floats) -> Floats:
    out, half, one = np.zeros((unit.shape[1], RISES + 1), by_value.dtype), np.float32(0.5), np.float32(1)
    for r in range(len(rows)):
        point = unit[rows[r]]
        for j in range(len(point)):
            position: Any = point[j] * np.float32(PIECES)
            k = min(np.uint32(position), np.uint32(PIECES - 1))
            t, slope = position - np.float32(k), by_value[r, j]
            left, right = half * (one - t) * (one - t) * slope, half * t * t * slope
            out[j, k] += left
            out[j, k + 1] += slope - left - right
            out[j, k + 2] += right
    return out
