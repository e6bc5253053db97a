"""What every fitted surface offers, and the dense steps that they share."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from tmsk_dist.checks import Floats
from tmsk_dist.errors import NumericalError
from tmsk_dist.kriging.data import Data
from tmsk_dist.kriging.factors import DenseFactor
from tmsk_dist.kriging.trend import LeastSquares, Trend

SWAP_VALUES = 1 << 17


class LeftOut(NamedTuple):
    """For each scattered point: its value less the prediction from all other points, and that error's variance."""

    error: Floats
    variance: Floats


class Surface(ABC):
    """The exact posterior of one output. All points are rows of the unit cube."""

    data: Data
    kernel: Any
    trend: Trend
    offset: float
    least_squares: LeastSquares
    weights: Floats  # on the points that the surface treats densely

    @abstractmethod
    def block_size(self, mse: bool) -> int:
        """How many points to take at once."""

    @abstractmethod
    def mean(self, unit: Floats) -> Floats: ...

    @abstractmethod
    def mean_and_mse(self, unit: Floats) -> tuple[Floats, Floats]: ...

    @abstractmethod
    def covariance(self, a: Floats, b: Floats) -> Floats:
        """The posterior covariance, of shape (len(a), len(b))."""

    @abstractmethod
    def kernel_swaps(self, unit: Floats, other: Floats) -> Floats:
        """As `swaps`, without the trend."""

    @property
    @abstractmethod
    def swap_cost(self) -> float:
        """Of one row, roughly in nanoseconds."""

    @property
    @abstractmethod
    def point_values(self) -> int:
        """Roughly how many numbers are held for each point while covariances are taken."""

    @abstractmethod
    def at_data(self) -> Floats:
        """The prediction at every point of the data."""

    @abstractmethod
    def left_out(self) -> LeftOut: ...

    @abstractmethod
    def rescaled(self, factor: float, data: Data) -> "Surface":
        """The posterior under the kernel times `factor`, given these data at the same points."""

    @abstractmethod
    def log_determinant(self) -> float:
        """Of the observations' covariance."""

    def deviance(self) -> float:
        """-2 log of the restricted likelihood, less a constant."""
        fit = self.least_squares
        return self.log_determinant() + fit.log_determinant + float(fit.residual @ fit.residual)

    def trend_at(self, unit: Floats, columns: Floats | None = None) -> Floats:
        columns = self.trend_columns(unit) if columns is None else columns
        return columns @ self.least_squares.coefficients + self.trend.known(unit) + self.offset

    def trend_columns(self, unit: Floats) -> Floats:
        return self.trend.columns(self.data.design.space, unit)

    @property
    def level(self) -> float:
        """The constant part of the trend."""
        return self.offset + float(self.least_squares.coefficients[:1].sum())

    def swaps(self, unit: Floats, other: Floats) -> Floats:
        """Entry (r, j) is what the prediction at row r of `unit` gains when input j alone moves to `other`."""
        out, space, coefficients = np.empty(unit.shape), self.data.design.space, self.least_squares.coefficients
        size = max(1, SWAP_VALUES // max(4 * len(space), len(self.weights), self.data.grid_size // 4))
        for rows in (slice(first, first + size) for first in range(0, len(unit), size)):
            old, new = np.ascontiguousarray(unit[rows]), np.ascontiguousarray(other[rows])
            out[rows] = self.kernel_swaps(old, new) + self.trend.swaps(space, coefficients, old, new)
        return out

    def predict(self, unit: Floats, mse: bool = True) -> Floats:
        """The prediction and, if asked for, the MSE, as the rows of one array."""
        out, size = np.empty((1 + mse, len(unit))), self.block_size(mse)
        for first in range(0, len(unit), size):
            block = unit[first : first + size]
            out[:, first : first + size] = self.mean_and_mse(block) if mse else self.mean(block)
        return out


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


def leave_one_out(factor: DenseFactor, least_squares: LeastSquares, last: int) -> LeftOut:
    """For the `last` rows, which `factor` whitened last of all. The trend is estimated anew for each."""
    if not last:
        return LeftOut(np.empty(0), np.empty(0))
    inverse = linalg.lapack.dtrtri(factor.lower[-last:, -last:], lower=1)[0]
    full = np.einsum("ij,ij->j", inverse, inverse)
    precision = np.maximum(full - ((inverse.T @ least_squares.orthonormal[-last:]) ** 2).sum(axis=1), 1e-14 * full)
    return LeftOut(inverse.T @ least_squares.residual[-last:] / precision, 1 / precision)
