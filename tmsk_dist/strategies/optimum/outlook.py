"""The beliefs of every cost and limit over one region: the lowest point of each draw, and the runs worth most."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from tmsk_dist.analysis.optimum.criteria import failing
from tmsk_dist.analysis.optimum.improvement import Improvement, directions, extent
from tmsk_dist.analysis.optimum.landscape import Landscape
from tmsk_dist.analysis.optimum.limits import SURE
from tmsk_dist.analysis.optimum.minimiser import Minimiser
from tmsk_dist.analysis.optimum.trust_region import TrustRegion
from tmsk_dist.checks import Floats, Ints, Mask
from tmsk_dist.emulators.fitting.failures import Success
from tmsk_dist.strategies.optimum.belief import Belief, Frame, Seen
from tmsk_dist.strategies.optimum.objective import Objective, Quantity

DRAWS = 128  # that judge a point
STARTS, LEVELS, DESCENT_STEPS = 150, 17, 25  # random points; values of each input; and steps from the best of those
REFINEMENTS, PARENTS, OFFSPRING = 3, 6, 96  # of the search for the run that is worth most, about the best so far
LEADING = 60  # runs, whose best a new one must beat
REFINED = 4  # runs of a round; the later ones are chosen among the points that those searches leave
SAFE_SHARE = 0.8  # of the usual chance of success: at a half, most runs near an edge would fail
FINEST = 1e-3  # of such a step, in widths of the region


class Setting(NamedTuple):
    objective: Objective
    is_noisy: bool  # the simulator itself
    success: Success | None
    rng: np.random.Generator

    @property
    def is_exact(self) -> bool:
        """Whether one run shows a point's worth."""
        return not (self.is_noisy or len(self.objective.uncertain))

    def is_safe(self, unit: Floats) -> Mask:
        """Whether a run at each point is likely enough to succeed."""
        return (
            np.ones(len(unit), bool) if self.success is None else self.success(unit) >= SAFE_SHARE * self.success.usual
        )


