"""Chooses an output's transform and range from its runs, and learns the way back to the mean."""

from dataclasses import replace

import numpy as np
from scipy import special

from tmsk_dist.checks import Floats, Mask
from tmsk_dist.errors import InputError
from tmsk_dist.kriging.regression import regress
from tmsk_dist.kriging.transformed import Transform

TRANSFORMS = ("auto", "none", "log", "logit")
MISSING_RUNS = 1.0  # a bound is real if this many runs would lie beyond it, were they normal
SKEWED = 0.8  # a logarithm is tried from this skewness on; an exponential distribution has 2
SHIFT_QUANTILE = 0.1  # of the distances from an end, where some runs lie on it
FEWEST_TO_CORRECT = 10


def plain_transform(runs: Floats) -> Transform:
    """No transform, within the bounds that the runs crowd against."""

    def crowds(bound: float, sign: int) -> bool:
        distance = sign * (runs - bound)
        spread = distance.std()
        return bool(distance.min() >= 0 < spread and len(runs) * special.ndtr(-distance.mean() / spread) > MISSING_RUNS)

    is_share = runs.min() >= 0 and runs.max() <= 1
    high = 0.0 if crowds(0.0, -1) else 1.0 if is_share and crowds(1.0, -1) else np.inf
    return Transform("none", 0.0 if crowds(0.0, 1) else -np.inf, high)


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
    if runs.max() <= 1 and (np.isin(runs, (0, 1)).all() or plain_transform(runs).high == 1):
        return named_transform("logit", runs, "")
    typical = runs[is_typical]
    skewness = np.mean(((typical - typical.mean()) / typical.std()) ** 3) if len(np.unique(typical)) > 1 else 0.0
    return named_transform("log", runs, "") if skewness > SKEWED else None


def corrected(transform: Transform, y: Floats, replications: Floats, fitted: Floats, unit: Floats) -> Transform:
    """So that it gives the mean. `y` are sample means, and `fitted` what the surface says of them from other points."""
    if transform.name == "none" or len(y) < FEWEST_TO_CORRECT:
        return transform
    correction = regress(transform.name, transform.shifted(y), replications, transform.offset(fitted), fitted, unit)
    return replace(transform, correction=correction)
