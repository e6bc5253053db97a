"""Exact stochastic kriging by a dense factorisation, for the smooth kernel on a few thousand points."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from tmsk_dist.checks import Floats
from tmsk_dist.kriging.data import Data
from tmsk_dist.kriging.smooth.smooth_changes import smooth_changes, white_changes
from tmsk_dist.kriging.smooth.smooth_kernel import Embedded, SmoothKernel
from tmsk_dist.kriging.surface import BLOCK_VALUES, Arrays, LeftOut
from tmsk_dist.kriging.trend import LeastSquares, Trend
from tmsk_dist.kriging.universal import UniversalKriging, factor_covariance, leave_one_out


class Seen(NamedTuple):
    embedded: Embedded
    learnt: Floats  # a square root of what the data take from the covariance, over `_unit`
    trend: Floats  # and of what the trend adds


class SmoothSurface(UniversalKriging):
    family = "smooth"
    # The variance in units of which the covariance is factorised. The kernel's can be thousands of times the
    # outputs', so a matrix that held their unit would round differently for each, by a visible part of a small MSE.
    _unit = 1.0

    def __init__(self, data: Data, kernel: SmoothKernel, trend: Trend) -> None:
        self.data, self.kernel, self.trend, self.offset = data, kernel, trend, trend.offset(data)
        rows = np.flatnonzero(data.observed)
        self._points = kernel.embed(data.unit_points(rows))
        self._unit = float(kernel.variance) or 1.0
        covariance, size = self._shape.between(self._points, self._points), np.sqrt(self._unit)
        self._factor = factor_covariance(covariance, data.noise[rows] / self._unit)
        self._whitened = self._factor.whiten(trend.system_columns(data)[rows]) / size
        self.least_squares = LeastSquares(self._whitened)
        residual = self.least_squares.residual / size
        self.weights = linalg.solve_triangular(self._factor.lower, residual, lower=True, trans="T")

    def to_arrays(self) -> Arrays:
        return super().to_arrays() | {"scale": self.kernel.relevance, "shape": self.kernel.packed()}

    @classmethod
    def from_arrays(cls, data: Data, arrays: Arrays) -> "SmoothSurface":
        kernel = SmoothKernel.unpacked(arrays["scale"], arrays["shape"], arrays["variance"])
        return cls(data, kernel, Trend.from_arrays(arrays))

    def block_size(self, mse: bool) -> int:
        return max(16, BLOCK_VALUES // max(len(self.weights), len(self.space)))

    def mean(self, unit: Floats) -> Floats:
        return self._mean(unit, self.kernel.between(self.kernel.embed(unit), self._points))

    def mean_and_mse(self, unit: Floats) -> tuple[Floats, Floats]:
        (embedded, learnt, trend), prior = self._see(unit)
        left = self._shape.own(embedded) - np.einsum("ij,ij->j", learnt, learnt)
        mse = self._unit * left + np.einsum("ij,ij->i", trend, trend)
        return self._mean(unit, prior), np.maximum(mse, 0.0)

    def covariance(self, a: Floats, b: Floats) -> Floats:
        left = self._see(a)[0]
        right = left if b is a else self._see(b)[0]
        prior = self._shape.between(left.embedded, right.embedded)
        return self._unit * (prior - left.learnt.T @ right.learnt) + left.trend @ right.trend.T

    def kernel_changes(self, unit: Floats, other: Floats) -> Floats:
        out = smooth_changes(self.kernel, self._points, self.weights, unit, other)
        if self.space.is_discrete.all():  # only then does a change land on a point of the data
            out += white_changes(self.kernel, self._points, self.weights, unit, other)
        return out

    @property
    def change_cost(self) -> float:
        d, near = len(self.space), len(self._points.points.near)
        return 35.0 * len(self.weights) * (len(self.kernel.active) + 2) + d * (400 + 12 * near * (d < 30))

    @property
    def point_values(self) -> int:
        return len(self.weights) + 3 * len(self.space)

    def left_out(self) -> LeftOut:
        error, variance = leave_one_out(self._factor, self.least_squares, len(self.data.scattered))
        return LeftOut(error * np.sqrt(self._unit), variance * self._unit)

    def rescaled(self, factor: float, data: Data) -> "SmoothSurface":
        return SmoothSurface(data, self.kernel.times(factor), self.trend)

    def log_determinant(self) -> float:
        return self._factor.log_determinant() + len(self.weights) * float(np.log(self._unit))

    @property
    def _shape(self) -> SmoothKernel:
        return replace(self.kernel, variance=self.kernel.variance / self._unit)

    def _mean(self, unit: Floats, prior: Floats) -> Floats:
        return prior @ self.weights + self.trend_at(unit)

    def _see(self, unit: Floats) -> tuple[Seen, Floats]:
        embedded = self.kernel.embed(unit)
        prior = self._shape.between(embedded, self._points)
        learnt = self._factor.whiten(prior.T)
        explained = np.sqrt(self._unit) * (learnt.T @ self._whitened[:, 1:])
        prior *= self._unit
        return Seen(embedded, learnt, self.least_squares.whiten(self.trend_columns(unit) - explained)), prior
