"""A correlation that is confined to the middle of the box, where a sparse grid lies.

It lets the grid disagree with the rest of the box, as it does where a surface has a peak at the centre.
"""

from typing import NamedTuple

import numpy as np

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.emulators.gp.stationary import bounded_expm1, squared_distances

BUMP_RATE = 5  # of its Gaussian part, in squared distance on the unit cube


class Near(NamedTuple):
    """The points under the bump."""

    rows: Ints
    height: Floats
    offset: Floats  # from the centre, over points and inputs


NOWHERE = Near(np.empty(0, int), np.empty(0), np.empty((0, 0)))


def near_centre(unit: Floats) -> Near:
    offset = unit - 0.5
    height = 1 - np.einsum("ij,ij->i", offset, offset) / squared_radius(unit.shape[1])
    rows = np.flatnonzero(height > 0)
    return Near(rows, height[rows] ** 2, offset[rows])


def squared_radius(d: int) -> float:
    """It is well inside the shell where uniform points lie, at d / 12."""
    return max(d / 24, 0.25)


def bump(a: Near, b: Near) -> Floats:
    """Among the points under it. Its diagonal is twice the squared height."""
    return np.outer(a.height, b.height) * (1 + np.exp(-BUMP_RATE * squared_distances(a.offset, b.offset)))


def bump_changes(data: Near, weights: Floats, unit: Floats, other: Floats) -> Floats:
    """As `Surface.one_at_a_time`. The `weights` are over all of the data's points."""
    old, new, near, radius = unit - 0.5, other - 0.5, data.offset, squared_radius(unit.shape[1])
    coefficients, out = weights[data.rows] * data.height, np.zeros(old.shape)
    level = 1 - (old**2).sum(axis=1, keepdims=True) / radius
    height, heights = np.maximum(level, 0.0) ** 2, np.maximum(level + (old**2 - new**2) / radius, 0.0) ** 2
    rows = np.flatnonzero((heights + height).any(axis=1))
    if len(rows) and len(near):
        old, new, height, heights = old[rows], new[rows], height[rows], heights[rows]
        wiggle = np.exp(-BUMP_RATE * squared_distances(old, near))
        out[rows] = (heights - height) * ((1 + wiggle) @ coefficients)[:, None]
        for j in range(old.shape[1]):
            growth = (new[:, j] - old[:, j])[:, None] * ((new[:, j] + old[:, j])[:, None] - 2 * near[:, j])
            out[rows, j] += heights[:, j] * ((wiggle * bounded_expm1(-BUMP_RATE * growth)) @ coefficients)
    return out
