"""Answers beyond an edge that nobody declared: the end of the data's range, or the cut of a distribution.

A point x has its nearest point p in the box, and q and r are one and two steps back from p. The prediction follows
the secant through q and p, so f(x) = f(p) + m (f(p) - f(q)) where x is m steps out.
"""

from collections.abc import Sequence

import numpy as np

from tmsk_dist.checks import Floats
from tmsk_dist.grid.space import Space
from tmsk_dist.kriging.surface import Surface

LONGEST_STEP = 0.5  # of an input's range, so that r is in the box
LEVER = 0.1  # of an input's range: an error at the edge is taken to double in this distance
DIFFERENCE = 1e-6  # of the distance beyond the edge: the step of a slope's central difference


class Extrapolation:
    """Of those rows of x that lie beyond such an edge. Results have the surfaces as their last axis."""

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
        """And the variance that the step beyond adds: the curvature seen behind the edge, and what may set in."""
        p, q, r = (self._values(points) for points in self._points)
        mean, bend = p + self.steps * (p - q), (p - 2 * q + r) * self.steps * (self.steps + 1) / 2
        bounded = np.clip(mean, *np.transpose([surface.bounds for surface in self.surfaces]))
        unseen = np.outer(self.distance**2, [surface.data.spread() for surface in self.surfaces])
        return bounded, (abs(bend) + unseen) ** 2 + (mean - bounded) ** 2

    @property
    def leverage(self) -> Floats:
        """The factor on the error at the edge."""
        return 1 + self.distance / LEVER

    def gradient(self) -> Floats:
        space = self.surfaces[0].space
        p, q = (
            np.stack([one.gradient(space.checked_unit(x, True)) * space.unit_slopes(x) for one in self.surfaces], -1)
            for x in self._points[:2]
        )
        slopes = p + self.steps[..., None] * (p - q)
        slopes[((self.x < space.lower) | (self.x > space.upper))] = 0.0
        rows, inputs = np.nonzero(self.offset)
        step = np.zeros((len(rows), len(space)))
        step[np.arange(len(rows)), inputs] = DIFFERENCE * abs(_excess(space, self.x)[rows, inputs])
        ahead, behind = (Extrapolation(self.surfaces, self.x[rows] + side * step) for side in (1, -1))
        moved = (ahead.x - behind.x).sum(axis=1, keepdims=True)
        rise = ahead.mean_and_variance()[0] - behind.mean_and_variance()[0]
        slopes[rows, inputs] = np.divide(rise, moved, out=q[rows, inputs], where=moved > 0)
        return slopes

    def _values(self, x: Floats) -> Floats:
        unit = self.surfaces[0].space.checked_unit(x, allow_outside=True)
        return np.column_stack([surface.predict(unit, mse=False)[0] for surface in self.surfaces])


def widen(covariance: Floats, left: Extrapolation, right: Extrapolation) -> None:
    """From the covariance at the nearest points of the box. The added errors are alike in like directions."""
    covariance[left.rows] *= left.leverage[:, None, None]
    covariance[:, right.rows] *= right.leverage[:, None]
    if len(left.rows) and len(right.rows):
        a, b = (np.sqrt(side.mean_and_variance()[1]) / side.distance[:, None] for side in (left, right))
        covariance[np.ix_(left.rows, right.rows)] += (left.offset @ right.offset.T)[..., None] * a[:, None] * b


def _excess(space: Space, x: Floats) -> Floats:
    return np.where(space.is_open & ~space.is_inactive(x), x - np.clip(x, space.lower, space.upper), 0.0)
