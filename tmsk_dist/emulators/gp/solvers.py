"""Stochastic kriging with a dense kernel: exact on a few thousand points, and through inducing points on any number."""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import linalg

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.factors import DenseFactor
from tmsk_dist.emulators.gp.kernel import WarpedKernel
from tmsk_dist.emulators.gp.one_point import krige_one
from tmsk_dist.emulators.gp.released_kernel import SmoothKernel
from tmsk_dist.emulators.gp.stationary import places, white_changes
from tmsk_dist.emulators.neighbours import members
from tmsk_dist.emulators.surface import BLOCK_VALUES, Arrays, Conditions, LeftOut
from tmsk_dist.emulators.trend import LeastSquares, Trend
from tmsk_dist.emulators.universal import UniversalKriging, factor_covariance, leave_one_out
from tmsk_dist.emulators.warping import powers_of

MOST_EXACT = 5000  # points: a factor of 200 MB, made in about a second
QUICK_EXACT = 1200  # a tenth of a second
MOST_EXACT_VALUES = 3e7  # points times inputs
MOST_INDUCING = 2500
INDUCING_WORK = 1.5e11  # points times inducing points squared: about ten seconds
FEWEST_ROWS = 256  # of a block, for BLAS to run at full speed
RANK_TOLERANCE = 1e-12  # of the prior variance: an inducing point with less left to tell is rounding error
NEGLIGIBLE = 0.03  # of the variance that noise leaves: further inducing points would tell less than this
JITTER = 1e-9  # of the prior variance, so that the weights of single points stay within a double's precision


class DenseKernel(Protocol):
    @property
    def family(self) -> str: ...

    @property
    def variance(self) -> float: ...

    @property
    def active(self) -> Ints: ...

    @property
    def white(self) -> float:
        """The variance of what is unrelated from one point to any other."""

    def embed(self, unit: Floats) -> Any:
        """Points made ready for covariances, with their `place`."""

    def between(self, a: Any, b: Any) -> Floats: ...

    def combined(self, unit: Floats, data: Any, weights: Floats) -> Floats:
        """`between(embed(unit), data) @ weights`."""

    def between_and_combined(self, unit: Floats, a: Any, data: Any, weights: Floats) -> tuple[Floats, Floats]:
        """Both at the cost of one. `a` is `embed(unit)`."""

    def diagonal(self, a: Any) -> Floats: ...

    def changes(self, data: Any, weights: Floats, unit: Floats, other: Floats) -> Floats:
        """As `Surface.one_at_a_time`, for `combined` without the white term."""

    def times(self, factor: float) -> "DenseKernel": ...

    def to_arrays(self) -> Arrays: ...


class Projection(NamedTuple):
    embedded: Any
    explained: Floats  # L^-1 k: a square root of the covariance that the data explain, at a variance of 1
    uncertain: Floats  # and of what the estimated coefficients add


