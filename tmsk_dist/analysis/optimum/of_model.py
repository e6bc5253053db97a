"""A fitted model's best decision, under limits on its outputs and with some inputs uncertain."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from scipy import special

from tmsk_dist.analysis.optimum.criteria import Averaged, Criterion, OfFunction, OfSurfaces, in_scenarios
from tmsk_dist.analysis.optimum.limits import SURE, ChanceLimit, scenario_count, statistic
from tmsk_dist.analysis.optimum.of_surface import WORK, lowest_point
from tmsk_dist.analysis.optimum.trust_region import TrustRegion
from tmsk_dist.analysis.propagation import posterior_errors
from tmsk_dist.analysis.reliability.limit_state import LimitState
from tmsk_dist.analysis.response import Response
from tmsk_dist.checks import Floats, Ints
from tmsk_dist.designs.sampling import hypercube, spread_points
from tmsk_dist.emulators.surface import Surface
from tmsk_dist.inputs.space import Space

DRAWS = 256  # of the emulator's error
NEAREST = 100  # scenarios at a quantile, whose errors move it
PROBES = 10  # points of a region, at which a few scenarios must stand for all
RADII = (1.0, 0.3, 0.1, 0.02)  # of the regions in turn: the scenarios and the margins are those of each one's centre


class Measure(ABC):
    """A cost, or what must not pass 0: a statistic over the uncertain inputs and the noise."""

    inner: Criterion  # in one scenario, without noise

    def __init__(self, space: Space, uncertain: Ints, count: int, rng: np.random.Generator) -> None:
        self.uncertain, self.rng = uncertain, rng
        self.scenarios = space.rounded(spread_points(space, count, rng))[:, uncertain]

    @abstractmethod
    def at(self, point: Floats) -> tuple[Floats, float]:
        """`inner` in each scenario, and the statistic."""

    @abstractmethod
    def errors(self, point: Floats) -> Floats:
        """Draws of the statistic's error."""

    def criterion(self, region: TrustRegion, margin: float = 0.0) -> Averaged:
        """A quick stand-in for the statistic in a region, which at its centre is exact but for `margin` errors."""
        probes = [region.centre, *region.points(PROBES * bool(len(self.uncertain)), self.rng)]
        values, statistics = map(np.array, zip(*map(self.at, probes), strict=True))
        few = Averaged.matching(self.inner, self.uncertain, self.scenarios, values, statistics)
        return few.shifted_to(region.centre, statistics[0] + (margin and margin * self.errors(region.centre).std()))

    def _each(self, point: Floats) -> Floats:
        return in_scenarios(point[None], self.uncertain, self.scenarios)


class Mean(Measure):
    inner: OfSurfaces

    def __init__(self, inner: OfSurfaces, uncertain: Ints, rng: np.random.Generator) -> None:
        super().__init__(inner.parts[0][1].space, uncertain, scenario_count(None) if len(uncertain) else 1, rng)
        self.inner = inner

    def at(self, point: Floats) -> tuple[Floats, float]:
        return (values := self.inner.every(self._each(point))[:, 0]), float(values.mean())

    def errors(self, point: Floats) -> Floats:
        weights, surfaces = zip(*self.inner.parts, strict=True)
        return posterior_errors(Response(list(surfaces)), self._each(point), DRAWS, self.rng).mean(axis=1) @ weights


class Quantile(Measure):
    """Of how far a run is past a limit on a chance."""

    def __init__(self, limit: ChanceLimit, state: LimitState, region: TrustRegion, uncertain: Ints, rng: np.random.Generator) -> None:
        super().__init__(region.space, uncertain, count := scenario_count(limit.most), rng)
        self.limit, self.state, self.normal = limit, state, special.ndtri(hypercube(count, state.size, rng))
        self.inner = OfFunction(lambda unit: self._excess(unit, np.zeros((len(unit), state.size))), 1.0, np.flatnonzero(region.free))
        self.inner.size = float(self.inner.every(region.points(NEAREST, rng)).std()) or 1.0

    def at(self, point: Floats) -> tuple[Floats, float]:
        unit = self._each(point)
        return self.inner.every(unit)[:, 0], float(statistic(self._excess(unit, self.normal), self.limit.most))

    def errors(self, point: Floats) -> Floats:
        excess = self._excess(unit := self._each(point), self.normal)
        near = np.argsort(abs(excess - statistic(excess, self.limit.most)))[:NEAREST]
        drawn = self.limit.excess(self.state.drawn(self.normal[near], DRAWS, self.rng, unit[near]))
        return (drawn - excess[near]).mean(axis=1)

    def chance(self, point: Floats) -> float:
        """Of the limit's event."""
        return float(np.mean(self.state(self.normal, self._each(point)) < 0))

    def _excess(self, unit: Floats, normal: Floats) -> Floats:
        return self.limit.excess(self.state(normal, unit))


def criteria_at(measures: Sequence[Measure], region: TrustRegion) -> list[Criterion]:
    """The first is the cost, and the limits keep their margins."""
    return [measure.criterion(region, special.ndtri(SURE) * (k > 0)) for k, measure in enumerate(measures)]


def lowest_decision(
    surface: Surface, measures: Sequence[Measure], others: Sequence[Criterion], whole: TrustRegion, start: Floats, rng: np.random.Generator
) -> Floats:
    """`surface` is the goal's, and `others` are further limits."""
    point = start
    for radius in RADII:
        region = whole.moved(point, np.where(whole.space.is_discrete, radius >= RADII[1], radius))
        criteria = [*criteria_at(measures, region), *others]
        point = lowest_point(surface, criteria, region, point, rng, WORK * (radius == 1) / len(criteria) / PROBES)
    return point
