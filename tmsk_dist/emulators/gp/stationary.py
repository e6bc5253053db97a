"""The stationary part of the dense kernels: a Gaussian plus a Matérn 3/2 correlation on learnt coordinates."""

from functools import lru_cache

import numpy as np

from tmsk_dist.checks import Floats
from tmsk_dist.compiled import compiled_in_any_order

LARGEST_EXPONENT = 30.0  # of a correlation's growth; before a larger one, it was next to nothing
SAME_PLACE = 1e-13  # what rounding can leave between the `places` of equal points


def places(unit: Floats) -> Floats:
    """A number for each point that is equal only for equal points, which share a white term."""
    _weigh_offsets(np.ascontiguousarray(unit, np.float64), place_weights(unit.shape[1]), out := np.empty(len(unit)))
    return out


@compiled_in_any_order
def _weigh_offsets(unit: Floats, weights: Floats, out: Floats) -> None:
    """BLAS would round a row differently by its position."""
    for r in range(len(unit)):
        total = 0.0
        for j in range(len(weights)):
            total += (unit[r, j] - 0.5) * weights[j]
        out[r] = total


@lru_cache(4)
def place_weights(d: int) -> Floats:
    return np.cos(np.arange(1, d + 1) ** 2)


def stationary(a: Floats, b: Floats) -> tuple[Floats, Floats, Floats]:
    """The Gaussian and the Matérn 3/2 correlations, and the latter's exponential factor."""
    squared = squared_distances(a, b)
    distance = np.sqrt(3 * squared)
    decay = np.exp(-distance)
    distance += 1
    distance *= decay
    squared *= -0.5
    return np.exp(squared, out=squared), distance, decay


def squared_distances(a: Floats, b: Floats) -> Floats:
    out = a @ b.T
    out *= -2
    out += np.einsum("ij,ij->i", a, a)[:, None]
    out += np.einsum("ij,ij->i", b, b)
    return np.maximum(out, 0.0, out=out)


class Changes:
    """What the correlations gain as squared distances grow, computed as such and not as a difference.

    The weights of a fit without noise are large and of both signs, and a small change would be lost among them.
    """

    def __init__(self, a: Floats, b: Floats, gaussian: Floats | float, matern: Floats | float) -> None:
        self.a, self.b, self.squared = a, b, squared_distances(a, b)
        self.distance, self._weights = np.sqrt(3 * self.squared), (gaussian, matern)
        self.gaussian, self.decay = gaussian * np.exp(-self.squared / 2), matern * np.exp(-self.distance)

    def moving(self, coordinates: list[int], step: Floats) -> Floats:
        """When each point of `a` takes its row of `step` in these coordinates."""
        growth = (step * (2 * self.a[:, coordinates] + step)).sum(axis=1)[:, None]
        growth = growth - 2 * step @ self.b[:, coordinates].T
        farther = np.sqrt(3 * np.maximum(self.squared + growth, 0.0))
        gap = 3 * growth / (farther + self.distance + 1e-300)
        out = self.gaussian * bounded_expm1(-growth / 2) + self.decay * ((1 + farther) * bounded_expm1(-gap) + gap)
        if growth.min() < -2 * LARGEST_EXPONENT or gap.min() < -LARGEST_EXPONENT:  # no small change, so subtract
            (gaussian, matern), is_leap = self._weights, np.minimum(growth / 2, gap) < -LARGEST_EXPONENT
            after = gaussian * np.exp(-(farther**2) / 6) + matern * (1 + farther) * np.exp(-farther)
            out = np.where(is_leap, after - self.gaussian - self.decay * (1 + self.distance), out)
        return out


def white_changes(known: Floats, weights: Floats, unit: Floats, other: Floats) -> Floats:
    """What the sum of the `weights` at a point's own place gains, as in `Surface.one_at_a_time`."""
    order = np.argsort(known)
    known, totals = known[order], np.r_[0.0, np.cumsum(weights[order])]

    def weight_at(place: Floats) -> Floats:
        return totals[np.searchsorted(known, place + SAME_PLACE)] - totals[np.searchsorted(known, place - SAME_PLACE)]

    here = places(unit)[:, None]
    return weight_at(here + (other - unit) * place_weights(unit.shape[1])) - weight_at(here)


def bounded_expm1(exponent: Floats) -> Floats:
    """Exact up to `LARGEST_EXPONENT`, and constant from there."""
    exponent = np.minimum(exponent, LARGEST_EXPONENT)
    return np.expm1(exponent) if abs(exponent).max() < 0.01 else np.exp(exponent) - 1  # several times quicker
