"""Distributions that a smooth table of quantiles would blur: those with gaps, atoms, narrow modes or steps."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from tmsk_dist.checks import Floats
from tmsk_dist.inputs.quantiles import SCORES, Quantiles

Function = Callable[[Floats], Floats]

BLURRED = 1e-5  # of probability: the most by which a smooth table may miss the cumulative distribution
TOLERANCE, NEGLIGIBLE = 1e-6, 1e-9  # of probability: for straight lines between knots; and what is never split
SPLIT = 0.381966  # off the middle, where a symmetric gap would look straight
MOST_SPLITS, MOST_KNOTS = 64, 50_000
EMPTY = 1e-6  # a density on the unit interval below which there is a gap
SPREAD = 0.05  # of its range: what the middle 90% must cover for surfaces to see the value itself


class Irregular(NamedTuple):
    quantiles: Floats | None  # of the scale that surfaces see, if it is not the value itself
    cdf: Floats
    intervals: Floats | None


def is_blurred(cdf: Function, values: Floats, lower: float, upper: float) -> bool:
    """Whether the table of the quantiles `values` misses part of the distribution between the bounds."""
    scores = (SCORES[:-1, None] + np.diff(SCORES)[:, None] * np.array([0.15, SPLIT, 0.62, 0.85])).ravel()
    between = Quantiles(values[None], np.zeros(1, int)).at(scores[:, None])[0][:, 0]
    inside = cdf(np.array([lower, upper]) + np.array([1e-3, -1e-3]) * (upper - lower))
    below = cdf(between)
    has_gap = ((np.diff(below) == 0) & (np.diff(between) > EMPTY * (upper - lower))).any()
    return bool(has_gap or inside[0] <= 0 or inside[1] >= 1 or abs(below - special.ndtr(scores)).max() > BLURRED)


def irregular(cdf: Function, ppf: Function, values: Floats, lower: float, upper: float) -> Irregular:
    """Surfaces see the value, since the normal score jumps at a gap; or its inverse sinh, if the tails are long."""
    x, below = _knots(cdf, np.unique(np.r_[lower, values, upper]))
    low, median, high = np.interp(special.ndtri([0.05, 0.5, 0.95]), SCORES, values)
    unit, quantiles = (x - lower) / (upper - lower), None
    if 0 < high - low < SPREAD * (upper - lower):
        ends = np.arcsinh((np.array([lower, upper]) - median) / (high - low))
        steps = np.sinh(np.linspace(ends[0], ends[1], len(SCORES)))
        quantiles = (steps - steps[0]) / (steps[-1] - steps[0])
        scores = Quantiles(quantiles[None], np.zeros(1, int)).score(unit[:, None])[:, 0]
        unit = np.maximum.accumulate((scores - SCORES[0]) / (SCORES[-1] - SCORES[0]))
    is_full = np.diff(below) >= EMPTY * np.diff(unit)
    knots = np.flatnonzero(np.diff(np.r_[False, is_full, False])).reshape(-1, 2)
    # The quantiles just inside a stretch are sure to be values that can occur, which its outer knots are not.
    levels = cdf(x[knots].ravel()).reshape(-1, 2) + np.array([1.0, -1.0]) * NEGLIGIBLE
    is_kept = levels[:, 0] < levels[:, 1]
    knots, ends = knots[is_kept], np.clip(ppf(levels[is_kept].ravel()), lower, upper).reshape(-1, 2)
    ends = np.nextafter(ends, ends[:, ::-1])  # far from 0, they may have been rounded onto a gap's edge
    intervals = np.maximum.accumulate(np.where((knots == 0) | (knots == len(x) - 1), x[knots], ends).ravel())
    has_gaps = intervals.tolist() != [lower, upper]
    return Irregular(quantiles, np.column_stack([unit, below]), intervals.reshape(-1, 2) if has_gaps else None)


def _knots(cdf: Function, x: Floats) -> tuple[Floats, Floats]:
    """More places than `x`, between which the cumulative distribution is straight; and its values there."""
    x = np.r_[np.nextafter(x[0], -np.inf), x]  # an atom on the lower bound counts too
    below, is_open = cdf(x), np.r_[False, np.ones(len(x) - 2, bool)]
    for _ in range(MOST_SPLITS):
        if not len(left := np.flatnonzero(is_open)) or len(x) > MOST_KNOTS:
            break
        middle, mass = x[left] + SPLIT * (x[left + 1] - x[left]), below[left + 1] - below[left]
        at_middle = cdf(middle)
        is_bent = abs(at_middle - below[left] - SPLIT * mass) > np.clip(0.02 * mass, NEGLIGIBLE, TOLERANCE)
        is_open[left] = is_bent & (x[left] < middle) & (middle < x[left + 1])
        left, middle, at_middle = (part[is_open[left]] for part in (left, middle, at_middle))
        x, below = np.insert(x, left + 1, middle), np.insert(below, left + 1, at_middle)
        is_open = np.insert(is_open, left + 1, True)
    below = np.maximum.accumulate(below)
    return np.maximum(x, x[1]), (below - below[0]) / (below[-1] - below[0])
