"""Thompson sampling: draws of the cost and of its limits over a trust region, and the lowest point of each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.emulators.gp.local import LocalProcess, Sample
from tmsk_dist.emulators.one_hot import OneHotEncoding
from tmsk_dist.strategies.optimum.trust_region import TrustRegion

CANDIDATES, LEVELS = 300, 33  # random starts; and values of each input, at which the polynomials are compared
DESCENT_STEPS = 40
PENALTY, MULTIPLIER_ROUNDS = 30.0, 3  # of the augmented Lagrangian, with everything in units of its own spread
STEEPNESS = 100.0  # of the cost of passing a limit, in the same units, where points are compared
SCANNED_INPUTS = 40  # discrete ones, in each round


class Frame:
    """From the unit cube to the local model's, with the choices one-hot encoded."""

    def __init__(self, region: TrustRegion, unit: Floats) -> None:
        self.one_hot = OneHotEncoding(region.space)
        self.kept, corners = self.one_hot.kept, self.one_hot(np.vstack([unit, region.low, region.high]))
        low, high = corners.min(axis=0), corners.max(axis=0)
        low[len(self.kept) :], high[len(self.kept) :] = 0.25, 0.75
        self.middle, self.width = (low + high) / 2, np.where(high > low, high - low, 1.0)

    def __call__(self, unit: Floats) -> Floats:
        return 0.5 + (self.one_hot(unit) - self.middle) / self.width


class Quantity(NamedTuple):
    """The cost, or something that must not pass 0, at the runs that have it."""

    unit: Floats
    y: Floats
    streams: Ints


class ThompsonDraws:
    """Path 0 is the posterior mean. `margins` are added to each quantity's paths."""

    def __init__(
        self,
        region: TrustRegion,
        quantities: Sequence[Quantity],
        starts: Floats,
        fitted: int,
        temperature: Floats,
        rng: np.random.Generator,
    ) -> None:
        self.region, self.runs = region, quantities[0].unit
        self.frame = Frame(region, np.vstack([quantity.unit for quantity in quantities]))
        self.models = [
            LocalProcess(Sample(self.frame(unit), y, streams), start, fitted)
            for (unit, y, streams), start in zip(quantities, starts, strict=False)
        ]
        self.paths = [model.paths(np.r_[0.0, temperature], rng) for model in self.models]
        self.sizes, self._temperature = np.array([model.size for model in self.models]), temperature
        self.margins = np.zeros((len(self.models), len(temperature) + 1))

    def lower(self, k: int, amount: float) -> None:
        self.paths[k] = self.paths[k]._replace(level=self.paths[k].level - amount)

    def values(self, unit: Floats) -> Floats:
        """Every draw at every point, of shape (quantities, points, paths)."""
        return np.array([paths.every(self.frame(unit)) for paths in self.paths])

    def deviation(self, values: Floats) -> Floats:
        """The posterior's standard deviation, from the last axis."""
        return np.sqrt(np.mean(((values[..., 1:] - values[..., :1]) / self._temperature) ** 2, axis=-1))

    def merits(self, values: Floats) -> Floats:
        scaled = (values + self.margins[:, None]) / self.sizes[:, None, None]
        return scaled[0] + STEEPNESS * np.maximum(scaled[1:], 0.0).sum(axis=0)

    def lowest(self, rng: np.random.Generator) -> Floats:
        """A point for each path."""
        region = self.region
        inside = ((self.runs >= region.low) & (self.runs <= region.high)).all(axis=1) & region.space.allows(self.runs)
        pool = np.vstack([region.centre, self.runs[inside][:CANDIDATES], region.points(CANDIDATES, rng)])
        best = pool[self.merits(self.values(pool)).argmin(axis=0)]
        best = self._better(best, region.settled(self._by_polynomials(best), best))
        return self._scanned(self._better(best, region.settled(self._descended(best), best)), rng)

    def _better(self, first: Floats, second: Floats) -> Floats:
        ours, theirs = (self.merits(self.values(unit)).diagonal() for unit in (first, second))
        return np.where((theirs < ours)[:, None], second, first)

    def _by_polynomials(self, unit: Floats) -> Floats:
        """Each input where its own polynomial is lowest, which no local descent would find among many."""
        region, kept = self.region, self.frame.kept
        levels, lowest = np.linspace(region.low, region.high, LEVELS), unit.copy()
        places = self.paths[0].along_inputs(self.frame(levels))[:, : len(kept)].argmin(axis=0)
        lowest[:, kept] = np.take_along_axis(levels[:, kept], places.T, axis=0)
        return lowest

    def _descended(self, unit: Floats) -> Floats:
        """Projected gradients, with Barzilai and Borwein's steps."""
        region, kept = self.region, self.frame.kept
        moving = region.free & ~np.isin(region.space.names, list(region.space.choices))
        width, multipliers = (region.high - region.low) * moving, np.zeros((len(self.paths) - 1, len(unit)))

        def measured(unit: Floats) -> tuple[Floats, Floats, Floats]:
            values, gradients = map(np.array, zip(*(paths.each(self.frame(unit)) for paths in self.paths), strict=True))
            values = (values + self.margins) / self.sizes[:, None]
            duals, gradient = np.maximum(multipliers + PENALTY * values[1:], 0.0), np.zeros(unit.shape)
            weights = np.vstack([np.ones(len(unit)), duals]) / self.sizes[:, None]
            gradient[:, kept] = (np.einsum("qp,qpj->pj", weights, gradients) / self.frame.width)[:, : len(kept)]
            return values[0] + (duals**2).sum(axis=0) / (2 * PENALTY), gradient * width, duals

        for _ in range(MULTIPLIER_ROUNDS if len(multipliers) else 1):
            value, gradient, duals = measured(unit)
            rate = 0.1 / (abs(gradient).max(axis=1) + 1e-300)
            for _ in range(DESCENT_STEPS):
                trial = region.projected(unit - rate[:, None] * gradient * width, moving)
                new_value, new_gradient, new_duals = measured(trial)
                step, is_lower = (trial - unit) / np.where(width > 0, width, 1.0), new_value < value
                curvature = (step * (new_gradient - gradient)).sum(axis=1)
                secant = np.where(curvature > 0, (step**2).sum(axis=1) / np.maximum(curvature, 1e-300), 4 * rate)
                rate = np.minimum(np.where(is_lower, secant, np.minimum(secant, rate / 2)), 1e6)
                unit = np.where(is_lower[:, None], trial, unit)
                gradient = np.where(is_lower[:, None], new_gradient, gradient)
                value, duals = np.where(is_lower, new_value, value), np.where(is_lower, new_duals, duals)
            multipliers = duals
        return unit

    def _scanned(self, unit: Floats, rng: np.random.Generator) -> Floats:
        """Every choice of an input in turn, and the whole values next to its own."""
        region, space = self.region, self.region.space
        for j in rng.permutation(np.flatnonzero(space.is_discrete & region.free))[:SCANNED_INPUTS]:
            inputs, ticks = np.array([j]), space.choices.get(space.names[j])
            if ticks:
                values = space.ticks(j, 0)[:, None, None]
            else:
                values = space.from_unit(unit[:, inputs], inputs) + np.array([[[-1]], [[1]]])
            for value in rng.permutation(values)[:LEVELS]:
                trial = unit.copy()
                trial[:, inputs] = space.to_unit(np.clip(value, space.lower[j], space.upper[j]), inputs)
                unit = self._better(unit, region.settled(trial, unit))
        return unit
