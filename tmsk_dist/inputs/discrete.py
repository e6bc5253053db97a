"""The values of a discrete distribution, and their probabilities."""

from typing import Any

import numpy as np
from scipy import special

from tmsk_dist.checks import Floats
from tmsk_dist.errors import InputError
from tmsk_dist.inputs.kinds import LARGEST_WHOLE, Integer, Linear, Log
from tmsk_dist.inputs.quantiles import TAIL

FAR_TAIL = 1e-9  # what is cut where the tail is short enough: whole values leave no room for a margin past a cut
FIRST_RADIUS, MOST_RADIUS = 32, 1 << 22  # in values, to each side
MOST_KNOTS = 2048


def probabilities(given: Any, lower: float, upper: float) -> tuple[Floats, Floats]:
    """The values between the bounds that can occur, in rising order, and the probability of each."""
    family, (first, last) = getattr(given, "dist", given), map(float, given.support())
    if hasattr(family, "xk"):
        values, chances = family.xk + (first - family.xk[0]), family.pk
    else:
        values, chances = _on_lattice(given, max(first, lower), min(last, upper))
    is_kept = (chances > 0) & (values >= lower) & (values <= upper)
    if not is_kept.any():
        raise InputError(f"the distribution has nothing between {lower:g} and {upper:g}; widen the bounds.")
    return values[is_kept].astype(float), chances[is_kept] / chances[is_kept].sum()


def _on_lattice(given: Any, lower: float, upper: float) -> tuple[Floats, Floats]:
    """SciPy sums some distributions value by value, so a long tail's quantile is never asked for."""
    above, first = given.sf if hasattr(given, "sf") else given.ccdf, float(given.support()[0])
    anchor = first if given.pmf(first) > FAR_TAIL else float(given.median())
    if not abs(anchor) < LARGEST_WHOLE:
        raise InputError(f"the distribution's values must be below 2**53, but its median is {anchor:g}; rescale it.")
    lower, upper = anchor + np.ceil(lower - anchor), anchor + np.floor(upper - anchor)
    if lower > upper:
        return np.empty(0), np.empty(0)
    start, radius = float(np.clip(anchor, lower, upper)), FIRST_RADIUS
    while True:
        values = np.arange(max(lower, start - radius), min(upper, start + radius) + 0.5)
        chances = given.pmf(values)
        if not chances.sum() > 0:
            return values, chances
        left_out = given.cdf(values[0] - 1) - given.cdf(lower - 1) if values[0] > lower else 0.0
        if values[-1] < upper:  # an upper bound beyond reach counts as none
            left_out += above(values[-1]) - (above(upper) if upper - start < 2 * MOST_RADIUS else 0.0)
        if left_out <= (FAR_TAIL if radius < MOST_RADIUS else TAIL) * chances.sum():
            break
        if radius >= MOST_RADIUS:
            raise InputError(
                f"a discrete distribution may spread over {MOST_RADIUS:,} values, but this has more; truncate it with "
                "`lower` and `upper`, or give a continuous one and round in the simulator."
            )
        radius *= 2
    if upper - lower <= FIRST_RADIUS:
        return values, chances
    is_kept = np.minimum(np.cumsum(chances), np.cumsum(chances[::-1])[::-1]) > FAR_TAIL * chances.sum()
    return values[is_kept], chances[is_kept]


def whole_cdf(values: Floats, chances: Floats) -> tuple[Floats, bool]:
    """The `Distribution.cdf` of consecutive whole values, and whether a long tail puts them on a log scale."""
    below = np.r_[0.0, np.cumsum(chances)]
    is_log = values[0] >= 1 and np.searchsorted(below, 0.95) < len(values) / 100
    edges = np.arange(len(below))
    if len(edges) > MOST_KNOTS:  # a value that is likely keeps both of its edges, and the others share theirs
        marks = np.searchsorted(below, special.ndtr(np.linspace(-6.0, 6.0, MOST_KNOTS)))
        edges = np.unique(np.clip(np.r_[0, marks - 1, marks, len(values)], 0, len(values)))
    unit = Integer(Log() if is_log else Linear()).to_unit(values[0] - 0.5 + edges, values[:1], values[-1:])
    return np.column_stack([unit, below[edges] / below[-1]]), bool(is_log)


def listed_cdf(chances: Floats) -> Floats:
    """The `Distribution.cdf` of choices, which have equal shares of the unit interval."""
    below = np.r_[0.0, np.cumsum(chances)]
    return np.column_stack([np.linspace(0.0, 1.0, len(below)), below / below[-1]])
