"""The stationary part of the dense kernels: a Gaussian plus a Matérn 3/2 correlation on learnt coordinates."""

from functools import lru_cache

import numpy as np

from tmsk_dist.checks import Floats
from tmsk_dist.compiled import compiled_in_any_order
from tmsk_dist.emulators.gp.loops import LARGEST_EXPONENT, SAME_PLACE, add_changes, fill_exponentials, fill_mixture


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


def mixture(a: Floats, b: Floats, here: Floats, there: Floats, shares: Floats) -> Floats:
    """These `shares` of the two correlations, and of a white term among points with the places `here` and `there`."""
    fill_mixture(out := a @ b.T, _squared_norms(a), _squared_norms(b), here, there, shares)
    return out


def _squared_norms(a: Floats) -> Floats:
    return np.einsum("ij,ij->i", a, a)


def squared_distances(a: Floats, b: Floats) -> Floats:
    out = a @ b.T
    out *= -2
    out += _squared_norms(a)[:, None]
    out += _squared_norms(b)
    return np.maximum(out, 0.0, out=out)


class Changes:
    """What a weighted sum of the correlations gains as its points move, computed as such and not as a difference.

    The weights of a fit without noise are large and of both signs, and a small change would be lost among them.
    """

    def __init__(self, a: Floats, b: Floats, weights: Floats) -> None:
        """`weights` are over the points of `b`, with a row for the Gaussian and one for the Matérn."""
        self.a, self.b, self.weights, self.squared = a, b, weights, squared_distances(a, b)
        self.gaussian, self.decay = np.empty(self.squared.shape), np.empty(self.squared.shape)
        fill_exponentials(self.squared.ravel(), self.gaussian.ravel(), self.decay.ravel())

    def moving(self, coordinates: list[int], step: Floats) -> Floats:
        """When each point of `a` takes its row of `step` in these coordinates."""
        out = np.zeros(len(step))
        if step.any():
            own = (step * (2 * self.a[:, coordinates] + step)).sum(axis=1)
            across = -2 * step @ self.b[:, coordinates].T
            add_changes(self.squared, self.gaussian, self.decay, own, across, self.weights, out)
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
