"""What some runs say of one cost or limit: a Gaussian process of all inputs, and its statistic over the uncertain."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from tmsk_dist.analysis.optimum.criteria import Averaged, Criterion
from tmsk_dist.analysis.optimum.scenarios import Scenarios
from tmsk_dist.analysis.optimum.trust_region import TrustRegion
from tmsk_dist.checks import Floats, Ints
from tmsk_dist.emulators.fitting.noise_model import NoiseModel, fit_noise, residual_squares
from tmsk_dist.emulators.fitting.noise_shape import fit_shape
from tmsk_dist.emulators.gp.of_runs import RunProcess, Sample
from tmsk_dist.emulators.one_hot import OneHotEncoding
from tmsk_dist.emulators.transformed import Transform
from tmsk_dist.strategies.optimum.objective import Objective, Quantity

FITTED = (300, 800)  # runs that set the parameters: six for each input, within these
PROBES = 3  # points of a region, and draws at its centre, at which a few scenarios must stand for all
UNBOUNDED = (-np.inf, np.inf)


class Seen(NamedTuple):
    """Runs."""

    points: Floats  # on the unit cube
    quantities: list[Quantity]
    streams: Ints

    def of(self, rows: Ints) -> "Seen":
        return Seen(self.points[rows], [quantity.of(rows) for quantity in self.quantities], self.streams[rows])

    @property
    def table(self) -> Floats:
        """A column for each quantity."""
        return np.column_stack([quantity.y for quantity in self.quantities])


class Frame:
    """From the unit cube to a model's, which just holds a region and some runs. Choices are one-hot encoded."""

    def __init__(self, region: TrustRegion, unit: Floats, uncertain: Ints) -> None:
        ends = np.array([region.low, region.high])
        ends[:, uncertain] = [[0.0], [1.0]]
        self.one_hot = OneHotEncoding(region.space)
        self.kept, corners = self.one_hot.kept, self.one_hot(np.vstack([unit, ends]))
        low, high = corners.min(axis=0), corners.max(axis=0)
        low[len(self.kept) :], high[len(self.kept) :] = 0.0, 1.0
        self.middle, self.width = (low + high) / 2, np.where(high > low, high - low, 1.0)

    def __call__(self, unit: Floats) -> Floats:
        return (0.5 + ((self.one_hot(unit) if self.one_hot.inputs else unit) - self.middle) / self.width).clip(0.0, 1.0)

    def slopes(self, on_unit_cube: Floats) -> Floats:
        one_hot = (0, len(self.width) - len(self.kept))
        return np.pad(on_unit_cube[:, self.kept], ((0, 0), one_hot), constant_values=np.nan) * self.width

    def by_input(self, columns: Floats, d: int) -> Floats:
        """With 0 for an input that has no column of its own."""
        out = np.zeros((len(columns), d))
        out[:, self.kept] = columns[:, : len(self.kept)]
        return out


