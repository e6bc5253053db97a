"""Answers beyond an edge that nobody declared: the end of the data's range, or the cut of a distribution.

A point x has its nearest point p in the box, and q and r are one and two steps back from p. The prediction follows
the secant through q and p, so f(x) = f(p) + m (f(p) - f(q)) where x is m steps out.
"""

from collections.abc import Sequence

import numpy as np

from tmsk_dist.checks import Floats, Mask
from tmsk_dist.emulators.surface import Surface
from tmsk_dist.inputs.space import Space

LONGEST_STEP = 0.5  # of an input's range, so that r is in the box
LEVER = 0.1  # of an input's range: an error at the edge is taken to double in this distance
LARGEST_LOG = 300.0  # of a prediction, so that its square is finite
DIFFERENCE = 1e-4  # of the range, or of the distance beyond its edge: the step of a central difference


class Extrapolation:
    """Extrapolates to the rows of x that lie beyond such an edge. Results have the surfaces as their last axis."""

    def __init__(self, surfaces: Sequence[Surface], x: Floats) -> None:
        self.surfaces, space = surfaces, surfaces[0].space
        self.rows = np.flatnonzero(_excess(space, x).any(axis=1)) if space.is_open.any() else np.empty(0, int)
        self.x = space.filled(np.asarray(x[self.rows], float))
        excess = _excess(space, self.x)
        self.offset = excess / np.where(space.is_open, space.upper - space.lower, 1.0)
        self.distance = np.linalg.norm(self.offset, axis=1)
        self.steps = np.maximum(abs(self.offset).max(axis=1, keepdims=True) / LONGEST_STEP, 1.0)
        edge = np.clip(self.x, space.lower, space.upper)
        self._points = [edge - back * excess / self.steps for back in range(3)]

    def mean_and_variance(self) -> tuple[Floats, Floats]:
        """The mean, and the variance that the step adds: from the curvature behind the edge, and any beyond it."""
        p, q, r = (self._values(points) for points in self._points)
        mean, bias = self._secant(p, q, r)
        if (
            is_log := is_logarithmic(self.surfaces) & (np.min([p, q, r], axis=0) > 0)
        ).any():  # as the surface was fitted
            logs = self._secant(*(np.log(values, out=np.zeros(p.shape), where=is_log) for values in (p, q, r)))
            grown = np.exp(np.minimum(logs[0], LARGEST_LOG))
            mean, bias = np.where(is_log, grown, mean), np.where(is_log, grown * logs[1], bias)
        bounded = np.clip(mean, *np.transpose([surface.bounds for surface in self.surfaces]))
        unseen = np.outer(self.distance**2, [surface.data.spread() for surface in self.surfaces])
        return bounded, (abs(bias) + unseen) ** 2 + (mean - bounded) ** 2

    @property
    def leverage(self) -> Floats:
        """The factor on the error at the edge."""
        return 1 + self.distance / LEVER

    def gradient(self) -> Floats:
        """By central differences, which stay on one side of any edge."""
        space = self.surfaces[0].space
        step = DIFFERENCE * np.where(self.offset, abs(_excess(space, self.x)), space.upper - space.lower)
        gradients = np.zeros((*self.x.shape, len(self.surfaces)))
        is_inside = (self.x >= space.lower) & (self.x <= space.upper)
        for j in np.flatnonzero(space.levels > 1):
            ends = [self.x.copy(), self.x.copy()]
            for x, side in zip(ends, (1, -1), strict=True):
                moved = x[:, j] + side * step[:, j]
                x[:, j] = np.where(is_inside[:, j], np.clip(moved, space.lower[j], space.upper[j]), moved)
            ahead, behind = (Extrapolation(self.surfaces, x).mean_and_variance()[0] for x in ends)
            run = (ends[0] - ends[1])[:, [j]]
            np.divide(ahead - behind, run, out=gradients[:, j], where=run > 0)
        return gradients

    def _secant(self, p: Floats, q: Floats, r: Floats) -> tuple[Floats, Floats]:
        """Its value at x, and its error there if the curve is a parabola."""
        return p + self.steps * (p - q), (p - 2 * q + r) * self.steps * (self.steps + 1) / 2

    def _values(self, x: Floats) -> Floats:
        unit = self.surfaces[0].space.checked_unit(x, allow_outside=True)
        return np.column_stack([surface.predict(unit, mse=False)[0] for surface in self.surfaces])


def is_logarithmic(surfaces: Sequence[Surface]) -> Mask:
    return np.array([not surface.is_normal and surface.bounds == (0, np.inf) for surface in surfaces])


def widen(covariance: Floats, left: Extrapolation, right: Extrapolation) -> None:
    """Widens the covariance at the box's nearest points. Added errors correlate by their directions' cosine."""
    covariance[left.rows] *= left.leverage[:, None, None]
    covariance[:, right.rows] *= right.leverage[:, None]
    if len(left.rows) and len(right.rows):
        a, b = (np.sqrt(side.mean_and_variance()[1]) / side.distance[:, None] for side in (left, right))
        covariance[np.ix_(left.rows, right.rows)] += (left.offset @ right.offset.T)[..., None] * a[:, None] * b


def _excess(space: Space, x: Floats) -> Floats:
    return np.where(space.is_open & ~space.is_inactive(x), x - np.clip(x, space.lower, space.upper), 0.0)