def dense_surface(data: Data, kernel: DenseKernel, trend: Trend, most: int = MOST_EXACT) -> "DenseSurface":
    rows = np.flatnonzero(data.observed)
    if len(rows) <= min(most, exact_limit(data)):
        return DenseSurface(data, kernel, trend)
    count = min(MOST_INDUCING, most // 2, exact_limit(data), int((INDUCING_WORK / len(rows)) ** 0.5))
    rows = np.random.default_rng(0).permutation(rows)[:count]
    points = kernel.embed(data.unit_points(rows))
    prior = kernel.between(points, points)
    factor, order, rank, _ = linalg.lapack.dpstrf(prior, tol=RANK_TOLERANCE * prior.diagonal().max(), lower=True)
    # Noise leaves k coefficients a variance of about k / n times its own. The last half of the pivots are too hopeful.
    unresolved = np.arange(rank) * np.quantile(data.noise[data.observed], 0.1) / data.observed.sum()
    enough = np.flatnonzero(factor.diagonal()[:rank] ** 2 - kernel.white < NEGLIGIBLE * unresolved)
    kept = enough[(enough > 0) & (enough < count // 2)].min(initial=rank)
    return InducedSurface(data, kernel, trend, rows[order[:kept] - 1])


def most_exact(conditions: Conditions) -> int:
    return QUICK_EXACT if conditions.quick else MOST_EXACT


def exact_limit(data: Data) -> int:
    return min(MOST_EXACT, int(MOST_EXACT_VALUES / len(data.space)))


def dense_from_arrays(data: Data, arrays: Arrays) -> "DenseSurface":
    kind = WarpedKernel if "table" in arrays else SmoothKernel
    parts = data, kind.from_arrays(arrays), Trend.from_arrays(arrays)
    return InducedSurface(*parts, arrays["inducing"]) if "inducing" in arrays else DenseSurface(*parts)


class DenseSurface(UniversalKriging):
    def __init__(self, data: Data, kernel: DenseKernel, trend: Trend) -> None:
        self._condition_on(np.flatnonzero(data.observed), data, kernel, trend)
        self._factorise(data.noise[data.observed])
        self._solve(trend.system_columns(data)[data.observed])

    def to_arrays(self) -> Arrays:
        return super().to_arrays() | self.kernel.to_arrays()

    def block_size(self, mse: bool) -> int:
        return max(64 if mse else 16, BLOCK_VALUES // max(len(self.weights), len(self.space)))

    def mean(self, unit: Floats) -> Floats:
        return self._size**2 * self._shape.combined(unit, self.points, self.weights) + self.trend_at(unit)

    def mean_and_mse(self, unit: Floats) -> tuple[Floats, Floats]:
        cross, mean = self._with_data(unit, embedded := self.kernel.embed(unit))
        _, explained, uncertain = self._projected(unit, embedded, cross)
        mse = self._residual_variance(embedded, explained) + np.einsum("ij,ij->i", uncertain, uncertain)
        return mean, np.maximum(mse, 0.0)

    def at_point(self, unit: Floats, mse: bool) -> tuple[float, float]:
        if self._one_point is None:
            return super().at_point(unit, mse)
        (*arguments, triangle), size = self._one_point, self._size
        mean, variance, explained = krige_one(unit, places(unit), mse, *arguments)
        of_trend = (1 - size * explained) / triangle
        return size * size * mean + self._level, max(size * size * variance + of_trend * of_trend, 0.0) * mse

    @cached_property
    def _level(self) -> float:
        return self.level

    @cached_property
    def _one_point(self) -> tuple[Any, ...] | None:
        """For `krige_one`, which knows the default fit's surfaces; and last the constant's whitened length."""
        kernel, points, trend = self._shape, self.points, self.trend
        if type(self) is not DenseSurface or not isinstance(kernel, WarpedKernel) or kernel.bump:
            return None
        is_constant = trend.is_default and not trend.terms and trend.slopes is None and trend.monomials is None
        if kernel.effects is None or kernel.loadings is None or not is_constant or not len(kernel.active):
            return None
        arrays = (
            *(powers_of(kernel.table), kernel.loadings, kernel.shares, np.sqrt(kernel.effects).ravel()),
            *(points.coordinates.T, (points.coordinates**2).sum(axis=1), points.place, points.features.T),
            *(self.weights, self.weights @ points.features, self._factor.lower.T, self._whitened[:, 1]),
        )
        floats = (np.require(array, float, ["C", "W"]) for array in arrays)
        return np.array(kernel.active, np.int64), *floats, self.least_squares.triangle.item()

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_one_point"}

    def covariance(self, a: Floats, b: Floats) -> Floats:
        left = self._project(a)
        right = left if b is a else self._project(b)
        prior = self._shape.between(left.embedded, right.embedded)
        return self._size**2 * (prior - left.explained.T @ right.explained) + left.uncertain @ right.uncertain.T

    def kernel_changes(self, unit: Floats, other: Floats) -> Floats:
        out = self.kernel.changes(self.points, self.weights, unit, other)
        if self.space.is_discrete.all():  # only then does a change land on a point of the data
            out += self.kernel.white * white_changes(self.points.place, self.weights, unit, other)
        return out

    @property
    def change_cost(self) -> float:
        return 35.0 * len(self.weights) * (len(self.kernel.active) + 2) + 400 * len(self.space)

    @property
    def point_values(self) -> int:
        return len(self.weights) + 3 * len(self.space)

    def left_out(self) -> LeftOut:
        error, variance = leave_one_out(self._factor, self.least_squares, len(self.data.scattered), self.data.groups)
        return LeftOut(error * self._size, variance * self._size**2)

    def rescaled(self, factor: float, data: Data) -> "DenseSurface":
        return DenseSurface(data, self.kernel.times(factor), self.trend)

    def _condition_on(self, rows: Ints, data: Data, kernel: DenseKernel, trend: Trend) -> None:
        self.data, self.kernel, self.trend, self.offset = data, kernel, trend, trend.offset(data)
        self.family, self.points = kernel.family, kernel.embed(data.unit_points(rows))

    def _factorise(self, noise: Floats) -> None:
        """At a variance of 1. The kernel's can be thousands of times the outputs', so a matrix that held their unit
        would round differently for each, by a visible part of a small MSE."""
        self._shape, self._size = replace(self.kernel, variance=1.0), self.kernel.variance**0.5
        self._factor = factor_covariance(self._shape.between(self.points, self.points), noise / self._size**2)

    def _solve(self, columns: Floats) -> None:
        self._whitened = self._factor.whiten(columns) / self._size
        self.least_squares = LeastSquares(self._whitened)
        residual = self.least_squares.residual / self._size
        self.weights = linalg.solve_triangular(self._factor.lower, residual, lower=True, trans="T")

    def _with_data(self, unit: Floats, embedded: Any) -> tuple[Floats, Floats]:
        """The prior covariances with what it is conditioned on, at a variance of 1; and the mean."""
        cross, kriged = self._shape.between_and_combined(unit, embedded, self.points, self.weights)
        return cross, self._size**2 * kriged + self.trend_at(unit)

    def _residual_variance(self, embedded: Any, explained: Floats) -> Floats:
        return self._size**2 * (self._shape.diagonal(embedded) - np.einsum("ij,ij->j", explained, explained))

    def _project(self, unit: Floats) -> Projection:
        return self._projected(unit, embedded := self.kernel.embed(unit), self._with_data(unit, embedded)[0])

    def _projected(self, unit: Floats, embedded: Any, cross: Floats) -> Projection:
        explained = self._factor.whiten(cross.T)
        trend = self.least_squares.whiten(self.trend_columns(unit) - self._size * explained.T @ self._whitened[:, 1:])
        return Projection(embedded, explained, trend)


class InducedSurface(DenseSurface):
    """Every point counts, through its covariances with the inducing ones; what those leave out of it counts as noise.

    This is Snelson and Ghahramani's FITC. Its cost is linear in the points, which it takes a block at a time.
    """

    def __init__(self, data: Data, kernel: DenseKernel, trend: Trend, inducing: Ints) -> None:
        self._condition_on(inducing, data, kernel, trend)
        self.inducing, count = inducing, len(inducing)
        self._factorise(np.zeros(count))
        columns, rows = trend.system_columns(data), np.flatnonzero(data.observed)
        gram = np.diag(np.r_[np.ones(count), np.zeros(columns.shape[1])]).T
        size = max(FEWEST_ROWS, BLOCK_VALUES // max(count, len(data.space)))
        for block in np.array_split(rows, 1 + len(rows) // size):
            embedded = kernel.embed(data.unit_points(block))
            explained = self._factor.whiten(self._shape.between(embedded, self.points).T)
            noise = self._fitc_noise(data.noise[block], embedded, explained)
            scaled = np.empty((len(gram), len(block)), order="F")
            np.multiply(explained, self._size / np.sqrt(noise), out=scaled[:count])
            scaled[count:] = columns[block].T / np.sqrt(noise)
            gram = linalg.blas.dsyrk(1.0, scaled, 1.0, gram, overwrite_c=True)
        gram = np.triu(gram) + np.triu(gram, 1).T
        self._posterior = DenseFactor(gram[:count, :count].copy())
        self._whitened = self._posterior.whiten(gram[:count, count:])
        values, vectors = np.linalg.eigh(gram[count:, count:] - self._whitened.T @ self._whitened)
        self.least_squares = LeastSquares((vectors * np.sqrt(np.maximum(values, 0.0))).T)
        self.weights = self._whitened @ self.least_squares.mix / self._size
        for factor in (self._posterior, self._factor):
            self.weights = linalg.solve_triangular(factor.lower, self.weights, lower=True, trans="T")

    def to_arrays(self) -> Arrays:
        return super().to_arrays() | {"inducing": self.inducing}

    def left_out(self) -> LeftOut:
        data = self.data
        rows = data.grid_size + data.checked_rows()
        (error, variance), size = np.empty((2, len(rows))), self.block_size(True)
        for block in (slice(first, first + size) for first in range(0, len(rows), size)):
            unit = data.unit_points(rows[block])
            embedded, explained, uncertain = self._project(unit)
            noise = self._fitc_noise(data.noise[rows[block]], embedded, explained)
            kept = np.maximum(1 - np.einsum("ij,ij->i", uncertain, uncertain) / noise, JITTER)  # one less the leverage
            error[block], variance[block] = (data.y[rows[block]] - self.mean(unit)) / kept, noise / kept
        checked = data.checked_rows()
        for group in [] if data.groups is None else members(data.groups):
            if (is_checked := np.isin(group, checked, assume_unique=True)).any():
                places = np.searchsorted(checked, group[is_checked])
                error[places], variance[places] = np.array(self._without(data.grid_size + group))[:, is_checked]
        return LeftOut(error, variance)

    def _without(self, rows: Ints) -> LeftOut:
        """The errors at these rows when all of them are left out: (I - H)^-1 times their residuals, for leverages H."""
        unit = self.data.unit_points(rows)
        embedded, explained, uncertain = self._project(unit)
        deviation = np.sqrt(self._fitc_noise(self.data.noise[rows], embedded, explained))
        vectors, values, _ = np.linalg.svd(uncertain / deviation[:, None], full_matrices=False)
        gain = 1 / np.maximum(1 - values**2, JITTER**2) - 1
        residual = (self.data.y[rows] - self.mean(unit)) / deviation
        error = residual + vectors @ (gain * (vectors.T @ residual))
        return LeftOut(deviation * error, deviation**2 * (1 + vectors**2 @ gain))

    def rescaled(self, factor: float, data: Data) -> "InducedSurface":
        return InducedSurface(data, self.kernel.times(factor), self.trend, self.inducing)

    def _fitc_noise(self, noise: Floats, embedded: Any, explained: Floats) -> Floats:
        return (
            noise
            + np.maximum(self._residual_variance(embedded, explained), 0.0)
            + JITTER * self.kernel.diagonal(embedded)
        )

    def _projected(self, unit: Floats, embedded: Any, cross: Floats) -> Projection:
        explained = self._factor.whiten(cross.T)
        uncertain = self._size * self._posterior.whiten(explained)
        trend = self.least_squares.whiten(self.trend_columns(unit) - uncertain.T @ self._whitened[:, 1:])
        return Projection(embedded, explained, np.hstack([uncertain.T, trend]))
