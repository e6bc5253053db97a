"""Regularities across inputs that a Markov kernel cannot express, found in the data and put into the trend.

Given the centre, such a kernel takes the two sides of an input, and any two inputs, for independent. So it predicts
no change on a side that was never run or beyond the outermost node, and cannot pool inputs that act alike.
"""

from dataclasses import replace

import numpy as np

from tmsk_dist.checks import Floats
from tmsk_dist.designs import nodes
from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.markov.relevance import axis_effects
from tmsk_dist.emulators.trend import SHARED, Trend

FEWEST_SHARING = 8  # inputs, on each side
CLEAR = 3.0  # standard errors
USUAL_MIRRORING = 0.7  # of one side's slope in the other's, before any input is seen on both


def learnt_trend(data: Data) -> Trend:
    shared = _shared_slopes(data)
    effects = axis_effects(_less(data, shared))
    return Trend(terms=() if shared is None else (SHARED,), slopes=None if effects is None else _slopes(*effects[1:]))


def input_variances(data: Data, trend: Trend) -> Floats | None:
    """Each input's rate of variance along its axis, beyond any shared effect in the trend."""
    effects = axis_effects(_less(data, _shared_slopes(data) if SHARED in trend.terms else None))
    return None if effects is None else effects.variances


def axis_variances(data: Data, noise_log_sd: float) -> Floats | None:
    """The same for surfaces of other kinds to start from. A noise of unknown size is left out."""
    return input_variances(replace(data, noise=data.noise * np.isfinite(noise_log_sd)), Trend())


def _shared_slopes(data: Data) -> Floats | None:
    """The rise per unit of distance, to the left and to the right, that most inputs clearly have in common."""
    design, n = data.design, data.grid_size
    first = (design.parent == 0) & data.observed[:n]
    sides = [data.y[:n][first & (design.last_node == node)] - data.y[0] for node in (2, 3)]
    if not data.observed[0] or min(map(len, sides)) < FEWEST_SHARING:
        return None
    rises = np.array([np.median(side) for side in sides])  # a few strong inputs are no shared effect
    errors = np.array([1.6 * side.var() / len(side) for side in sides]) + data.noise[0]
    return rises / (0.5 - nodes.MARGINS[design.placement]) if (rises**2 > CLEAR**2 * errors).any() else None


def _less(data: Data, shared: Floats | None) -> Data:
    if shared is None:
        return data
    y = data.y.copy()
    y[: data.grid_size] -= data.sum_over_inputs(lambda _, offset: abs(offset) * shared[(offset > 0).astype(int)])
    return replace(data, y=y)


def _slopes(by_side: Floats, trust: Floats) -> Floats | None:
    """Each input's one slope, where its surpluses stand well clear of the noise."""
    # The kernel shrinks what is left a second time, so a doubtful slope must count for next to nothing here.
    left, right = (by_side * trust**4).T
    both = ~np.isnan(left + right)
    strength = np.nan_to_num((left**2 + right**2) / 2)
    cap = np.quantile(strength[strength > 0], 0.9) if strength.any() else 0.0
    weight = np.minimum(strength, cap) * trust.min(axis=1)
    agreement = np.divide(left * right, strength, out=np.zeros(len(left)), where=both & (strength > 0))
    prior = 2 * weight[both].max(initial=0.0) or 1.0
    mirroring = np.clip((weight[both] @ agreement[both] + prior * USUAL_MIRRORING) / (weight[both].sum() + prior), 0, 1)
    slopes = np.where(both, (left + right) / 2, mirroring * np.nan_to_num(np.fmax(left, right)))
    return slopes if slopes.any() else None
