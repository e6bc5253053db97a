"""One output as the questions about it see it: a number's surface, or the components of a curve."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tmsk_dist.checks import Floats
from tmsk_dist.emulators.fitting.components import Components
from tmsk_dist.emulators.surface import Surface
from tmsk_dist.inputs.space import Space


class Response(NamedTuple):
    """Arrays have the surfaces as their last axis, or else the output's values: those of a curve, then its whole."""

    surfaces: Sequence[Surface]
    curve: Components | None = None

    @property
    def space(self) -> Space:
        return self.surfaces[0].space

    @property
    def change_cost(self) -> float:
        return sum(surface.change_cost for surface in self.surfaces)

    def values(self, unit: Floats) -> Floats:
        return np.column_stack([surface.predict(unit, mse=False)[0] for surface in self.surfaces])

    def changes(self, unit: Floats, other: Floats) -> Floats:
        return np.stack([surface.one_at_a_time(unit, other) for surface in self.surfaces], axis=-1)

    def mean(self, values: Floats) -> Floats:
        """Over the first axis."""
        mean = values.mean(axis=0)
        return mean if self.curve is None else _with_whole(self.curve.level + mean @ self.curve.basis)

    def product(self, a: Floats, b: Floats) -> Floats:
        """The mean over the first axis of two changes' product."""
        if self.curve is None:
            return (a * b).mean(axis=0)
        basis, pairs = self.curve.basis, np.moveaxis(a, 0, -1) @ np.moveaxis(b, 0, -2) / len(a)
        rows = [((pair @ basis) * basis).sum(axis=0) for pair in pairs.reshape(-1, len(basis), len(basis))]
        return _with_whole(np.reshape(rows, (*pairs.shape[:-2], -1)))


def _with_whole(values: Floats) -> Floats:
    return np.concatenate([values, values.mean(axis=-1, keepdims=True)], axis=-1)
