"""A fitted model's best decision, under limits on its outputs and with some inputs uncertain."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from scipy import special

from tmsk_dist.analysis.optimum.criteria import Averaged, Criterion, OfFunction, OfSurfaces
from tmsk_dist.analysis.optimum.landscape import Landscape
from tmsk_dist.analysis.optimum.limits import SURE, ChanceLimit
from tmsk_dist.analysis.optimum.minimiser import Minimiser
from tmsk_dist.analysis.optimum.of_surface import first_descent
from tmsk_dist.analysis.optimum.scenarios import Scenarios
from tmsk_dist.analysis.optimum.trust_region import TrustRegion
from tmsk_dist.analysis.propagation import posterior_errors
from tmsk_dist.analysis.reliability.limit_state import LimitState
from tmsk_dist.analysis.response import Response
from tmsk_dist.checks import Floats, Ints
from tmsk_dist.emulators.surface import Surface

DRAWS = 256  # of the emulator's error
NEAREST = 128  # scenarios at which that is drawn: for a quantile, those nearest to it
PROBES = 6  # points of a region, at which a few scenarios must stand for all
DESCENT_STEPS = 40
RADII = (1.0, 0.2, 0.03)  # of the regions in turn: the scenarios and the margins are those of each one's centre


class Measure(ABC):
    """A cost, or what must not pass 0: a statistic over the uncertain inputs and the noise."""

    inner: Criterion  # in one scenario, without noise
    scenarios: Scenarios
    rng: np.random.Generator

    @abstractmethod
    def runs(self, unit: Floats) -> Floats:
        """With the scenarios' noise, at a point in each of them."""

    @abstractmethod
    def _emulators_errors(self, unit: Floats, runs: Floats) -> Floats: ...

    def at(self, point: Floats) -> float:
        return float(self.scenarios.statistic(self.runs(self.scenarios.at(point))))

    def errors(self, point: Floats) -> Floats:
        """Draws of that statistic's error."""
        runs = self.runs(unit := self.scenarios.at(point))
        return self._emulators_errors(unit, runs) + self.scenarios.error(runs) * self.rng.standard_normal(DRAWS)

    def criterion(self, region: TrustRegion, margin: float = 0.0) -> Averaged:
        """A quick stand-in for the statistic in a region, which at its centre is exact but for `margin` errors."""
        scenarios = self.scenarios
        probes = [region.centre, *region.points(PROBES * bool(len(scenarios.inputs)), self.rng)]
        values = np.array([self.inner.every(scenarios.at(point))[:, 0] for point in probes])
        statistics = values.mean(axis=1) if scenarios.chance is None else np.array(list(map(self.at, probes)))
        few = Averaged.matching(self.inner, scenarios.inputs, scenarios.unit, values, statistics)
        return few.shifted_to(region.centre, statistics[0] + (margin and margin * self.errors(region.centre).std()))


class Mean(Measure):
    inner: OfSurfaces

    def __init__(self, inner: OfSurfaces, uncertain: Ints, rng: np.random.Generator) -> None:
        self.inner, self.scenarios, self.rng = inner, Scenarios.of(inner.parts[0][1].space, uncertain), rng

    def runs(self, unit: Floats) -> Floats:
        return self.inner.every(unit)[:, 0]

    def _emulators_errors(self, unit: Floats, runs: Floats) -> Floats:
        weights, surfaces = zip(*self.inner.parts, strict=True)
        return posterior_errors(Response(list(surfaces)), unit[:NEAREST], DRAWS, self.rng).mean(axis=1) @ weights


class Quantile(Measure):
    """Of how far a run is past a limit on a chance."""

    def __init__(
        self, limit: ChanceLimit, state: LimitState, region: TrustRegion, uncertain: Ints, rng: np.random.Generator
    ) -> None:
        self.limit, self.state, self.rng = limit, state, rng
        self.scenarios = Scenarios.of(region.space, uncertain, limit.most, state.size)

        def without_noise(unit: Floats) -> Floats:
            return limit.excess(state(np.zeros((len(unit), state.size)), unit))

        size = float(without_noise(region.points(NEAREST, rng)).std()) or 1.0
        self.inner = OfFunction(without_noise, size, np.flatnonzero(region.free))

    def runs(self, unit: Floats) -> Floats:
        return self.limit.excess(self.state(self.scenarios.normal, unit))

    def chance(self, point: Floats) -> float:
        """Of the limit's event."""
        return float(np.mean(self.state(self.scenarios.normal, self.scenarios.at(point)) < 0))

    def _emulators_errors(self, unit: Floats, runs: Floats) -> Floats:
        near = np.argsort(abs(runs - self.scenarios.statistic(runs)))[:NEAREST]
        drawn = self.limit.excess(self.state.drawn(self.scenarios.normal[near], DRAWS, self.rng, unit[near]))
        return (drawn - runs[near]).mean(axis=1)


def criteria_at(measures: Sequence[Measure], region: TrustRegion) -> list[Criterion]:
    """The first is the cost, and the limits keep their margins."""
    return [measure.criterion(region, special.ndtri(SURE) * (k > 0)) for k, measure in enumerate(measures)]


def lowest_decision(
    surface: Surface,
    measures: Sequence[Measure],
    others: Sequence[Criterion],
    whole: TrustRegion,
    start: Floats,
    rng: np.random.Generator,
) -> Floats:
    """`surface` is the goal's, and `others` are further limits."""
    point = start
    for radius in RADII:
        region = whole.moved(point, np.where(whole.space.is_discrete, radius >= RADII[1], radius))
        criteria = [*criteria_at(measures, region), *others]
        if radius == 1:
            minimiser = first_descent(surface, Landscape(criteria), region, point, rng)
        else:
            minimiser = Minimiser(Landscape(criteria), region, point[None])
        point = minimiser.by_gradient(DESCENT_STEPS).keep_best(1).by_scanning(rng).best
    return point
