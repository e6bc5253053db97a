"""Gradient-enhanced kriging: the Gaussian process, conditioned on partial derivatives too (Morris and others, 1993)."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.gp.kernel import WarpedKernel
from tmsk_dist.emulators.gp.posterior import JITTER
from tmsk_dist.emulators.gp.solvers import DenseSurface
from tmsk_dist.emulators.gp.stationary import stationary
from tmsk_dist.emulators.gradients.readings import Readings, along_tangents, covariances, profiles
from tmsk_dist.emulators.surface import BLOCK_VALUES, SMALL_STEP, Arrays, LeftOut
from tmsk_dist.emulators.trend import Trend
from tmsk_dist.emulators.universal import factor_covariance, leave_one_out

PREFIX = "derivative_"


class Derivatives(NamedTuple):
    point: Ints  # among those of the data that are observed, in order
    input: Ints
    value: Floats
    noise: Floats


class EnhancedSurface(DenseSurface):
    kernel: WarpedKernel
    _shape: WarpedKernel

    def __init__(self, data: Data, kernel: WarpedKernel, trend: Trend, derivatives: Derivatives) -> None:
        rows, self.derivatives = np.flatnonzero(data.observed), derivatives
        self._condition_on(rows, replace(data, slopes=None), kernel, trend)
        readings = Readings(data.unit_points(rows), derivatives.point, derivatives.input)
        stencil = kernel.embed(readings.stencil())
        # The grid's readings come first, since only the last ones can be left out.
        self._owner, n = readings.owner, len(rows)
        self._order = np.argsort(self._owner, kind="stable")
        self._tangents, self._features = readings.tangents(stencil.coordinates), readings.of(stencil.features)
        self._shape, self._size = replace(kernel, variance=1.0), kernel.variance**0.5
        prior = self._prior()
        noise = np.r_[data.noise[rows] / kernel.variance, derivatives.noise / kernel.variance]
        noise[n:] += JITTER * prior.diagonal()[n:]
        self._factor = factor_covariance(prior[np.ix_(self._order, self._order)], noise[self._order])
        of_trend = readings.of(trend.columns(data.space, readings.stencil()))[n:]
        columns = np.vstack([trend.system_columns(data)[rows], np.column_stack([derivatives.value, of_trend])])
        self._solve(columns[self._order])
        weights = self.weights[np.argsort(self._order)] * kernel.variance
        self.on_values, self.on_features = weights[:n], weights @ self._features
        np.add.at(on_tangents := np.zeros_like(self.points.coordinates), self._owner, weights[:, None] * self._tangents)
        self.on_tangents = on_tangents

    def to_arrays(self) -> Arrays:
        return super().to_arrays() | {PREFIX + name: array for name, array in self.derivatives._asdict().items()}

    @classmethod
    def from_arrays(cls, data: Data, arrays: Arrays) -> "EnhancedSurface":
        derivatives = Derivatives(*(arrays[PREFIX + name] for name in Derivatives._fields))
        return cls(data, WarpedKernel.from_arrays(arrays), Trend.from_arrays(arrays), derivatives)

    def rescaled(self, factor: float, data: Data) -> "EnhancedSurface":
        return EnhancedSurface(
            data,
            self.kernel.times(factor),
            self.trend,
            self.derivatives._replace(noise=factor * self.derivatives.noise),
        )

    def block_size(self, mse: bool) -> int:
        return super().block_size(mse) if mse else max(16, BLOCK_VALUES // (4 * len(self.on_values)))

    def mean(self, unit: Floats) -> Floats:
        return self._mean(unit, self.kernel.embed(unit))

    def _mean(self, unit: Floats, embedded: Any) -> Floats:
        """A point's derivatives act as one, so this costs no more than it would without them."""
        points = self.points
        plain = self._shape.without_effects(embedded, points) @ self.on_values
        along = along_tangents(points.coordinates, self.on_tangents, np.arange(len(points.place)), embedded.coordinates)
        tilts = np.einsum("ij,ji->i", self._first_derivative(embedded.coordinates), along)
        return plain + 2 * tilts + embedded.features @ self.on_features + self.trend_at(unit)

    def kernel_changes(self, unit: Floats, other: Floats) -> Floats:
        out, here, points = np.zeros(unit.shape), self.kernel.embed(unit), self.points.coordinates
        profile, before = self._profile(here.coordinates), self.mean(unit) - self.trend_at(unit)
        along = along_tangents(points, self.on_tangents, np.arange(len(points)), here.coordinates).T
        radial = 2 * profile[1] * self.on_values + 4 * profile[2] * along
        slope = radial.sum(axis=1)[:, None] * here.coordinates - radial @ points - 2 * profile[1] @ self.on_tangents
        for j in np.flatnonzero((unit != other).any(axis=0)):
            there = self.kernel.embed(moved := np.where(np.arange(unit.shape[1]) == j, other, unit))
            out[:, j] = np.einsum("ij,ij->i", slope, there.coordinates - here.coordinates)
            out[:, j] += (there.features - here.features) @ self.on_features
            if (is_far := abs(other[:, j] - unit[:, j]) > SMALL_STEP).any():
                out[is_far, j] = self.mean(moved[is_far]) - self.trend_at(moved[is_far]) - before[is_far]
        return out

    def left_out(self) -> LeftOut:
        """A run is left out with all of its derivatives."""
        data, owner = self.data, self._owner[self._order]
        owner = owner[owner >= (first := len(self.on_values) - len(data.scattered))] - first
        groups = owner if data.groups is None else data.groups[owner]
        error, variance = leave_one_out(self._factor, self.least_squares, len(owner), groups)
        values = np.searchsorted(owner, data.checked_rows())
        return LeftOut(error[values] * self._size, variance[values] * self._size**2)

    def _prior(self) -> Floats:
        points, n = self.points.coordinates, len(self.points.place)
        profile, along = self._profile(points), along_tangents(points, self._tangents, self._owner, points)
        prior, size = self._features @ self._features.T, max(1, BLOCK_VALUES // len(self._owner))
        for rows in (slice(first, first + size) for first in range(0, len(prior), size)):
            prior[rows] += covariances(profile, along, self._tangents, self._owner, rows)
        prior[:n, :n] = self._shape.between(self.points, self.points)
        return prior

    def _with_data(self, unit: Floats, embedded: Any) -> tuple[Floats, Floats]:
        n, owner = len(self.points.place), self._owner
        along = along_tangents(self.points.coordinates, self._tangents[n:], owner[n:], embedded.coordinates).T
        slopes = 2 * self._first_derivative(embedded.coordinates)[:, owner[n:]] * along
        slopes += embedded.features @ self._features[n:].T
        return np.hstack([self._shape.between(embedded, self.points), slopes])[:, self._order], self._mean(
            unit, embedded
        )

    def _profile(self, coordinates: Floats) -> Floats:
        gaussian, matern = profiles(coordinates, self.points.coordinates)
        return self.kernel.shares[0] * gaussian[:3] + self.kernel.shares[1] * matern[:3]

    def _first_derivative(self, coordinates: Floats) -> Floats:
        gaussian, _, decay = stationary(coordinates, self.points.coordinates)
        return -0.5 * self.kernel.shares[0] * gaussian - 1.5 * self.kernel.shares[1] * decay