class Outlook:
    """Path 0 is the posterior mean. Then come the paths to minimise, with these temperatures, and then the `DRAWS`."""

    def __init__(self, setting: Setting, region: TrustRegion, seen: Seen, starts: Floats, temperature: Floats) -> None:
        """`starts` has each quantity's last parameters."""
        self.setting, self.region, self.seen = setting, region, seen
        objective, self.rng = setting.objective, setting.rng
        self.goals, self.paths = len(objective.goal), np.arange(1 + len(temperature))
        frame = self._frame = Frame(region, seen.points, objective.uncertain)
        sizes = self._sizes = np.r_[0.0, temperature, np.ones(DRAWS)]
        self.beliefs = [
            Belief(objective, seen, k, frame, start, setting.is_noisy, sizes, self.rng)
            for k, start in enumerate(starts)
        ]
        self.parameters = np.array([belief.process.parameters for belief in self.beliefs])
        self.runs = np.where(region.free, seen.points, region.centre)
        criteria = [belief.criterion(region) for belief in self.beliefs] + failing(self.setting.success, SAFE_SHARE)
        self.landscape = Landscape(criteria, self.goals)

    def of_other(self, other: Quantity, unit: Floats) -> Floats:
        """The mean of another output of the same runs, over these points and the paths."""
        if np.isnan(other.y).all():
            return np.full((len(unit), len(self._sizes)), np.nan)
        seen, start = self.seen._replace(quantities=[other]), np.nan * self.parameters[0]
        belief = Belief(self.setting.objective, seen, 0, self._frame, start, True, self._sizes, self.rng)
        return belief.statistics(unit)

    def values(self, unit: Floats) -> Floats:
        """Over criteria, points and paths."""
        return np.array(np.broadcast_arrays(*(criterion.every(unit) for criterion in self.landscape.criteria)))

    def margins(self, values: Floats) -> Floats:
        """How far inside each limit to keep, over criteria and points. An exact answer is a run that kept them."""
        is_limit = np.arange(len(values)) >= self.goals
        return is_limit[:, None] * (not self.setting.is_exact) * special.ndtri(SURE) * deviation(values)

    def keeps_limits(self, point: Floats) -> bool:
        return bool((self.values(point[None])[self.goals :, 0, 0] <= 0).all())

    def extent(self) -> tuple[Floats, Floats]:
        """The ideal and the reference point."""
        means = self._baseline[..., 0].T
        if self.goals == 1:
            size = self.landscape.sizes[0]
            return means[:, :1].min(axis=0) - size, means[:, :1].max(axis=0) + size
        thresholds = self.setting.objective.thresholds.min(axis=0, initial=np.inf)
        return extent(means[:, : self.goals], means[:, self.goals :], thresholds)

    def lowest(self) -> Floats:
        """A point for each path to minimise. With several goals, each weighs them in its own way."""
        region, landscape, paths = self.region, self.landscape, self.paths
        landscape.margins = self.margins(self.values(region.centre[None])) * (paths == 0)
        if self.goals > 1:
            ideal, landscape.reference = self.extent()
            landscape.ranges = (landscape.reference - ideal)[:, None] * (
                directions(len(paths), self.goals, self.rng) + 1e-3
            )
        runs = (runs := self.runs[self._leading])[region.has(runs)][-STARTS:]
        pool = np.vstack([region.centre, runs, region.points(STARTS, self.rng)])
        merits = landscape.merit(landscape.scaled(self.values(pool)[..., paths], paths), paths)
        minimiser = Minimiser(landscape, region, pool[merits.argmin(axis=0)], paths)
        minimiser.by_levels(np.linspace(region.low, region.high, LEVELS), 1).by_gradient(DESCENT_STEPS)
        landscape.margins = 0.0
        return minimiser.by_scanning(self.rng).points

    def safely_lowest(self, start: Floats) -> Floats:
        """The mean's lowest point with the same discrete values, by the margins that the limits need there."""
        region, space = self.region, self.region.space
        landscape = replace(self.landscape, margins=self.margins(self.values(start[None])))
        held = TrustRegion(
            space, np.where(space.is_discrete, start, region.centre), region.radius, region.free & ~space.is_discrete
        )
        return Minimiser(landscape, held, start[None]).by_gradient(DESCENT_STEPS).best

    def most_promising(self, pool: Floats, count: int, is_open: bool = True) -> tuple[Floats, Floats]:
        """Points to run, each with its expected improvement given those before. Unless `is_open`, of the pool alone."""
        improvement = Improvement(*self.extent(), DRAWS, self.rng)
        improvement.add(self._baseline[..., -DRAWS:])
        values, chosen, worths = self._outcomes(pool), list[int](), []
        for k in range(count):
            worth = improvement(values) * self._success(pool)
            worth[chosen] = -1.0
            for _ in range(REFINEMENTS * (is_open and k < REFINED)):
                more = self._offspring(pool[np.argsort(-worth)[:PARENTS]], pool)
                pool, values = np.vstack([pool, more]), np.concatenate([values, self._outcomes(more)], axis=1)
                worth = np.r_[worth, improvement(values[:, -len(more) :]) * self._success(more)]
            chosen.append(int(worth.argmax()))
            worths.append(worth.max())
            improvement.add(values[:, chosen[-1:]])
            if len(pool) > STARTS + count:
                kept = np.r_[chosen, np.setdiff1d(np.argsort(-worth)[:STARTS], chosen)]
                pool, values, chosen = pool[kept], values[:, kept], list(range(k + 1))
        return pool[chosen], np.array(worths)

    @cached_property
    def _leading(self) -> Ints:
        """The runs that may be best. With one goal and noise, they are those nearest to the centre."""
        if self.goals > 1 or self.setting.is_exact:
            return np.arange(len(self.runs))
        return np.argsort(self.region.distance(self.runs), kind="stable")[:LEADING]

    @cached_property
    def _baseline(self) -> Floats:
        """The runs' own values where those are exact. One that failed counts as drawn: no more is to be had there."""
        values = self.values(self.runs[rows := self._leading])
        if self.setting.is_exact:
            table = self.seen.table[rows]
            is_known = ~np.isnan(table).any(axis=1) & (self.runs == self.seen.points).all(axis=1)[rows]
            values[: len(self.beliefs), is_known] = table[is_known].T[..., None]
        return values

    def _outcomes(self, unit: Floats) -> Floats:
        return self.values(unit)[..., -DRAWS:]

    def _success(self, unit: Floats) -> Floats | float:
        return 1.0 if self.setting.success is None else self.setting.success(unit)

    def _offspring(self, parents: Floats, pool: Floats) -> Floats:
        """Random steps of all lengths: some along a few inputs, and some towards or away from other points."""
        region, rng = self.region, self.rng
        start = parents[rng.integers(len(parents), size=OFFSPRING)]
        is_moved = rng.random(start.shape) < np.maximum(rng.random((OFFSPRING, 1)), 1 / start.shape[1])
        steps = (
            rng.normal(size=start.shape) * is_moved * (region.high - region.low) * FINEST ** rng.random((OFFSPRING, 1))
        )
        towards = (pool[rng.integers(len(pool), size=OFFSPRING)] - start) * rng.normal(0.15, 0.3, (OFFSPRING, 1))
        return region.settled(start + np.where(rng.random((OFFSPRING, 1)) < 0.5, steps / 2, towards), start)


def deviation(values: Floats) -> Floats:
    """The posterior's standard deviation, from the last axis."""
    return np.sqrt(np.mean((values[..., -DRAWS:] - values[..., :1]) ** 2, axis=-1))
