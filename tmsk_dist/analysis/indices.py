"""How a surface's variance divides among its inputs."""

from typing import NamedTuple

import numpy as np

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.errors import NumericalError

MOST_PAIRS = 20


class Estimate(NamedTuple):
    value: Floats
    error: Floats  # the standard error of sampling; 0 where the value is exact

    @classmethod
    def exact(cls, value: Floats | float) -> "Estimate":
        return cls(np.asarray(value, dtype=float), np.zeros(np.shape(value)))

    @classmethod
    def of(cls, repeats: Floats) -> "Estimate":
        """From independent estimates along the first axis."""
        size = abs(repeats).max(axis=0)  # their squares could overflow
        return cls(repeats.mean(axis=0), size * shares(repeats, size).std(axis=0, ddof=1) / np.sqrt(len(repeats)))


class Pairs(NamedTuple):
    inputs: Ints  # (pairs, 2)
    variance: Estimate  # of each pair's interaction, beyond the two effects

    def strongest(self) -> "Pairs":
        value, error = self.variance
        order = np.argsort(-value, kind="stable")[:MOST_PAIRS]
        order = order[value[order] > 0]
        return Pairs(self.inputs[order], Estimate(value[order], error[order]))


class Sensitivity(NamedTuple):
    mean: Estimate
    variance: Estimate
    first_order: Estimate  # (inputs,), as shares of the variance
    total: Estimate
    pairs: Pairs | None  # their variances are not yet shares
    shapley: Estimate | None = None  # where the inputs depend on each other

    def largest_error(self) -> float:
        """Among its indices. Those of a curve count as a whole."""
        return float(max(one.error[:, -1].max() for one in (self.first_order, self.total, self.shapley) if one))


def require_finite(*figures: Floats | float) -> None:
    if not all(np.isfinite(values).all() for values in figures):
        raise NumericalError(
            "The model's values or their squares are not finite over these inputs, so it has no answer; "
            "change the output's unit, or fit its logarithm."
        )


def shares(parts: Floats, variance: Floats | float) -> Floats:
    """A constant surface has no variance to share out."""
    require_finite(parts, variance)
    return np.divide(parts, variance, out=np.zeros(np.shape(parts)), where=np.asarray(variance) > 0)


def ratio(parts: Floats, variance: Floats) -> Estimate:
    """Each input's share, from independent estimates of both along the first axis."""
    value = shares(parts.mean(axis=0), variance.mean(axis=0))
    error = Estimate.of(shares(parts - value * variance[:, None], variance.mean(axis=0))).error
    return Estimate(np.clip(value, 0.0, 1.0), error)
