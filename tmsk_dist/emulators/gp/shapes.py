"""The shapes of one input's effect: Legendre polynomials, a kink at the centre, and a steep rise at either bound.

Each has mean 0 and variance 1 for a uniform input.
"""

import numpy as np

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.compiled import compiled

DEGREE = 5
KINK, SHAPES = DEGREE, DEGREE + 3
EDGE = 20.0  # the steepness of the shapes at the bounds
_NORMS = np.sqrt(2.0 * np.arange(1, DEGREE + 1) + 1)
EDGE_MEAN = np.log1p(2 * EDGE) / (2 * EDGE)
EDGE_SCALE = 1 / np.sqrt(1 / (1 + 2 * EDGE) - EDGE_MEAN**2)
ORDERS = np.r_[np.arange(DEGREE), 2.0, 2.7, 2.7]  # a kink is as rare as a cubic, and a steep rise a little rarer


def effect_shapes(unit: Floats, has_each: bool = True) -> Floats:
    """Over points, effects and shapes: each input's effect if asked for, and last the one that all of them share."""
    each, total = shapes_of(np.ascontiguousarray(2 * unit - 1), np.arange(unit.shape[1] * has_each))
    return np.concatenate([each, total[:, None] / unit.shape[1] ** 0.5], axis=1)


def shapes_of(t: Floats, active: Ints) -> tuple[Floats, Floats]:
    """Those of the `active` inputs, and each one's sum over all inputs. `t` lies in [-1, 1]."""
    slot, shapes, total = np.full(t.shape[1], -1), np.empty((len(t), len(active), SHAPES)), np.zeros((len(t), SHAPES))
    slot[active] = np.arange(len(active))
    fill_shapes(t, slot, shapes, total, np.empty(SHAPES))
    return shapes, total


def effect_sums(unit: Floats, coefficients: Floats) -> Floats:
    """Each point's sum of its inputs' shapes, which have a row of `coefficients` for each input."""
    _add_effects(np.ascontiguousarray(2 * unit.T - 1), coefficients, out := np.zeros(len(unit)))
    return out


@compiled
def _add_effects(t: Floats, coefficients: Floats, out: Floats) -> None:
    """As `fill_shapes`, along the points, in vector instructions."""
    for j in range(len(t)):
        weights, row = coefficients[j], t[j]
        kink, low, high = weights[KINK] * 12**0.5, weights[DEGREE + 1] * EDGE_SCALE, weights[DEGREE + 2] * EDGE_SCALE
        for i in range(len(out)):
            x, before, now = row[i], 1.0, row[i]
            total = kink * (abs(x) - 0.5)
            total += low * (1 / (1 + EDGE * (1 + x)) - EDGE_MEAN) + high * (1 / (1 + EDGE * (1 - x)) - EDGE_MEAN)
            for k in range(DEGREE):
                total += weights[k] * _NORMS[k] * now
                before, now = now, ((2 * k + 3) * x * now - (k + 1) * before) * (1.0 / (k + 2))
            out[i] += total


@compiled
def fill_shapes(t: Floats, slot: Ints, shapes: Floats, total: Floats, value: Floats) -> None:
    n, d = t.shape
    for i in range(n):
        for j in range(d):
            x, before, now = t[i, j], 1.0, t[i, j]
            for k in range(DEGREE):
                value[k] = _NORMS[k] * now
                before, now = now, ((2 * k + 3) * x * now - (k + 1) * before) * (1.0 / (k + 2))
            value[KINK] = 12**0.5 * (abs(x) - 0.5)
            value[DEGREE + 1] = (1 / (1 + EDGE * (1 + x)) - EDGE_MEAN) * EDGE_SCALE
            value[DEGREE + 2] = (1 / (1 + EDGE * (1 - x)) - EDGE_MEAN) * EDGE_SCALE
            for k in range(SHAPES):
                total[i, k] += value[k]
                if slot[j] >= 0:
                    shapes[i, slot[j], k] = value[k]
