"""What a minimiser lowers, or keeps below 0. Points are on the unit cube."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy import optimize

from tmsk_dist.analysis.optimum.scenarios import in_scenarios
from tmsk_dist.checks import Floats, Ints
from tmsk_dist.emulators.fitting.failures import Success
from tmsk_dist.emulators.surface import Surface, central_differences

NEGLIGIBLE = 0.01  # of a statistic's range over a region: scenarios that differ by less are alike


class Criterion(ABC):
    """It may have several paths, as a posterior has, of which path 0 is the mean. `paths` has one for each point."""

    size: float  # of its changes over the region

    @abstractmethod
    def at(self, unit: Floats, paths: Ints) -> Floats: ...

    @abstractmethod
    def changes(self, unit: Floats, other: Floats, paths: Ints) -> Floats:
        """As `Surface.one_at_a_time`. They only suggest moves, so they may be rough."""

    def with_slopes(self, unit: Floats, paths: Ints) -> tuple[Floats, Floats]:
        return self.at(unit, paths), central_differences(partial(self.changes, paths=paths), unit)

    def every(self, unit: Floats) -> Floats:
        """Of shape (points, paths)."""
        return self.at(unit, np.zeros(len(unit), int))[:, None]


class OfSurfaces(Criterion):
    """A weighted sum of predictions, less a level."""

    def __init__(self, parts: Sequence[tuple[float, Surface]], level: float) -> None:
        self.parts, self.level = parts, level
        self.size = sum(abs(weight) * surface.data.spread() for weight, surface in parts)

    def at(self, unit: Floats, paths: Ints) -> Floats:
        return np.sum([weight * one.predict(unit, mse=False)[0] for weight, one in self.parts], axis=0) - self.level

    def changes(self, unit: Floats, other: Floats, paths: Ints) -> Floats:
        return np.sum([weight * one.one_at_a_time(unit, other) for weight, one in self.parts], axis=0)


def failing(success: Success | None, least: float) -> list[Criterion]:
    """The limit that keeps this share of the usual chance of success, if failures have a region."""
    if success is None or success.surface is None:
        return []
    return [OfSurfaces([(-1.0, success.surface)], -least * success.usual)]


class OfFunction(Criterion):
    def __init__(self, function: Callable[[Floats], Floats], size: float, moving: Ints) -> None:
        self.function, self.size, self.moving = function, size, moving

    def at(self, unit: Floats, paths: Ints) -> Floats:
        return self.function(unit)

    def changes(self, unit: Floats, other: Floats, paths: Ints) -> Floats:
        is_moved, out = np.arange(unit.shape[1]) == np.r_[-1, self.moving][:, None, None], np.zeros(unit.shape)
        values = self.function(np.where(is_moved, other, unit).reshape(-1, unit.shape[1])).reshape(-1, len(unit))
        out[:, self.moving] = (values[1:] - values[0]).T
        return out


class Averaged(Criterion):
    """A weighted mean over a few scenarios of the uncertain `inputs`, plus a shift for each path."""

    def __init__(self, inner: Criterion, inputs: Ints, scenarios: Floats, weights: Floats, shift: Floats) -> None:
        self.inner, self.size, self.inputs = inner, inner.size, inputs
        self.scenarios, self.weights, self.shift = scenarios, weights, shift

    @classmethod
    def matching(
        cls, inner: Criterion, inputs: Ints, scenarios: Floats, values: Floats, statistics: Floats
    ) -> "Averaged":
        """The few of many scenarios that stand for a statistic over all, such as the mean or a quantile.

        Each row of `values` has every scenario, at one point of one path, and has its entry of `statistics`.
        Non-negative least squares keeps no more scenarios than there are rows.
        """
        rows = values - statistics[:, None]
        rows[1:] -= rows[0]  # differences matter most, since a shift mends the level
        spreads = rows.std(axis=1)
        rows = (rows / (spreads[:, None] + 1e-300))[spreads > NEGLIGIBLE * np.ptp(statistics) + 1e-12 * inner.size]
        total = 1.0 + len(rows)  # the weight of the row that makes the weights sum to 1
        rows = np.vstack([rows, np.full(len(scenarios), total)])
        weights = optimize.nnls(rows, np.r_[np.zeros(len(rows) - 1), total], maxiter=50 * len(scenarios))[0]
        return cls(inner, inputs, scenarios[weights > 0], weights[weights > 0] / weights.sum(), np.zeros(1))

    def shifted_to(self, point: Floats, values: Floats) -> "Averaged":
        """The same, with these values of its paths at one point."""
        shift = self.shift + values - self.every(point[None])[0]
        return Averaged(self.inner, self.inputs, self.scenarios, self.weights, shift)

    def at(self, unit: Floats, paths: Ints) -> Floats:
        return self._mean(self.inner.at(self._each(unit), paths.repeat(len(self.weights)))) + self.shift[paths]

    def changes(self, unit: Floats, other: Floats, paths: Ints) -> Floats:
        return self._mean(self.inner.changes(self._each(unit), self._each(other), paths.repeat(len(self.weights))))

    def with_slopes(self, unit: Floats, paths: Ints) -> tuple[Floats, Floats]:
        values, slopes = self.inner.with_slopes(self._each(unit), paths.repeat(len(self.weights)))
        return self._mean(values) + self.shift[paths], self._mean(slopes)

    def every(self, unit: Floats) -> Floats:
        return self._mean(self.inner.every(self._each(unit))) + self.shift

    def _each(self, unit: Floats) -> Floats:
        return in_scenarios(unit, self.inputs, self.scenarios)

    def _mean(self, values: Floats) -> Floats:
        return np.tensordot(self.weights, values.reshape(-1, len(self.weights), *values.shape[1:]), (0, 1))
