"""Solvers for a sparse positive definite matrix, chosen by its size and structure."""

from contextlib import suppress
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import spilu, splu

from tmsk_dist.checks import Floats, Ints, memory_limit
from tmsk_dist.compiled import compiled
from tmsk_dist.errors import NumericalError

ALWAYS_DENSE = 300  # unknowns
FACTOR_BYTES = 2e9  # the most that a factor may take; beyond it, conjugate gradients
ENTRY_BYTES = 80  # of a sparse factor, while it is made
SPARSE_FLOPS = 1e11
THIN_ROWS, LONGEST_ROW = 100, 5000  # entries, on average and at most
MOST_GRAM_WORK = 2e8  # products in summing K^-1; beyond it the sum and its copies take gigabytes
DENSE_SPEEDUP = 20  # of LAPACK over the sparse factorisation, per operation
DEFERRED_COST = 1e10  # dense operations: about half a second
FEW_COLUMNS, EXPECTED_SOLVES = 8, 1000
TOLERANCE = 1e-10
MOST_STEPS = 5000

_REMEDY = "use a kernel whose variance is nearer that of the data, or leave the kernel to be estimated"
_SINGULAR = f"The kriging equations are singular to working precision; {_REMEDY}."


class Factor(Protocol):
    cost: float  # of factorising, in dense operations
    fewest_columns: int  # at once, for a solve to run at full speed

    def solve(self, columns: Floats) -> Floats:
        """M^-1 columns."""

    def quadratic(self, columns: Floats) -> Floats:
        """The diagonal of columns' M^-1 columns."""

    def log_determinant(self) -> float: ...


class Operator(Protocol):
    def diagonal(self) -> Floats: ...

    def __matmul__(self, columns: Floats) -> Floats: ...


def fits_densely(n: int) -> bool:
    return 8.0 * n * n <= min(FACTOR_BYTES, memory_limit() / 3)


def factorise(matrix: sparse.csr_array) -> Factor:
    """The cheapest solver that fits. Rows come coarsest first, so the last are eliminated first."""
    n = matrix.shape[0]
    if n <= ALWAYS_DENSE:
        return DenseFactor(matrix.toarray())
    dense_cost, sparse_cost = _costs(matrix)
    if min(dense_cost, sparse_cost) > DEFERRED_COST:
        return DeferredFactor(matrix, min(dense_cost, sparse_cost))
    if dense_cost <= sparse_cost:
        return DenseFactor(matrix.toarray())
    return SparseFactor(matrix, np.arange(n), sparse_cost)


def _costly_factor(matrix: sparse.csr_array) -> Factor:
    """The cheaper factor, or conjugate gradients where `EXPECTED_SOLVES` by them cost less than it."""
    n = matrix.shape[0]
    order, (dense_cost, sparse_cost) = np.arange(n), _costs(matrix)
    # This ordering suits a deep grid in few inputs. Full rows, as with many inputs, make it take minutes.
    if matrix.nnz <= THIN_ROWS * n and np.diff(matrix.indptr).max() <= LONGEST_ROW:
        other = _minimum_degree(matrix)[::-1]
        if (cost := _costs(matrix[other][:, other])[1]) < sparse_cost:
            order, sparse_cost = other, cost
    if np.isinf(cost := min(dense_cost, sparse_cost)):
        return ConjugateGradients(matrix)
    if steps := int(min(cost / (EXPECTED_SOLVES * _step_cost(matrix)), MOST_STEPS)):
        typical = np.cos(np.arange(n) ** 2.0) * np.sqrt(matrix.diagonal())
        with suppress(NumericalError):
            ConjugateGradients(matrix, steps).solve(typical[:, None])
            return ConjugateGradients(matrix)
    return SparseFactor(matrix, order, sparse_cost) if sparse_cost < dense_cost else DenseFactor(matrix.toarray())


