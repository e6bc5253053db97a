"""Chooses an output's transform and range from its runs, and learns the way back to the mean."""

from dataclasses import replace

import numpy as np
from scipy import special

from tmsk_dist.checks import Floats, Ints, Mask
from tmsk_dist.emulators.regression import regress
from tmsk_dist.emulators.transformed import Transform
from tmsk_dist.errors import InputError

TRANSFORMS = ("auto", "none", "log", "logit")
MISSING_RUNS = 1.0  # shares crowd against 1 if this many runs would lie beyond it, were they normal
FEWEST_ON_BOUND, FEWEST_ON_NATURAL_BOUND = 3, 2  # runs on any value; and on 0, or on 1 for shares
TOUCHING, TOUCHING_SHARE = 1e-4, 0.01  # so near to 0 or 1, in their range, lie 100 times more runs than by chance
NEXT_VALUES = 3  # a pile is over twice as high as each of so many values next to it, which whole numbers' ends are not
SHIFT_QUANTILE = 0.1  # of the distances from an end, where some runs lie on it
FEWEST_TO_CORRECT = 10


def plain_transform(runs: Floats) -> Transform:
    """No transform, within the bounds that runs lie on. Runs that merely come near a value say nothing of beyond."""
    values, counts = np.unique(runs, return_counts=True)
    if len(values) < 2:
        return Transform()

    def bound(ordered: Floats, piles: Ints, natural: float) -> float | None:
        """Of the side that comes first."""
        is_on_it = abs(ordered - natural) <= TOUCHING * np.ptp(values)
        is_outermost = (natural - ordered[0]) * (ordered[-1] - ordered[0]) <= 0
        if is_outermost and piles[is_on_it].sum() >= max(FEWEST_ON_NATURAL_BOUND, TOUCHING_SHARE * len(runs)):
            return natural
        beside = piles[1:][:NEXT_VALUES]
        is_pile = piles[0] >= FEWEST_ON_BOUND and len(beside) == NEXT_VALUES and piles[0] > 2 * beside.max()
        return float(ordered[0]) if is_pile else None

    low, high = bound(values, counts, 0.0), bound(values[::-1], counts[::-1], float(values[0] >= 0))
    return Transform("none", -np.inf if low is None else low, np.inf if high is None else high)


def named_transform(name: str, runs: Floats, output: str) -> Transform:
    high = np.inf if name == "log" else 1.0
    if name == "none":
        return Transform()
    if runs.min() < 0 or runs.max() > high:
        rule = "0 or more" if name == "log" else "between 0 and 1"
        outside = runs[(runs < 0) | (runs > high)][0]
        raise InputError(
            f'transform = "{name}" needs runs that are {rule}, but {output} has {outside:g}; '
            'use "auto" or "none" for it.'
        )
    distance = np.minimum(runs, high - runs)
    if not distance.any():
        return Transform(name, 0.0, high, is_binary=True) if name == "logit" else Transform("none", 0.0)
    shift = 0.0 if distance.all() else float(np.quantile(distance[distance > 0], SHIFT_QUANTILE))
    return Transform(name, 0.0, high, min(shift, 0.1) if name == "logit" else shift)


def rival_transform(runs: Floats, is_typical: Mask) -> Transform | None:
    """The one that might fit better than none. It must suit all runs, but only the typical ones show their skew."""
    if runs.min() < 0 or not np.ptp(runs):
        return None
    if runs.max() <= 1 and (np.isin(runs, (0, 1)).all() or _crowd_against_one(runs)):
        return named_transform("logit", runs, "")
    typical = runs[is_typical]
    return named_transform("log", runs, "") if skewness(typical) > 0 else None


def skewness(runs: Floats) -> float:
    return float(np.mean(((runs - runs.mean()) / runs.std()) ** 3)) if len(np.unique(runs)) > 1 else 0.0


def _crowd_against_one(shares: Floats) -> bool:
    return bool(len(shares) * special.ndtr((shares.mean() - 1) / shares.std()) > MISSING_RUNS)


def corrected(transform: Transform, y: Floats, replications: Floats, fitted: Floats, unit: Floats) -> Transform:
    """So that it gives the mean. `y` are sample means, and `fitted` what the surface says of them from other points."""
    if transform.name == "none" or len(y) < FEWEST_TO_CORRECT:
        return transform
    correction = regress(transform.name, transform.shifted(y), replications, transform.offset(fitted), fitted, unit)
    return replace(transform, correction=correction)
