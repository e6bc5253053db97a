"""Exact stochastic kriging with a tensor Markov kernel: sparse on the grid, then one Schur complement for the
scattered points.

The MSE is a sum of three parts that cannot cancel: the variance that the grid's basis leaves unresolved, the
surpluses' posterior variance, and the trend's. Scattered points then take their share off.
"""

import copy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from tmsk_dist.checks import Floats, require_memory
from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.markov.basis import Basis
from tmsk_dist.emulators.markov.covariance import Warped, excess_covariance, excess_variance
from tmsk_dist.emulators.markov.families import family_of, kernel_from_arrays, kernel_to_arrays
from tmsk_dist.emulators.markov.kernels import AnchoredBrownian, Kernel
from tmsk_dist.emulators.markov.lattices import Precision
from tmsk_dist.emulators.markov.loops.csr import row_sums, subtract_product, values_from_surpluses
from tmsk_dist.emulators.markov.loops.hats import add_scattered_changes, gradient_in_hats, sum_by_input
from tmsk_dist.emulators.markov.loops.ramps import FEWEST_RAMPS
from tmsk_dist.emulators.markov.loops.sweep import TILE, Sweep
from tmsk_dist.emulators.markov.one_pass import OnePass
from tmsk_dist.emulators.markov.system import Assemble, GridSystem
from tmsk_dist.emulators.surface import Arrays, LeftOut
from tmsk_dist.emulators.trend import LeastSquares, Trend
from tmsk_dist.emulators.universal import UniversalKriging, factor_covariance, leave_one_out

CACHE_VALUES = 1 << 17  # a block of coordinates that stays in the processor's cache
FEWEST_ROWS = 32  # for a sweep to pay
FEWEST_RAMP_ROWS = 10  # ramps need no tile, and fewer long rows stay in the cache
BLOCK_VALUES = 1 << 21
DENSE_SHARE = 0.25  # of nonzeros, above which BLAS multiplies faster than a sparse loop
MOST_DENSE_VALUES = 2e7


class Projected(NamedTuple):
    """Points as the grid's posterior sees them."""

    warped: Warped
    features: sparse.csr_array
    loadings: Floats


class Reference(NamedTuple):
    """Points made ready to have many covariances taken with them."""

    warped: Warped  # in column order, which `excess_covariance` takes without a copy
    resolved: sparse.csr_array | Floats  # (n, m): phi times the variance that the grid's data take from each surplus
    solved: Floats  # (unknowns, m): M^-1 loadings