def _step_cost(matrix: sparse.csr_array) -> float:
    """Of conjugate gradients, for one column, in dense operations."""
    return DENSE_SPEEDUP * (matrix.nnz + 10.0 * matrix.shape[0])


def _costs(matrix: sparse.csr_array) -> tuple[float, float]:
    """Of a dense and of a sparse factor, in dense operations; infinite where it would not fit."""
    n = matrix.shape[0]
    flops = _fill(matrix.indptr, matrix.indices, min(FACTOR_BYTES, memory_limit() / 3) / ENTRY_BYTES)
    return n**3 / 3 if fits_densely(n) else np.inf, DENSE_SPEEDUP * flops if flops <= SPARSE_FLOPS else np.inf


def _minimum_degree(matrix: sparse.csr_array) -> Ints:
    """SuperLU gives its ordering only with a factor, so this asks for one that drops everything."""
    options = {"drop_tol": 1.0, "fill_factor": 1, "diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
    pattern = abs(matrix).sign() + sparse.eye_array(matrix.shape[0]) * matrix.shape[0]
    return np.argsort(spilu(pattern.tocsc(), permc_spec="MMD_AT_PLUS_A", **options).perm_c)


class DenseFactor:
    def __init__(self, matrix: Floats) -> None:
        self.cost, self.fewest_columns = len(matrix) ** 3 / 3, 256 if len(matrix) > 1000 else 1
        try:  # the transpose is the same matrix in LAPACK's order, so it is factorised in place
            self.lower = linalg.cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
        except linalg.LinAlgError:
            raise NumericalError(_SINGULAR) from None

    def whiten(self, columns: Floats) -> Floats:
        """L^-1 columns."""
        return linalg.solve_triangular(self.lower, columns, lower=True, check_finite=False)

    def solve(self, columns: Floats) -> Floats:
        return linalg.cho_solve((self.lower, True), columns, check_finite=False)

    def quadratic(self, columns: Floats) -> Floats:
        white = self.whiten(columns)
        return np.einsum("ij,ij->j", white, white)

    def log_determinant(self) -> float:
        return float(2 * np.log(self.lower.diagonal()).sum())


class SparseFactor:
    """L diag(pivots) L' with the last of `order` eliminated first, kept as plain arrays that can travel."""

    def __init__(self, matrix: sparse.csr_array, order: Ints, cost: float) -> None:
        self.cost, self.fewest_columns = cost, 16
        reverse = order[::-1]
        options = {"SymmetricMode": True, "Equil": False}
        lu = splu(matrix[reverse][:, reverse].tocsc(), permc_spec="NATURAL", diag_pivot_thresh=0.0, options=options)
        self.order = reverse[np.argsort(lu.perm_c)]
        self.pivots = lu.U.diagonal()
        if not (np.array_equal(lu.perm_r, lu.perm_c) and (self.pivots > 0).all()):
            raise NumericalError(_SINGULAR)
        self.lower = sparse.tril(lu.L, k=-1, format="csc")

    def solve(self, columns: Floats) -> Floats:
        work = self._forward(columns) / self.pivots[:, None]
        _backward(self.lower.indptr, self.lower.indices, self.lower.data, work)
        solution = np.empty_like(work)
        solution[self.order] = work
        return solution

    def quadratic(self, columns: Floats) -> Floats:
        return (1 / self.pivots) @ self._forward(columns) ** 2

    def log_determinant(self) -> float:
        return float(np.log(self.pivots).sum())

    def _forward(self, columns: Floats) -> Floats:
        work = np.ascontiguousarray(columns[self.order])
        _forward(self.lower.indptr, self.lower.indices, self.lower.data, work)
        return work


class DeferredFactor:
    """A costly factor, made only once the MSE or a determinant needs it. A fit's few columns are quicker without."""

    def __init__(self, matrix: sparse.csr_array, cost: float) -> None:
        self.matrix, self.cost = matrix, cost
        self.fewest_columns = 256 if fits_densely(matrix.shape[0]) else 16

    @cached_property
    def factor(self) -> Factor:
        return _costly_factor(self.matrix)

    def solve(self, columns: Floats) -> Floats:
        if columns.shape[1] <= FEW_COLUMNS:  # even with the factor at hand, so that no result depends on the past
            affordable = self.cost / (2 * _step_cost(self.matrix))
            with suppress(NumericalError):
                return ConjugateGradients(self.matrix, int(np.clip(affordable, 100, MOST_STEPS))).solve(columns)
        return self.factor.solve(columns)

    def quadratic(self, columns: Floats) -> Floats:
        return self.factor.quadratic(columns)

    def log_determinant(self) -> float:
        return self.factor.log_determinant()

    def __getstate__(self) -> dict[str, Any]:  # a worker makes its own, so gigabytes do not travel
        return {key: value for key, value in vars(self).items() if key != "factor"}


class ConjugateGradients:
    """Conjugate gradients on the matrix scaled to a unit diagonal, for all columns at once."""

    def __init__(self, matrix: Operator, most_steps: int | None = None) -> None:
        self.most_steps = most_steps or MOST_STEPS
        self.scale = 1 / np.sqrt(matrix.diagonal())[:, None]
        self.matrix, self.cost, self.fewest_columns = matrix, np.inf, 16

    def solve(self, columns: Floats) -> Floats:
        residual = np.ascontiguousarray(columns * self.scale)
        solution, direction = np.zeros_like(residual), residual.copy()
        size = start = np.einsum("ij,ij->j", residual, residual)
        for _ in range(self.most_steps):
            active = size > TOLERANCE**2 * start
            if not active.any():
                return solution * self.scale
            image = self.scale * (self.matrix @ (self.scale * direction))
            step = np.divide(size, np.einsum("ij,ij->j", direction, image), out=np.zeros(len(size)), where=active)
            solution += step * direction
            residual -= step * image
            size, previous = np.einsum("ij,ij->j", residual, residual), size
            if not np.isfinite(size).all():
                break
            direction *= np.divide(size, previous, out=np.zeros(len(size)), where=active)
            direction += residual
        raise NumericalError(
            f"Conjugate gradients did not reach {TOLERANCE:g} in {self.most_steps:,} steps; {_REMEDY}."
        )

    def quadratic(self, columns: Floats) -> Floats:
        return np.einsum("ij,ij->j", columns, self.solve(columns))

    def log_determinant(self) -> float:
        raise NumericalError("The likelihood needs a factorisation, and this design is too large; give the kernel.")


@compiled
def _fill(start: Ints, column: Ints, most_entries: float) -> float:
    """The operations of the Cholesky factor, last row first, by walking the elimination tree."""
    n = len(start) - 1
    parent, seen, count = np.full(n, -1), np.full(n, -1), np.ones(n)
    entries = 0
    for i in range(n - 1, -1, -1):
        seen[i] = i
        for k in column[start[i] : start[i + 1]]:
            while k > i and seen[k] != i:
                seen[k] = i
                count[k] += 1
                entries += 1
                if parent[k] < 0:
                    parent[k] = i
                k = parent[k]
        if entries > most_entries:
            return np.inf
    return (count**2).sum()


@compiled
def _forward(start: Ints, row: Ints, value: Floats, work: Floats) -> None:
    for j in range(len(work)):
        source = work[j]
        if source.any():  # right-hand sides are sparse, and so is most of their solution
            for k in range(start[j], start[j + 1]):
                target, factor = work[row[k]], value[k]
                for c in range(len(source)):
                    target[c] -= factor * source[c]


@compiled
def _backward(start: Ints, row: Ints, value: Floats, work: Floats) -> None:
    for j in range(len(work) - 1, -1, -1):
        target = work[j]
        for k in range(start[j], start[j + 1]):
            source, factor = work[row[k]], value[k]
            for c in range(len(source)):
                target[c] -= factor * source[c]
