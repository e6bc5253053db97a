"""The Gaussian processes' kernels, as in `emulators.gp`."""

from typing import Any

import numpy as np

from tmsk_dist.checks import Floats
from tmsk_dist.emulators import warping
from tmsk_dist.emulators.gp import bump, shapes
from tmsk_dist.emulators.gp.kernel import WarpedKernel
from tmsk_dist.emulators.gp.loops import SAME_PLACE
from tmsk_dist.emulators.gp.released_kernel import SmoothKernel
from tmsk_dist.emulators.gp.stationary import place_weights
from tmsk_dist.export.graph import Value, joined, stacked, total


def warp(table: Floats, unit: Value) -> Value:
    powers, position = warping.powers_of(table), unit * warping.PIECES
    bends = [(position - k).at_least(0).square() * powers[2 + k] for k in range(warping.PIECES)]
    return total([position * powers[1] + powers[0], *bends])


def legendre(unit: Value, degree: int) -> list[Value]:
    """As `emulators.legendre`, by degree."""
    t = 2 * unit - 1
    terms: list[Any] = [1.0, t]
    for k in range(1, degree):
        terms.append(((2 * k + 1) * t * terms[k] - k * terms[k - 1]) / (k + 1))
    return [term * (2 * k + 3) ** 0.5 for k, term in enumerate(terms[1:])]


def effect_shapes(unit: Value) -> Value:
    """Over the points, the inputs and the shapes."""
    t = 2 * unit - 1
    rises = [(1 / (1 + shapes.EDGE * side) - shapes.EDGE_MEAN) * shapes.EDGE_SCALE for side in (1 + t, 1 - t)]
    return stacked([*legendre(unit, shapes.DEGREE), 12**0.5 * (abs(t) - 0.5), *rises])


def squared_distances(a: Value, b: Floats) -> Value:
    return (a.square().sum().with_axis() + a @ (-2 * b.T) + (b**2).sum(axis=1)).at_least(0)


def is_same_place(unit: Value, d: int, places: Floats | Value) -> Value:
    return (abs((unit - 0.5) @ place_weights(d)[:, None] - places) <= SAME_PLACE).as_number()


def matern(squared: Value) -> Value:
    distance = (3 * squared).sqrt()
    return (1 + distance) * (-distance).exp()


def mixture(coordinates: Value, is_same: Value, of_data: Floats, shares: Floats) -> Value:
    squared = squared_distances(coordinates, of_data)
    return shares[0] * (-0.5 * squared).exp() + shares[1] * matern(squared) + shares[2] * is_same


def coordinates_of(kernel: WarpedKernel, unit: Value) -> Value:
    warped = warp(kernel.table, unit.take(kernel.active))
    return warped if kernel.loadings is None else joined([warped, warped @ kernel.loadings[:, None]])


def effects(kernel: WarpedKernel, unit: Value, on_features: Floats) -> Value:
    """`on_features` has a column for each surface, as does the result."""
    assert kernel.effects is not None
    each = effect_shapes(unit.take(kernel.active))
    shared = each.sum(axis=1) / len(kernel.active) ** 0.5
    features = (
        joined([each.reshaped(len(kernel.active) * shapes.SHAPES), shared]) if len(kernel.effects) > 1 else shared
    )
    return features @ (np.sqrt(kernel.effects).reshape(-1, 1) * on_features)


def stationary(kernel: WarpedKernel, unit: Value, d: int, data: Any, weights: Floats) -> Value:
    """`kernel.without_effects(unit, data) @ weights`, with a column of weights for each surface."""
    shares, is_same = kernel.shares * kernel.variance, is_same_place(unit, d, data.place)
    kriged = mixture(coordinates_of(kernel, unit), is_same, data.coordinates, shares) @ weights
    return _with_bump(kriged, unit, d, data.near, kernel.bump * kernel.variance * weights)


def combined(kernel: Any, unit: Value, d: int, data: Any, weights: Floats) -> Value:
    """`kernel.combined(unit, data, weights)`, with a column of weights for each surface."""
    if isinstance(kernel, SmoothKernel):
        return _released(kernel, unit, d, data, weights * kernel.variance)
    kriged = stationary(kernel, unit, d, data, weights)
    if kernel.effects is None:
        return kriged
    return kriged + effects(kernel, unit, kernel.variance * data.features.T @ weights)


def _with_bump(kriged: Value, unit: Value, d: int, near: bump.Near, weights: Floats) -> Value:
    if not len(near.rows):
        return kriged
    height = (1 - (unit - 0.5).square().sum() / bump.squared_radius(d)).at_least(0).square()
    wiggle = 1 + (-bump.BUMP_RATE * squared_distances(unit - 0.5, near.offset)).exp()
    return kriged + height.with_axis() * (wiggle @ (near.height[:, None] * weights[near.rows]))


def _released(kernel: SmoothKernel, unit: Value, d: int, data: Any, weights: Floats) -> Value:
    w, active, every = kernel.weights, kernel.active, effect_shapes(unit)
    amplitudes, inverse_lengths = np.sqrt(kernel.relevance[active]), np.sqrt(kernel.reach[active])
    each = every.take(active)
    warped, of_effects = each @ w.warp, np.outer(amplitudes, np.sqrt(w.main_shapes)).ravel()
    linear = [each.reshaped(len(of_effects)) * of_effects, warped * (amplitudes * np.sqrt(w.main_warp))]
    linear.append(every.sum(axis=1) * np.sqrt(w.shared_shapes / d))
    straight = each.take(0, axis=2) * (inverse_lengths * np.sqrt(w.straight))
    coordinates = joined([warped * inverse_lengths, straight, each @ w.sum_warp @ kernel.loading[active, None]])
    is_same, shares = is_same_place(unit, d, data.points.place), np.r_[w.gaussian, w.matern, w.white]
    kriged = mixture(coordinates, is_same, data.coordinates, shares) @ weights
    return _with_bump(kriged + joined(linear) @ (data.linear.T @ weights), unit, d, data.points.near, w.bump * weights)
