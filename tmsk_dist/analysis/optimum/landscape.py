"""Goals and limits as one merit, with each in units of its own size."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from tmsk_dist.analysis.optimum.criteria import Criterion
from tmsk_dist.checks import Floats, Ints

STEEPNESS = 1e4  # of the cost of passing a limit: no gain outweighs it
SHARPNESS = 40.0  # of the smooth maximum over goals, whose corner gradients could not follow


@dataclass
class Landscape:
    """Values have the criteria along their first axis, the goals first, and the points along their last.

    Several goals cost as the worst of them does (Chebyshev's scalarisation), each measured from the `reference` in
    its path's `ranges`.
    """

    criteria: Sequence[Criterion]
    goals: int = 1
    margins: Floats | float = 0.0  # added to the criteria, of shape (criteria, paths)
    reference: Floats = field(default_factory=lambda: np.zeros(1))
    ranges: Floats = field(default_factory=lambda: np.ones((1, 1)))  # (goals, paths)

    @property
    def sizes(self) -> Floats:
        return np.array([criterion.size or 1.0 for criterion in self.criteria])

    @property
    def limits(self) -> int:
        return len(self.criteria) - self.goals

    def at(self, unit: Floats, paths: Ints) -> Floats:
        return self.scaled(np.array([criterion.at(unit, paths) for criterion in self.criteria]), paths)

    def with_slopes(self, unit: Floats, paths: Ints) -> tuple[Floats, Floats]:
        values, slopes = zip(*(criterion.with_slopes(unit, paths) for criterion in self.criteria), strict=True)
        return self.scaled(np.array(values), paths), np.array(slopes) / self.sizes[:, None, None]

    def changes(self, unit: Floats, other: Floats, paths: Ints) -> Floats:
        """Of shape (criteria, inputs, points)."""
        return np.array([one.changes(unit, other, paths).T for one in self.criteria]) / self.sizes[:, None, None]

    def scaled(self, values: Floats, paths: Ints) -> Floats:
        margins = self.margins[:, paths] if isinstance(self.margins, np.ndarray) else self.margins
        return ((values.swapaxes(0, -2) + margins) / self.sizes[:, None]).swapaxes(0, -2)

    def cost(self, values: Floats, paths: Ints) -> tuple[Floats, Floats]:
        """With its derivative in each goal."""
        if self.goals == 1:
            return values[0], np.ones(values[:1].shape)
        factors = self.sizes[: self.goals, None] / self.ranges[:, paths]
        terms = values[: self.goals].swapaxes(0, -2) * factors - self.reference[:, None] / self.ranges[:, paths]
        worst = terms.max(axis=-2, keepdims=True)
        total = (shares := np.exp(SHARPNESS * (terms - worst))).sum(axis=-2, keepdims=True)
        return (worst + np.log(total) / SHARPNESS)[..., 0, :], (shares / total * factors).swapaxes(0, -2)

    def merit(self, values: Floats, paths: Ints) -> Floats:
        return self.cost(values, paths)[0] + STEEPNESS * np.maximum(values[self.goals :], 0.0).sum(axis=0)

    def __call__(self, unit: Floats, paths: Ints) -> Floats:
        return self.merit(self.at(unit, paths), paths)
