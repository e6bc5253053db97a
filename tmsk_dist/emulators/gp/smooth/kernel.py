"""A dense kernel for surfaces that a Markov kernel fits badly: smooth ones, and those made of interactions.

Each input is expanded in a few shapes (Legendre polynomials, the grid's own kink at the centre, and a steep rise
at either bound). The kernel is the sum of

- main effects of single inputs, with a relevance for each input and a weight for each shape;
- one effect that all inputs share;
- a stationary kernel on learnt coordinates: each input through a shared warp, and one weighted sum of all of them;
- a bump near the centre, which lets the grid disagree with the rest of the box;
- a white term for whatever is left.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.compiled import compiled
from tmsk_dist.emulators.gp.stationary import SAME_PLACE, Changes, bounded_expm1, places, squared_distances, stationary

DEGREE = 5
SHAPES = DEGREE + 3
EDGE = 20.0  # the steepness of the shapes at the bounds
BUMP_RATE = 5
_NORMS = np.sqrt(2.0 * np.arange(1, DEGREE + 1) + 1)
_EDGE_MEAN = np.log1p(2 * EDGE) / (2 * EDGE)
_EDGE_SCALE = 1 / np.sqrt(1 / (1 + 2 * EDGE) - _EDGE_MEAN**2)


class Weights(NamedTuple):
    """Stores keep these in this order."""

    main_shapes: Floats  # (SHAPES,)
    shared_shapes: Floats  # (SHAPES,)
    warp: Floats  # (SHAPES,): of each input's coordinate
    sum_warp: Floats  # (SHAPES,): of each term of the weighted sum
    main_warp: Floats  # (1,), like all below: single-input effects that follow `warp`
    straight: Floats  # of each input's plain coordinate, which keeps distinct points apart
    gaussian: Floats
    matern: Floats
    bump: Floats
    white: Floats


class Expanded(NamedTuple):
    """Points, as far as they do not depend on the kernel's weights."""

    shapes: Floats  # (points, active inputs, SHAPES)
    shared: Floats  # (points, SHAPES), summed over all inputs
    near: Ints  # the points under the bump
    near_height: Floats
    near_offset: Floats  # (near points, inputs)
    place: Floats  # equal only for equal points


class Embedded(NamedTuple):
    """Points, ready for covariances."""

    linear: Floats
    coordinates: Floats
    points: Expanded

    @property
    def place(self) -> Floats:
        return self.points.place


@dataclass(frozen=True, repr=False)
class SmoothKernel:
    family = "smooth"

    relevance: Floats  # (inputs,), zero for an input that only the shared effect uses
    reach: Floats  # (inputs,): squared inverse length scales; pickles keep this name
    loading: Floats  # (inputs,): of the weighted sum
    weights: Weights
    variance: float

    def __repr__(self) -> str:
        return f"SmoothKernel({len(self.active):,} active inputs, variance={self.variance:.6g})"

    def __call__(self, a: Floats, b: Floats | None = None) -> Floats:
        left = self.embed(np.atleast_2d(a))
        return self.between(left, left if b is None else self.embed(np.atleast_2d(b)))

    @property
    def active(self) -> Ints:
        return np.flatnonzero(self.relevance)

    @property
    def white(self) -> float:
        return float(self.weights.white[0] * self.variance)

    def to_arrays(self) -> dict[str, Any]:
        return {"scale": self.relevance, "shape": self.packed()}

    @classmethod
    def from_arrays(cls, arrays: dict[str, Any]) -> "SmoothKernel":
        return cls.unpacked(arrays["scale"], arrays["shape"], arrays["variance"])

    def packed(self) -> Floats:
        return np.concatenate([*self.weights, self.reach, self.loading])

    @classmethod
    def unpacked(cls, relevance: Floats, packed: Floats, variance: float) -> "SmoothKernel":
        *weights, reach, loading = np.split(packed, np.cumsum([SHAPES] * 4 + [1] * 6 + [len(relevance)]))
        return cls(relevance, reach, loading, Weights(*weights), variance)

    def embed(self, unit: Floats) -> Embedded:
        embedded = self.embed_expanded(expand(unit, self.active))
        return embedded._replace(points=embedded.points._replace(shapes=np.empty((0, 0, 0))))

    def embed_expanded(self, points: Expanded) -> Embedded:
        w, active, shapes = self.weights, self.active, points.shapes
        amplitudes, inverse_lengths = np.sqrt(self.relevance[active]), np.sqrt(self.reach[active])
        flat = shapes.reshape(-1, SHAPES)
        warped, summed = ((flat @ warp).reshape(shapes.shape[:2]) for warp in (w.warp, w.sum_warp))
        effects = shapes.reshape(len(shapes), -1) * np.outer(amplitudes, np.sqrt(w.main_shapes)).ravel()
        linear = [effects, warped * (amplitudes * np.sqrt(w.main_warp)), points.shared * np.sqrt(w.shared_shapes)]
        straight = shapes[:, :, 0] * (inverse_lengths * np.sqrt(w.straight))
        coordinates = [warped * inverse_lengths, straight, summed @ self.loading[active, None]]
        return Embedded(np.hstack(linear), np.hstack(coordinates), points)

    def between(self, a: Embedded, b: Embedded) -> Floats:
        w = self.weights
        gaussian, matern, _ = stationary(a.coordinates, b.coordinates)
        out = a.linear @ b.linear.T
        out += w.gaussian * gaussian
        out += w.matern * matern
        out[np.ix_(a.points.near, b.points.near)] += w.bump * bump(a.points, b.points)
        out[abs(a.points.place[:, None] - b.points.place) <= SAME_PLACE] += w.white
        out *= self.variance
        return out

    def diagonal(self, a: Embedded) -> Floats:
        w = self.weights
        out = np.einsum("ij,ij->i", a.linear, a.linear) + w.gaussian + w.matern + w.white
        out[a.points.near] += 2 * w.bump * a.points.near_height**2
        return out * self.variance

    def changes(self, data: Embedded, weights: Floats, unit: Floats, other: Floats) -> Floats:
        (m, d), active, w = unit.shape, self.active, self.weights
        old, new = (expand(x, np.arange(d)) for x in (unit, other))
        here, there = (self.embed_expanded(x._replace(shapes=x.shapes[:, active])) for x in (old, new))
        change, k = new.shapes - old.shapes, len(active)

        coefficients = data.linear.T @ weights
        out = change @ (coefficients[-SHAPES:] * np.sqrt(w.shared_shapes / d))
        effects = (there.linear - here.linear) * coefficients
        out[:, active] += effects[:, : k * SHAPES].reshape(m, k, SHAPES).sum(axis=2) + effects[:, k * SHAPES : -SHAPES]

        steps = there.coordinates - here.coordinates
        sum_steps = change[:, active] @ w.sum_warp * self.loading[active]
        correlations = Changes(here.coordinates, data.coordinates, w.gaussian, w.matern)
        for slot, j in enumerate(active):
            moved = [slot, k + slot, 2 * k]
            out[:, j] += (
                correlations.moving(moved, np.column_stack([steps[:, moved[:2]], sum_steps[:, slot]])) @ weights
            )
        if len(data.points.near):
            out += w.bump * _bump_changes(data, weights, unit - 0.5, other - 0.5)
        return out * self.variance

    def times(self, factor: float) -> "SmoothKernel":
        return replace(self, variance=self.variance * factor)


