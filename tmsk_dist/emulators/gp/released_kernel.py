"""The kernel that stores of formats 1 and 2 name `smooth`. Nothing fits it; stored models predict with it.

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
from tmsk_dist.emulators.gp.bump import Near, bump, bump_changes, near_centre
from tmsk_dist.emulators.gp.shapes import SHAPES, shapes_of
from tmsk_dist.emulators.gp.stationary import Changes, mixture, places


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
    near: Near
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
        shares = np.r_[w.gaussian, w.matern, w.white]
        out = mixture(a.coordinates, b.coordinates, a.points.place, b.points.place, shares)
        out += a.linear @ b.linear.T
        out[np.ix_(a.points.near.rows, b.points.near.rows)] += w.bump * bump(a.points.near, b.points.near)
        out *= self.variance
        return out

    def combined(self, unit: Floats, data: Embedded, weights: Floats) -> Floats:
        return self.between(self.embed(unit), data) @ weights

    def between_and_combined(self, unit: Floats, a: Embedded, data: Embedded, weights: Floats) -> tuple[Floats, Floats]:
        return (between := self.between(a, data)), between @ weights

    def diagonal(self, a: Embedded) -> Floats:
        w = self.weights
        out = np.einsum("ij,ij->i", a.linear, a.linear) + w.gaussian + w.matern + w.white
        out[a.points.near.rows] += 2 * w.bump * a.points.near.height**2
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
        correlations = Changes(here.coordinates, data.coordinates, np.outer([w.gaussian, w.matern], weights))
        for slot, j in enumerate(active):
            moved = [slot, k + slot, 2 * k]
            out[:, j] += correlations.moving(moved, np.column_stack([steps[:, moved[:2]], sum_steps[:, slot]]))
        out += w.bump * bump_changes(data.points.near, weights, unit, other)
        return out * self.variance

    def times(self, factor: float) -> "SmoothKernel":
        return replace(self, variance=self.variance * factor)


def expand(unit: Floats, active: Ints) -> Expanded:
    shapes, shared = shapes_of(np.ascontiguousarray(2 * (unit - 0.5)), active)
    return Expanded(shapes, shared / np.sqrt(unit.shape[1]), near_centre(unit), places(unit))