class Belief(Criterion):
    """As a criterion it is one scenario's mean: in the output's units, or for a chance on the process's own scale."""

    def __init__(
        self,
        objective: Objective,
        seen: Seen,
        k: int,
        frame: Frame,
        start: Floats,
        is_noisy: bool,
        temperature: Floats,
        rng: np.random.Generator,
    ) -> None:
        """Of quantity `k`. Path 0 must have no temperature."""
        seen = seen.of(np.flatnonzero(~np.isnan(seen.quantities[k].y)))
        self.objective, self.frame, self.rng = objective, frame, rng
        y, self.chance, least_variance, slopes, is_exact = seen.quantities[k]
        is_noisy &= not is_exact
        sample = Sample(frame(seen.points), y, seen.streams, None if slopes is None else frame.slopes(slopes))
        fitted = int(np.clip(6 * len(objective.space), *FITTED))
        # A warp keeps quantiles, but would move a mean over noise.
        is_quantile = self.chance is not None
        tames = is_quantile or not len(objective.uncertain)  # a mean over uncertain inputs may hang on its far values
        has_floor = not least_variance  # on the noise; a flag's limit has its own, and both would widen its margin
        self.process = RunProcess(sample, start, fitted, is_noisy, is_quantile or not is_noisy, tames, has_floor)
        self.paths, self._scores = self.process.paths(temperature, rng), temperature * rng.normal(size=len(temperature))
        self.size = float(np.subtract(*np.quantile(y, [0.84, 0.16]))) / 2 or float(y.std()) or abs(y[0]) or 1.0
        self._level, self._shift = 0.0, self._scores * (least_variance / len(y)) ** 0.5
        if self.chance is not None:
            self.size, self._level = 1.0, float(self.process.scaled(np.zeros(1))[0])
        elif is_noisy and self.process.taming:  # where the mean is ordinary, far runs are noise, and count towards it
            mean = self.every(seen.points)[:, 0]
            self._shift += (y - mean)[mean <= max(self.process.taming.low, mean.min())].mean()

    def at(self, unit: Floats, paths: Ints) -> Floats:
        return self._linked(self.paths.each(self.frame(unit), paths, has_slopes=False)[0]) + self._shift[paths]

    def with_slopes(self, unit: Floats, paths: Ints) -> tuple[Floats, Floats]:
        values, slopes = self.paths.each(self.frame(unit), paths)
        slopes *= self.process.stretch(values)[:, None] if self.chance is None else 1.0
        return self._linked(values) + self._shift[paths], self.frame.by_input(slopes / self.frame.width, unit.shape[1])

    def changes(self, unit: Floats, other: Floats, paths: Ints) -> Floats:
        """Those of the additive effects, whose lowest points no local descent would find among many inputs."""
        before, after = self.paths.effects(np.array([self.frame(unit), self.frame(other)]), paths)
        return self.size * self.frame.by_input(after - before, unit.shape[1])

    def every(self, unit: Floats) -> Floats:
        return self._linked(self.paths.every(self.frame(unit))) + self._shift

    def scatter(self, point: Floats) -> float:
        """The standard deviation of a run there, less what shifts its whole stream."""
        if self.chance is not None:
            return self.process.scatter**0.5
        return float(self.process.stretch(self.paths.every(self.frame(point[None]))[0])[0] * self.process.scatter**0.5)

    def statistics(self, unit: Floats) -> Floats:
        """Over the uncertain inputs and the noise, of shape (points, paths)."""
        if self._is_plain:
            return self.every(unit)
        return np.array([self._in_scenarios(point)[1] for point in unit]).reshape(len(unit), len(self._scores))

    def criterion(self, region: TrustRegion) -> Criterion:
        """A quick stand-in for the statistics in a region, which is exact at its centre."""
        if self._is_plain:
            return self
        values, statistics = zip(
            *map(self._in_scenarios, [region.centre, *region.points(PROBES, self.rng)]), strict=True
        )
        rows = np.vstack([np.array(values)[..., 0], values[0].T[-PROBES:]])
        targets = np.r_[np.array(statistics)[:, 0], statistics[0][-PROBES:]]
        few = Averaged.matching(self, self.objective.uncertain, self._scenarios.unit, rows, targets)
        return few.shifted_to(region.centre, statistics[0])

    @property
    def _is_plain(self) -> bool:
        return self.chance is None and not len(self.objective.uncertain)

    def _linked(self, scaled: Floats) -> Floats:
        return self.process.in_units(scaled) if self.chance is None else scaled - self._level

    def _in_scenarios(self, point: Floats) -> tuple[Floats, Floats]:
        """Each path in each scenario, and each path's statistic."""
        scenarios = self._scenarios
        runs = values = self.every(unit := scenarios.at(point))
        doubt = 0.0
        if self.chance is not None:
            mean = values[:, 0] + self._level
            noise = self._noise.runs(mean, scenarios.normal[:, 0], self.frame(unit), UNBOUNDED) - mean
            runs = values + noise[:, None]
            # The chance is a mean over the runs' errors, of the share of the scenarios that each would take past.
            shares = np.searchsorted(np.sort(values[:, 0]), scenarios.statistic(runs[:, 0]) - noise) / len(noise)
            levels = 1 - self.chance + np.array([-1, 1]) * shares.std() / len(self.process.y) ** 0.5
            doubt = np.ptp(np.quantile(runs[:, 0], levels.clip(0, 1))) / 2
        return values, scenarios.statistic(runs) + self._scores * np.hypot(doubt, scenarios.error(runs[:, 0]))

    @cached_property
    def _scenarios(self) -> Scenarios:
        return Scenarios.of(self.objective.space, self.objective.uncertain, self.chance, normals=1)

    @cached_property
    def _noise(self) -> NoiseModel:
        """It depends on the mean alone. A choice among the inputs would change each round, and the tail with it."""
        process, (error, variance) = self.process, self.process.left_out()
        error, mean, every = error * np.sqrt(process.noise / variance), process.y - error, np.ones(len(error))
        none = process.unit[:, :0]
        model = fit_noise([residual_squares(error, every, 1.0, mean, none)], Transform())
        shape = fit_shape(mean + error, mean, model(mean, none), none, UNBOUNDED) if model.size else None
        return NoiseModel(model.size, model.form, model.shift, model.regression, shape)