def expand(unit: Floats, active: Ints) -> Expanded:
    d, offset = unit.shape[1], unit - 0.5
    shapes, shared = _shapes(np.ascontiguousarray(2 * offset), active)
    height = 1 - np.einsum("ij,ij->i", offset, offset) / bump_radius(d)
    near = np.flatnonzero(height > 0)
    return Expanded(shapes, shared / np.sqrt(d), near, height[near] ** 2, offset[near], places(unit))


def bump_radius(d: int) -> float:
    """Squared. It is well inside the shell where uniform points lie, at d / 12."""
    return max(d / 24, 0.25)


def bump(a: Expanded, b: Expanded) -> Floats:
    wiggle = np.exp(-BUMP_RATE * squared_distances(a.near_offset, b.near_offset))
    return np.outer(a.near_height, b.near_height) * (1 + wiggle)


def _shapes(t: Floats, active: Ints) -> tuple[Floats, Floats]:
    """Each shape has mean 0 and variance 1 on [-1, 1]."""
    slot, shapes, total = np.full(t.shape[1], -1), np.empty((len(t), len(active), SHAPES)), np.zeros((len(t), SHAPES))
    slot[active] = np.arange(len(active))
    _fill_shapes(t, slot, shapes, total, np.empty(SHAPES))
    return shapes, total


@compiled
def _fill_shapes(t: Floats, slot: Ints, shapes: Floats, total: Floats, value: Floats) -> None:
    n, d = t.shape
    for i in range(n):
        for j in range(d):
            x, before, now = t[i, j], 1.0, t[i, j]
            for k in range(DEGREE):
                value[k] = _NORMS[k] * now
                before, now = now, ((2 * k + 3) * x * now - (k + 1) * before) * (1.0 / (k + 2))
            value[DEGREE] = 12**0.5 * (abs(x) - 0.5)
            value[DEGREE + 1] = (1 / (1 + EDGE * (1 + x)) - _EDGE_MEAN) * _EDGE_SCALE
            value[DEGREE + 2] = (1 / (1 + EDGE * (1 - x)) - _EDGE_MEAN) * _EDGE_SCALE
            for k in range(SHAPES):
                total[i, k] += value[k]
                if slot[j] >= 0:
                    shapes[i, slot[j], k] = value[k]


def _bump_changes(data: Embedded, weights: Floats, old: Floats, new: Floats) -> Floats:
    near, radius = data.points.near_offset, bump_radius(old.shape[1])
    coefficients, out = weights[data.points.near] * data.points.near_height, np.zeros(old.shape)
    level = 1 - (old**2).sum(axis=1, keepdims=True) / radius
    height, heights = np.maximum(level, 0.0) ** 2, np.maximum(level + (old**2 - new**2) / radius, 0.0) ** 2
    rows = np.flatnonzero((heights + height).any(axis=1))
    if len(rows):
        old, new, height, heights = old[rows], new[rows], height[rows], heights[rows]
        wiggle = np.exp(-BUMP_RATE * squared_distances(old, near))
        out[rows] = (heights - height) * ((1 + wiggle) @ coefficients)[:, None]
        for j in range(old.shape[1]):
            growth = (new[:, j] - old[:, j])[:, None] * ((new[:, j] + old[:, j])[:, None] - 2 * near[:, j])
            out[rows, j] += heights[:, j] * ((wiggle * bounded_expm1(-BUMP_RATE * growth)) @ coefficients)
    return out
