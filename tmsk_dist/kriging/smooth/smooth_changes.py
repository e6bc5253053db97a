"""What a smooth surface gains when one input alone takes another value, for every input at once."""

import numpy as np

from tmsk_dist.checks import Floats
from tmsk_dist.kriging.smooth.smooth_kernel import (
    BUMP_RATE,
    SHAPES,
    Embedded,
    SmoothKernel,
    bump_radius,
    expand,
)
from tmsk_dist.kriging.stationary import Changes, bounded_expm1, squared_distances


def smooth_changes(kernel: SmoothKernel, data: Embedded, weights: Floats, unit: Floats, other: Floats) -> Floats:
    (m, d), active, w = unit.shape, kernel.active, kernel.weights
    old, new = (expand(x, np.arange(d)) for x in (unit, other))
    here, there = (kernel.embed_expanded(x._replace(shapes=x.shapes[:, active])) for x in (old, new))
    change, k = new.shapes - old.shapes, len(active)

    pull = data.linear.T @ weights
    out = change @ (pull[-SHAPES:] * np.sqrt(w.shared_shapes / d))
    own = (there.linear - here.linear) * pull
    out[:, active] += own[:, : k * SHAPES].reshape(m, k, SHAPES).sum(axis=2) + own[:, k * SHAPES : -SHAPES]

    steps = there.coordinates - here.coordinates
    sum_steps = change[:, active] @ w.sum_curve * kernel.loading[active]
    correlations = Changes(here.coordinates, data.coordinates, w.gaussian, w.matern)
    for slot, j in enumerate(active):
        moved = [slot, k + slot, 2 * k]
        out[:, j] += correlations.moving(moved, np.column_stack([steps[:, moved[:2]], sum_steps[:, slot]])) @ weights
    if len(data.points.near):
        out += w.bump * _bump_changes(data, weights, unit - 0.5, other - 0.5)
    return out * kernel.variance


def _bump_changes(data: Embedded, weights: Floats, old: Floats, new: Floats) -> Floats:
    near, radius = data.points.near_offset, bump_radius(old.shape[1])
    pull, out = weights[data.points.near] * data.points.near_height, np.zeros(old.shape)
    level = 1 - (old**2).sum(axis=1, keepdims=True) / radius
    height, heights = np.maximum(level, 0.0) ** 2, np.maximum(level + (old**2 - new**2) / radius, 0.0) ** 2
    rows = np.flatnonzero((heights + height).any(axis=1))
    if len(rows):
        old, new, height, heights = old[rows], new[rows], height[rows], heights[rows]
        wiggle = np.exp(-BUMP_RATE * squared_distances(old, near))
        out[rows] = (heights - height) * ((1 + wiggle) @ pull)[:, None]
        for j in range(old.shape[1]):
            growth = (new[:, j] - old[:, j])[:, None] * ((new[:, j] + old[:, j])[:, None] - 2 * near[:, j])
            out[rows, j] += heights[:, j] * ((wiggle * bounded_expm1(-BUMP_RATE * growth)) @ pull)
    return out
