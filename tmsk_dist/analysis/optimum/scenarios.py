"""Draws of the uncertain inputs and of the noise, and a mean or a quantile over them."""

from typing import NamedTuple

import numpy as np
from scipy import special

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.designs.sampling import hypercube, spread_points
from tmsk_dist.inputs.space import Space

BLOCKS = 4  # independent Latin hypercubes, whose disagreement shows the sampling's error
IN_THE_TAIL, PER_BLOCK = 20, (128, 4096)  # scenarios of a block


class Scenarios(NamedTuple):
    """They are always the same, so that an answer is judged as it was found."""

    inputs: Ints
    unit: Floats  # a column for each of those
    normal: Floats  # standard normal numbers, for the noise
    chance: float | None  # of passing the quantile that counts; None for the mean

    @classmethod
    def of(cls, space: Space, inputs: Ints, chance: float | None = None, normals: int = 0) -> "Scenarios":
        if chance is None and not len(inputs):
            return cls(inputs, np.empty((1, 0)), np.empty((1, 0)), None)
        tail = 1.0 if chance is None else min(chance, 1 - chance)
        rng, count = np.random.default_rng(0), int(np.clip(IN_THE_TAIL / tail, *PER_BLOCK))
        unit = np.vstack([drawn(space, inputs, count, rng) for _ in range(BLOCKS)])
        return cls(
            inputs, unit, special.ndtri(np.vstack([hypercube(count, normals, rng) for _ in range(BLOCKS)])), chance
        )

    def at(self, point: Floats) -> Floats:
        return in_scenarios(point[None], self.inputs, self.unit)

    def statistic(self, values: Floats) -> Floats:
        """Over the first axis."""
        return values.mean(axis=0) if self.chance is None else np.quantile(values, 1 - self.chance, axis=0)

    def error(self, values: Floats) -> float:
        """The statistic's standard error."""
        return float(self.statistic(values.reshape(BLOCKS, -1).T).std(ddof=1)) / BLOCKS**0.5 if len(values) > 1 else 0.0


def drawn(space: Space, inputs: Ints, count: int, rng: np.random.Generator) -> Floats:
    """A Latin hypercube of these inputs, on the unit cube."""
    return space.rounded(spread_points(space, count, rng))[:, inputs] if len(inputs) else np.empty((count, 0))


def in_scenarios(unit: Floats, inputs: Ints, scenarios: Floats) -> Floats:
    """Each point in turn, with these inputs at each row of `scenarios`."""
    rows = unit.repeat(len(scenarios), axis=0)
    rows[:, inputs] = np.tile(scenarios, (len(unit), 1))
    return rows
