"""Universal kriging, a trend plus a kernel: what the exact surfaces share."""

from abc import abstractmethod

import numpy as np
from scipy import linalg

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.emulators.factors import DenseFactor
from tmsk_dist.emulators.neighbours import members
from tmsk_dist.emulators.surface import Arrays, LeftOut, Surface
from tmsk_dist.emulators.trend import LeastSquares, Trend
from tmsk_dist.errors import NumericalError

CHANGE_VALUES = 1 << 17  # stay in the processor's cache


class UniversalKriging(Surface):
    trend: Trend
    offset: float
    least_squares: LeastSquares
    weights: Floats  # on the points that the surface treats densely

    @abstractmethod
    def kernel_changes(self, unit: Floats, other: Floats) -> Floats:
        """As `one_at_a_time`, without the trend."""

    def trend_at(self, unit: Floats, columns: Floats | None = None) -> Floats:
        columns = self.trend_columns(unit) if columns is None else columns
        return columns @ self.least_squares.coefficients + self.trend.known(unit) + self.offset

    def trend_columns(self, unit: Floats) -> Floats:
        return self.trend.columns(self.space, unit)

    @property
    def level(self) -> float:
        return self.offset + float(self.least_squares.coefficients[:1].sum())

    def one_at_a_time(self, unit: Floats, other: Floats) -> Floats:
        out, space, coefficients = np.empty(unit.shape), self.space, self.least_squares.coefficients
        size = max(1, CHANGE_VALUES // max(4 * len(space), len(self.weights), self.data.grid_size // 4))
        for rows in (slice(first, first + size) for first in range(0, len(unit), size)):
            old, new = np.ascontiguousarray(unit[rows]), np.ascontiguousarray(other[rows])
            out[rows] = self.kernel_changes(old, new) + self.trend.one_at_a_time(space, coefficients, old, new)
        return out

    def to_arrays(self) -> Arrays:
        return self.trend.to_arrays() | {"kernel": self.family, "mean": self.level, "variance": self.kernel.variance}


def factor_covariance(covariance: Floats, noise: Floats) -> DenseFactor:
    """Factorise covariance + diag(noise), with the least jitter that rounding error calls for."""
    if not np.isfinite(covariance).all():
        raise NumericalError("The kernel's covariances overflow at the scattered points; use a smaller scale.")
    size = abs(covariance.diagonal()).max(initial=0.0)
    for jitter in (0.0, 1e-14, 1e-12, 1e-10):
        try:
            return DenseFactor(covariance + np.diag(noise + jitter * size))
        except NumericalError:
            continue
    raise NumericalError("The scattered points' covariance is singular; give them some noise, or leave out the kernel.")


def leave_one_out(factor: DenseFactor, least_squares: LeastSquares, last: int, groups: Ints | None) -> LeftOut:
    """For the `last` rows, which `factor` whitened last of all. The trend is estimated anew for each."""
    if not last:
        return LeftOut(np.empty(0), np.empty(0))
    inverse = linalg.lapack.dtrtri(factor.lower[-last:, -last:], lower=1)[0]
    full = np.einsum("ij,ij->j", inverse, inverse)
    precision = np.maximum(full - ((inverse.T @ least_squares.orthonormal[-last:]) ** 2).sum(axis=1), 1e-14 * full)
    error, variance = inverse.T @ least_squares.residual[-last:] / precision, 1 / precision
    for rows in [] if groups is None else members(groups):
        # With B these columns less their trend, the group's errors are (B'B)^-1 B' residual (Ginsbourger and Schaerer).
        columns = np.pad(inverse[:, rows], ((len(least_squares.residual) - last, 0), (0, 0)))
        columns -= least_squares.orthonormal @ (least_squares.orthonormal.T @ columns)
        left, values, right = np.linalg.svd(columns, full_matrices=False)
        root = right.T / np.maximum(values, 1e-9 * values[0])
        error[rows], variance[rows] = root @ (left.T @ least_squares.residual), (root**2).sum(axis=1)
    return LeftOut(error, variance)
