"""A box around the best point so far, within the space and its constraints. Points are on the unit cube."""

import numpy as np

from tmsk_dist.checks import Floats, Ints, Mask
from tmsk_dist.designs.sampling import hypercube
from tmsk_dist.inputs.held import allowed_values
from tmsk_dist.inputs.space import Space
from tmsk_dist.inputs.walk_within import walk

SWEEPS = 6  # of a walk within the constraints, for each of their inputs
PROJECTION_STEPS, HALVINGS = 40, 12


class TrustRegion:
    def __init__(self, space: Space, centre: Floats, radius: Floats, free: Mask) -> None:
        """The `centre` meets the constraints."""
        self.space, self.centre, self.radius, self.free = space, centre, radius, free
        first, last = space.shown(np.arange(len(space)))
        self.low = np.where(free, np.minimum(np.maximum(centre - radius, first), centre), centre)
        self.high = np.where(free, np.maximum(np.minimum(centre + radius, last), centre), centre)

    @classmethod
    def whole(cls, space: Space, held: Floats, uncertain: Ints) -> "TrustRegion":
        """About the space's centre. `held` is in the user's units, and NaN for any other input."""
        x = np.where(np.isnan(held), space.from_unit(np.full(len(space), 0.5)), held)
        if space.constraints is not None:
            x[space.constraints.inputs] = allowed_values(space, held)
        free = np.isnan(held) & (space.levels > 1) & ~np.isin(np.arange(len(space)), uncertain)
        return cls(space, np.clip(space.to_unit(x), 0.0, 1.0), np.ones(len(space)), free)

    def moved(self, centre: Floats, radius: Floats) -> "TrustRegion":
        return TrustRegion(self.space, centre, radius, self.free)

    def has(self, unit: Floats) -> Mask:
        return ((unit >= self.low) & (unit <= self.high)).all(axis=1) & self.space.allows(unit)

    def points(self, count: int, rng: np.random.Generator) -> Floats:
        space, half = self.space, np.where(self.free, 0.5 / self.space.levels, 0.0)  # the ends get their full share
        unit = self.low - half + (self.high - self.low + 2 * half) * hypercube(count, len(space), rng)
        unit = np.where(self.free, space.rounded(np.clip(unit, self.low, self.high)), self.centre)
        if space.constraints is not None and len(broken := np.flatnonzero(~space.allows(unit))):
            inputs, box = space.constraints.inputs, (space.from_unit(self.low), space.from_unit(self.high))
            unit[np.ix_(broken, inputs)] = self.centre[inputs]
            free = self.free & np.isin(np.arange(len(space)), inputs)
            unit[broken] = walk(space, unit[broken], free, SWEEPS * len(inputs) + 20, rng, box=box)
        return unit

    def distance(self, unit: Floats) -> Floats:
        """From the centre, in radii: the power mean of order 4 over the inputs, which suits few and many."""
        return np.mean(((unit - self.centre) / self.radius) ** 4, axis=1) ** 0.25

    def projected(self, unit: Floats, moving: Mask) -> Floats:
        """Near each point, in the box and about within the constraints, by changing the `moving` inputs."""
        unit, space = np.clip(unit, self.low, self.high), self.space
        if (constraints := space.constraints) is None:
            return unit
        inputs = constraints.inputs
        x, low, high = (space.between_values(point[..., inputs], inputs) for point in (unit, self.low, self.high))
        metric, multipliers = ((high - low) * moving[inputs]) ** 2, np.zeros((len(x), len(constraints.limits)))
        for _ in range(PROJECTION_STEPS):  # ascent on the multipliers, one constraint at a time
            largest = 0.0
            for k, row in enumerate(constraints.matrix):
                inside = np.clip(x - multipliers @ constraints.matrix * metric, low, high)
                excess = inside @ row - constraints.inner_limits[k]
                can_move = np.where(excess[:, None] * row > 0, inside > low, inside < high)
                step = excess / np.maximum(can_move @ (row**2 * metric), 1e-3 * (row**2 @ metric) + 1e-300)
                step = step if constraints.is_equality[k] else np.maximum(step, -multipliers[:, k])
                multipliers[:, k] += step
                largest = max(largest, float(abs(excess * (step != 0)).max()))
            if largest < 1e-14:
                break
        x = np.clip(x - multipliers @ constraints.matrix * metric, low, high)
        unit[:, inputs] = space.to_unit(constraints.projected(x, low, high, moving[inputs]), inputs)
        return np.clip(unit, self.low, self.high)

    def settled(self, unit: Floats, allowed: Floats) -> Floats:
        """Points that can be run. One that breaks a constraint falls back towards its row of `allowed`."""
        space, points, left = self.space, allowed.copy(), np.arange(len(unit))
        for share in 0.5 ** np.arange(HALVINGS):
            trial = space.rounded(allowed[left] + share * (unit[left] - allowed[left]))
            trial = space.rounded(self.projected(trial, self.free & ~space.is_discrete))
            is_allowed = space.allows(trial)
            points[left[is_allowed]], left = trial[is_allowed], left[~is_allowed]
            if not len(left):
                break
        return points
