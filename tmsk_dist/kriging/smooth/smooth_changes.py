"""What a smooth surface gains when one input alone takes another value, for every input at once.

Changes are computed as such, not as differences of predictions: the weights of a fit without noise are large and of
both signs, and a small change would be lost among them.
"""

import numpy as np

from tmsk_dist.checks import Floats
from tmsk_dist.kriging.smooth.smooth_kernel import (
    BUMP_RATE,
    SAME_PLACE,
    SHAPES,
    Embedded,
    SmoothKernel,
    bump_radius,
    expand,
    place_weights,
    squared_distances,
)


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
    squared = squared_distances(here.coordinates, data.coordinates)
    distance = np.sqrt(3 * squared)
    gaussian, decay = w.gaussian * np.exp(-squared / 2), w.matern * np.exp(-distance)
    for slot, j in enumerate(active):
        moved = [slot, k + slot, 2 * k]
        step = np.column_stack([steps[:, moved[:2]], sum_steps[:, slot]])
        growth = (step * (2 * here.coordinates[:, moved] + step)).sum(axis=1)[:, None]
        growth = growth - 2 * step @ data.coordinates[:, moved].T
        farther = np.sqrt(3 * np.maximum(squared + growth, 0.0))
        gap = 3 * growth / (farther + distance + 1e-300)
        gain = gaussian * _expm1(-growth / 2) + decay * ((1 + farther) * _expm1(-gap) + gap)
        out[:, j] += gain @ weights
    if len(data.points.near):
        out += w.bump * _bump_changes(data, weights, unit - 0.5, other - 0.5)
    return out * kernel.variance


def white_changes(kernel: SmoothKernel, data: Embedded, weights: Floats, unit: Floats, other: Floats) -> Floats:
    order, factors = np.argsort(data.points.place), place_weights(unit.shape[1])
    places, totals = data.points.place[order], np.r_[0.0, np.cumsum(weights[order])]

    def weight_at(place: Floats) -> Floats:
        return totals[np.searchsorted(places, place + SAME_PLACE)] - totals[np.searchsorted(places, place - SAME_PLACE)]

    here = ((unit - 0.5) * factors).sum(axis=1, keepdims=True)
    return (weight_at(here + (other - unit) * factors) - weight_at(here)) * kernel.weights.white * kernel.variance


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
            out[rows, j] += heights[:, j] * ((wiggle * _expm1(-BUMP_RATE * growth)) @ pull)
    return out


def _expm1(exponent: Floats) -> Floats:
    """It multiplies a correlation that has underflowed by then, and must not overflow itself."""
    exponent = np.minimum(exponent, 700.0)
    return np.expm1(exponent) if abs(exponent).max() < 0.01 else np.exp(exponent) - 1  # several times quicker
