"""The kernel of the one Gaussian process at one value of its parameters, ready to predict.

It is a Gaussian plus a Matérn 3/2 correlation on the warped inputs and a weighted sum of them, plus additive
effects, a bump under a grid, and a white term.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.emulators.gp.bump import NOWHERE, Near, bump, bump_changes, near_centre
from tmsk_dist.emulators.gp.shapes import effect_shapes, effect_sums
from tmsk_dist.emulators.gp.stationary import Changes, mixture, places
from tmsk_dist.emulators.warping import warp


class Embedded(NamedTuple):
    coordinates: Floats
    features: Floats  # of the effects, each times its standard deviation
    near: Near
    place: Floats


@dataclass(frozen=True, repr=False)
class WarpedKernel:
    active: Ints
    table: Floats  # of the active inputs' warps, each over its length scale
    shares: Floats  # of the Gaussian, the Matérn and the white term
    variance: float
    # Released kernels have none of the next three.
    effects: Floats | None = None  # the variance of each shape: of each input's effect, if any, and of the shared one
    loadings: Floats | None = None  # of the warped inputs, in one further coordinate
    bump: float = 0.0  # its share of the variance
    family: str = "warped"

    def __repr__(self) -> str:
        return f"{self.family.title()}Kernel({len(self.active):,} active inputs, variance={self.variance:.6g})"

    def __call__(self, a: Floats, b: Floats | None = None) -> Floats:
        left = self.embed(np.atleast_2d(a))
        return self.between(left, left if b is None else self.embed(np.atleast_2d(b)))

    @property
    def white(self) -> float:
        return float(self.shares[2] * self.variance)

    def embed(self, unit: Floats, has_features: bool = True) -> Embedded:
        active, features = unit[:, self.active], np.empty((len(unit), 0))
        if self.effects is not None and has_features:
            shapes = effect_shapes(active, len(self.effects) > 1)
            features = (shapes * np.sqrt(self.effects)).reshape(len(unit), self.effects.size)
        coordinates = warp(self.table, active)
        if self.loadings is not None:
            coordinates = np.column_stack([coordinates, coordinates @ self.loadings])
        return Embedded(coordinates, features, near_centre(unit) if self.bump else NOWHERE, places(unit))

    def between(self, a: Embedded, b: Embedded) -> Floats:
        return self._with_effects(self.without_effects(a, b), a, b)

    def combined(self, unit: Floats, data: Embedded, weights: Floats) -> Floats:
        rest = self.without_effects(self.embed(unit, has_features=False), data)
        return rest @ weights + self._effects_at(unit, data, weights)

    def between_and_combined(self, unit: Floats, a: Embedded, data: Embedded, weights: Floats) -> tuple[Floats, Floats]:
        combined = (rest := self.without_effects(a, data)) @ weights + self._effects_at(unit, data, weights)
        return self._with_effects(rest, a, data), combined

    def without_effects(self, a: Embedded, b: Embedded) -> Floats:
        out = mixture(a.coordinates, b.coordinates, a.place, b.place, self.shares * self.variance)
        if len(a.near.rows) and len(b.near.rows):
            out[np.ix_(a.near.rows, b.near.rows)] += self.bump * self.variance * bump(a.near, b.near)
        return out

    def diagonal(self, a: Embedded) -> Floats:
        out = self.shares.sum() + np.einsum("ij,ij->i", a.features, a.features)
        out[a.near.rows] += 2 * self.bump * a.near.height**2
        return out * self.variance

    def changes(self, data: Embedded, weights: Floats, unit: Floats, other: Floats) -> Floats:
        here, there, out = self.embed(unit).coordinates, self.embed(other).coordinates, np.zeros(unit.shape)
        correlations = Changes(here, data.coordinates, np.outer(self.shares[:2] * self.variance, weights))
        for slot, j in enumerate(self.active):
            moved, step = [slot], there[:, [slot]] - here[:, [slot]]
            if self.loadings is not None:
                moved, step = [slot, -1], step * [1.0, self.loadings[slot]]
            out[:, j] = correlations.moving(moved, step)
        if self.effects is not None:
            change = (effect_shapes(other[:, self.active]) - effect_shapes(unit[:, self.active]))[:, :-1]
            out[:, self.active] += (change * self._coefficients(data, weights)).sum(axis=2)
        if self.bump:
            out += self.bump * self.variance * bump_changes(data.near, weights, unit, other)
        return out

    def _with_effects(self, rest: Floats, a: Embedded, b: Embedded) -> Floats:
        if self.effects is not None:
            rest += self.variance * a.features @ b.features.T
        return rest

    def _coefficients(self, data: Embedded, weights: Floats) -> Floats:
        """Of each active input's shapes."""
        assert self.effects is not None
        of_effects = self.variance * np.sqrt(self.effects) * (weights @ data.features).reshape(self.effects.shape)
        of_each = of_effects[:-1] if len(of_effects) > 1 else np.zeros((len(self.active), 1))
        return of_effects[-1] / len(self.active) ** 0.5 + of_each

    def _effects_at(self, unit: Floats, data: Embedded, weights: Floats) -> Floats | float:
        return 0.0 if self.effects is None else effect_sums(unit[:, self.active], self._coefficients(data, weights))

    def times(self, factor: float) -> "WarpedKernel":
        return replace(self, variance=self.variance * factor)

    def to_arrays(self) -> dict[str, Any]:
        arrays = {name: getattr(self, name) for name in ("active", "table", "shares", "effects", "loadings", "bump")}
        return {name: value for name, value in arrays.items() if value is not None}

    @classmethod
    def from_arrays(cls, arrays: dict[str, Any]) -> "WarpedKernel":
        parts = arrays["active"], arrays["table"], arrays["shares"], arrays["variance"]
        return cls(
            *parts, arrays.get("effects"), arrays.get("loadings"), float(arrays.get("bump", 0.0)), str(arrays["kernel"])
        )
