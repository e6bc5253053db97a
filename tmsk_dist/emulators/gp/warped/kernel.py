"""A Gaussian plus a Matérn 3/2 kernel, on inputs that have each been warped and scaled."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.emulators.gp.stationary import SAME_PLACE, Changes, places, stationary
from tmsk_dist.emulators.warping import warp


class Embedded(NamedTuple):
    coordinates: Floats
    place: Floats


@dataclass(frozen=True, repr=False)
class WarpedKernel:
    family = "warped"

    active: Ints
    table: Floats  # of the active inputs' warps, each over its length scale
    shares: Floats  # of the Gaussian, the Matérn and the white term
    variance: float

    def __repr__(self) -> str:
        return f"WarpedKernel({len(self.active):,} active inputs, variance={self.variance:.6g})"

    def __call__(self, a: Floats, b: Floats | None = None) -> Floats:
        left = self.embed(np.atleast_2d(a))
        return self.between(left, left if b is None else self.embed(np.atleast_2d(b)))

    @property
    def white(self) -> float:
        return float(self.shares[2] * self.variance)

    def embed(self, unit: Floats) -> Embedded:
        return Embedded(warp(self.table, unit[:, self.active]), places(unit))

    def between(self, a: Embedded, b: Embedded) -> Floats:
        out, matern, _ = stationary(a.coordinates, b.coordinates)
        out *= self.shares[0] * self.variance
        matern *= self.shares[1] * self.variance
        out += matern
        out[abs(a.place[:, None] - b.place) <= SAME_PLACE] += self.white
        return out

    def diagonal(self, a: Embedded) -> Floats:
        return np.full(len(a.place), self.shares.sum() * self.variance)

    def changes(self, data: Embedded, weights: Floats, unit: Floats, other: Floats) -> Floats:
        here, there, out = self.embed(unit).coordinates, self.embed(other).coordinates, np.zeros(unit.shape)
        correlations = Changes(here, data.coordinates, *self.shares[:2] * self.variance)
        for slot, j in enumerate(self.active):
            out[:, j] = correlations.moving([slot], there[:, [slot]] - here[:, [slot]]) @ weights
        return out

    def times(self, factor: float) -> "WarpedKernel":
        return replace(self, variance=self.variance * factor)

    def to_arrays(self) -> dict[str, Any]:
        return {"active": self.active, "table": self.table, "shares": self.shares}

    @classmethod
    def from_arrays(cls, arrays: dict[str, Any]) -> "WarpedKernel":
        return cls(arrays["active"], arrays["table"], arrays["shares"], arrays["variance"])