class MarkovSurface(UniversalKriging):
    def __init__(
        self,
        data: Data,
        kernel: Kernel,
        trend: Trend,
        assemble: Assemble | None = None,
        stencils: sparse.csr_array | None = None,
        columns: Floats | None = None,
    ) -> None:
        """A search over kernels passes the `stencils` and the trend's `columns` that its trials share."""
        self.data, self.kernel, self.trend, self.offset = data, kernel, trend, trend.offset(data)
        self.family, self._assemble = family_of(kernel), assemble
        n, m = data.grid_size, len(data.scattered)
        self.basis = Basis(data.design, kernel)
        self.system = GridSystem(self.basis, np.where(data.observed, data.noise, np.inf)[:n], assemble, stencils)
        # The centre's surplus is kept apart from the kernel's other terms, which it may dwarf.
        self._off_centre = np.r_[0.0, self.basis.variances[1:]]

        columns = trend.system_columns(data) if columns is None else columns
        solution = self.system.solve(columns[:n])
        self._grid_surpluses, whitened = solution
        if m:
            needed = 32.0 * m * (m + self.basis.most_nonzeros + len(self.system.unknown))
            require_memory(needed, f"Conditioning on {m:,} scattered points", "use fewer of them")
            points = self._project(data.scattered)
            self._scattered = self._reference(points)
            self._factor = factor_covariance(self._grid_covariance(points, self._scattered), data.noise[n:])
            self._innovations = self._factor.whiten(columns[n:] - points.features @ self._grid_surpluses)
            whitened = np.vstack([whitened, self._innovations])
        self.least_squares = LeastSquares(whitened)

        # The prediction is offset + trend + phi' surpluses + excess_covariance(x, scattered) weights.
        self.surpluses = self._grid_surpluses @ self.least_squares.mix
        self.weights = np.empty(0)
        if m:
            residual = self.least_squares.residual[-m:]
            self.weights = linalg.solve_triangular(self._factor.lower, residual, lower=True, trans="T")
            on_basis = points.features.T @ self.weights
            self.surpluses += self.system.covariance_times(on_basis) - self._off_centre * on_basis

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_assemble": None}

    def to_arrays(self) -> Arrays:
        precision = self.system.precision
        arrays = super().to_arrays() | kernel_to_arrays(self.kernel, len(self.space))
        return arrays | ({} if precision is None else precision.to_arrays())

    @classmethod
    def from_arrays(cls, data: Data, arrays: Arrays) -> "MarkovSurface":
        stored = Precision.from_arrays(arrays)
        assemble = None if stored is None else lambda *_: stored
        return cls(data, kernel_from_arrays(arrays), Trend.from_arrays(arrays), assemble)

    def block_size(self, mse: bool) -> int:
        d, m = len(self.space), len(self.data.scattered)
        fewest = self.system.factor.fewest_columns if mse else 1
        if not m and (not mse or self.basis.sweeps(TILE)):
            least = FEWEST_RAMP_ROWS if self.basis.is_mostly_ramps else FEWEST_ROWS
            return max(least, fewest, CACHE_VALUES // max(d, len(self.system.core) * mse))
        size = max(d, 4 * m, self.basis.most_nonzeros * mse, len(self.system.core))
        return max(fewest, 8, BLOCK_VALUES // size)

    def mean(self, unit: Floats) -> Floats:
        warped = self._warp(unit)
        is_swept = self.basis.sweeps(len(unit))
        mean = self._mean_sweep(warped)[0][0] if is_swept else self.basis.combine(warped, self.surpluses)
        if len(self.weights):
            mean += excess_covariance(warped, self._scattered.warped) @ self.weights
        return mean + self.trend_at(unit)

    def mean_in_one_pass(self, x: Floats) -> Floats | None:
        mean = None if self._one_pass is None else self._one_pass(x)
        return None if mean is None else mean + self.offset

    def mean_and_mse(self, unit: Floats) -> tuple[Floats, Floats]:
        if len(self.weights) or not self.basis.sweeps(len(unit)):
            warped, phi, loadings = points = self._project(unit)
            linear, squared = row_sums(phi.indptr, phi.indices, phi.data, *self._summands)
        else:
            warped = self._warp(unit)
            linear, squared, on_core = self._mse_sweep(warped)
            loadings = self.system.on_unknowns(on_core)
        mean, explained, (resolved, of_leaves) = linear[0], linear[1:].T, squared
        mse = np.maximum(excess_variance(warped) - resolved, 0.0) + of_leaves + self.system.factor.quadratic(loadings)
        columns = self.trend_columns(unit)
        if len(self.weights):
            prior = excess_covariance(warped, self._scattered.warped)
            mean += prior @ self.weights
            learnt = self._whitened_cross(points, prior)
            explained += learnt.T @ self._innovations[:, 1:]
            mse -= np.einsum("ij,ij->j", learnt, learnt)
        trend = self.least_squares.whiten(columns - explained)
        return mean + self.trend_at(unit, columns), np.maximum(mse + np.einsum("ij,ij->i", trend, trend), 0.0)

    def covariance(self, a: Floats, b: Floats) -> Floats:
        left, right = self._project(a), self._project(b)
        (learnt_a, trend_a), (learnt_b, trend_b) = self._corrections(a, left), self._corrections(b, right)
        return self._grid_covariance(left, self._reference(right)) - learnt_a.T @ learnt_b + trend_a @ trend_b.T

    def kernel_changes(self, unit: Floats, other: Floats) -> Floats:
        design, hats = self.data.design, self.basis.hats
        old, log_old = self.kernel.clock_and_envelope(design.aligned(unit), slice(None))
        new, log_new = self.kernel.clock_and_envelope(design.aligned(other), slice(None))
        log_envelope = np.zeros(len(unit)) if log_old is None else log_old.sum(axis=1)
        before, after = (np.ascontiguousarray(hats.at(clock[:, hats.input])) for clock in (old, new))
        value, gradient = gradient_in_hats(design.parent, self.basis.axis_row, self.surpluses, before)
        out = sum_by_input(hats.input, gradient * (after - before), unit.shape[1]) * np.exp(log_envelope)[:, None]
        value *= np.exp(log_envelope)
        if len(self.weights):
            scattered = self._scattered.warped
            warped = scattered._replace(clock=old, log_envelope=log_envelope)
            excess = excess_covariance(warped, scattered)
            value += excess @ self.weights
            terms = (excess + np.exp(warped.log_scale[:, None] + scattered.log_scale)) * self.weights
            add_scattered_changes(out, old, new, self._scattered_rows, terms)
        if log_old is not None and log_new is not None:
            out += np.expm1(log_new - log_old) * (out + value[:, None])
        return out

    @property
    def change_cost(self) -> float:
        d, m = len(self.space), len(self.weights)
        return 6.0 * self.data.grid_size + 30 * (len(self.basis.hats.input) + 2 * d) + m * (1.5 * d + 50)

    @property
    def point_values(self) -> int:
        return len(self.space) + self.basis.most_nonzeros + len(self.system.core) + len(self.weights)

    def at_data(self) -> Floats:
        """On the grid the surpluses give the values directly, with no basis to evaluate."""
        data, n = self.data, self.data.grid_size
        stencils = self.system.stencils
        values = values_from_surpluses(stencils.indptr, stencils.indices, stencils.data, self.surpluses)
        values += self.trend.at_data(data, self.least_squares.coefficients)[:n] + self.offset
        size = self.block_size(mse=False)
        for first in range(0, n if len(self.weights) else 0, size):
            warped = self.kernel.warp(data.design.unit_points(np.arange(first, min(first + size, n))))
            values[first : first + size] += excess_covariance(warped, self._scattered.warped) @ self.weights
        return np.r_[values, self.predict(data.scattered, mse=False)[0]]

    def grid_surpluses(self) -> Floats:
        """Their posterior means given the grid's data, without the scattered points' weights folded in."""
        return self._grid_surpluses @ self.least_squares.mix

    def left_out(self) -> LeftOut:
        if not len(self.weights):
            return LeftOut(np.empty(0), np.empty(0))
        errors = leave_one_out(self._factor, self.least_squares, len(self.weights), self.data.groups)
        return LeftOut(*(column[self.data.checked_rows()] for column in errors))

    def rescaled(self, factor: float, data: Data) -> "MarkovSurface":
        kernel = copy.copy(self.kernel)
        kernel.variance *= factor
        return MarkovSurface(data, kernel, self.trend, self._assemble, self.system.stencils)

    def summed_by(self, assemble: Assemble | None) -> "MarkovSurface":
        """The same surface, whose rescaled forms take their K^-1 from `assemble`."""
        clone = copy.copy(self)
        clone._assemble = assemble
        return clone

    def deviance(self) -> float:
        """-2 log of the restricted likelihood, less a constant."""
        fit, scattered = self.least_squares, self._factor.log_determinant() if len(self.weights) else 0.0
        return self.system.log_determinant() + scattered + fit.log_determinant + float(fit.residual @ fit.residual)

    @property
    def scattered_warped(self) -> Warped:
        return self._scattered.warped

    @cached_property
    def _summands(self) -> tuple[Floats, Floats]:
        """What the MSE multiplies by phi, and by its square."""
        linear = np.column_stack([self.surpluses, self._grid_surpluses[:, 1:]])
        return np.ascontiguousarray(linear), np.column_stack([self._off_centre, self.system.leaf_variance])

    @cached_property
    def _scattered_rows(self) -> Floats:
        return np.ascontiguousarray(self._scattered.warped.clock)

    @cached_property
    def _mean_sweep(self) -> Sweep:
        return self.basis.sweep(self.surpluses[:, None], np.empty((len(self.surpluses), 0)))

    @cached_property
    def _one_pass(self) -> OnePass | None:
        is_plain = self.space.is_plain and self.trend.form == "constant" and self.trend.monomials is None
        if not is_plain or len(self.weights) or type(self.kernel) is not AnchoredBrownian:
            return None
        parts = self.basis, self.surpluses, self.trend, self.least_squares.coefficients
        return OnePass(*parts) if len(self.space) >= FEWEST_RAMPS and self.basis.is_mostly_ramps else None

    @cached_property
    def _mse_sweep(self) -> Sweep:
        return self.basis.sweep(*self._summands, self.system.projection)

    def _warp(self, unit: Floats) -> Warped:
        return self.kernel.warp(self.data.design.aligned(unit))

    def _project(self, unit: Floats) -> Projected:
        warped = self._warp(unit)
        features = self.basis.features(warped)
        return Projected(warped, features, self.system.loadings(features))

    def _reference(self, points: Projected) -> Reference:
        resolved = points.features.T.tocsr()
        resolved.data *= np.repeat(self._off_centre - self.system.leaf_variance, np.diff(resolved.indptr))
        size = resolved.shape[0] * resolved.shape[1]
        is_dense = resolved.nnz > DENSE_SHARE * size and size <= MOST_DENSE_VALUES
        warped = points.warped._replace(clock=np.asfortranarray(points.warped.clock))
        return Reference(
            warped, resolved.toarray() if is_dense else resolved, self.system.factor.solve(points.loadings)
        )

    def _grid_covariance(self, points: Projected, reference: Reference, prior: Floats | None = None) -> Floats:
        """The covariance given the grid's data alone, for a known trend."""
        out = excess_covariance(points.warped, reference.warped) if prior is None else prior
        phi, resolved = points.features, reference.resolved
        if isinstance(resolved, np.ndarray):
            out -= phi.toarray() @ resolved
        else:
            subtract_product(out, phi.indptr, phi.indices, phi.data, resolved.indptr, resolved.indices, resolved.data)
        out += points.loadings.T @ reference.solved
        return out

    def _whitened_cross(self, points: Projected, prior: Floats | None = None) -> Floats:
        return self._factor.whiten(self._grid_covariance(points, self._scattered, prior).T)

    def _corrections(self, unit: Floats, points: Projected) -> tuple[Floats, Floats]:
        """Square roots of what the scattered points take from the covariance, and of what the trend adds."""
        unexplained = self.trend_columns(unit) - points.features @ self._grid_surpluses[:, 1:]
        learnt = np.empty((0, len(unit)))
        if len(self.weights):
            learnt = self._whitened_cross(points)
            unexplained -= learnt.T @ self._innovations[:, 1:]
        return learnt, self.least_squares.whiten(unexplained)
