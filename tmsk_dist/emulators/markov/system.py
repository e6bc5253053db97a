"""The posterior of the surpluses, given noisy values on the grid: the equations (K^-1 + S^-1) f = S^-1 y.

Two exact rearrangements keep them small and accurate for any noise, from zero to infinite (no observation):

- *Leaves*, the points that no stencil refers to, are independent given the *core* (Theorem 5). Each is
  eliminated by a division, and leaves the weight 1 / (D + s) on its stencil.
- A core point whose surplus has far less variance than its noise is *flat*. Its unknown is that surplus in place
  of its value, so the huge 1 / D stays on the diagonal and cannot cancel.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from tmsk_dist.checks import Floats, Ints, Mask
from tmsk_dist.compiled import compiled
from tmsk_dist.emulators.factors import MOST_GRAM_WORK, ConjugateGradients, DenseFactor, Factor, factorise, fits_densely
from tmsk_dist.emulators.markov.basis import Basis
from tmsk_dist.emulators.markov.lattices import Precision, scale_rows, weighted_gram
from tmsk_dist.emulators.markov.loops.csr import dense_gram
from tmsk_dist.emulators.markov.loops.sweep import NO_PROJECTION, Projection
from tmsk_dist.emulators.markov.unsummed import Unsummed

FLAT = 30.0  # noise over surplus variance
SMALL_CORE = 300  # points; up to it, making SciPy's sparse matrices costs more than the sums in them
EXACT = 1e-40  # below this ratio, noise cannot change a double

Assemble = Callable[[Basis, Mask], Precision]


class Solution(NamedTuple):
    surpluses: Floats  # (n, columns): their posterior means
    whitened: Floats  # (rows, columns), with whitened' whitened = Y' (K + S)^-1 Y


class GridSystem:
    def __init__(
        self, basis: Basis, noise: Floats, assemble: Assemble | None = None, stencils: sparse.csr_array | None = None
    ) -> None:
        """`assemble` supplies K^-1. Without it, or where K^-1 is too large, only what is needed is summed, here."""
        n, prior = len(noise), basis.variances
        self.stencils = basis.stencils(np.arange(n)) if stencils is None else stencils
        self.prior = prior
        self.noise = noise = np.where(noise > EXACT * prior, noise, 0.0)
        is_core = np.bincount(self.stencils.indices, minlength=n) > 1
        self.core, self.leaves = np.flatnonzero(is_core), np.flatnonzero(~is_core)
        self.flat = (noise > FLAT * prior)[self.core]
        self.unknown = np.flatnonzero(noise[self.core] > 0)
        self.to_values = _values_from_unknowns(self.stencils, self.core, self.flat)

        self.leaf_weight = np.where(is_core, 0.0, 1 / (prior + noise))
        self.gain = np.where(is_core, 1.0, prior * self.leaf_weight)  # how much of a leaf's innovation it keeps
        finite = np.isfinite(noise)
        self.leaf_variance = np.where(finite, self.gain * np.where(finite, noise, 0.0), prior) * ~is_core
        self.core_precision = np.divide(1.0, noise, out=np.zeros(n), where=noise > 0)[self.core]
        slot, rows = np.where(is_core, np.cumsum(is_core) - 1, -1).astype(np.int32), self.stencils
        self.projection = Projection(self.gain, rows.indptr, rows.indices, rows.data, slot, len(self.core))

        inner = is_core & (noise <= FLAT * prior)
        is_large = (np.diff(rows.indptr).astype(float) ** 2).sum() > MOST_GRAM_WORK
        self.precision = precision = None if assemble is None or is_large else assemble(basis, inner)
        self.lacks_precision = assemble is None and not is_large
        weight = np.where(inner, 1 / prior, self.leaf_weight)
        self.factor: Factor
        if not len(self.unknown):
            self.factor, self.projection = factorise(sparse.csr_array((0, 0))), NO_PROJECTION
        elif is_large and not fits_densely(len(self.unknown)):
            diagonal = self.core_precision, self.flat / prior[self.core]
            self.factor = ConjugateGradients(Unsummed(rows, weight, slot, self.to_values, *diagonal, self.unknown))
        elif precision is None and len(self.core) <= SMALL_CORE:
            gram = dense_gram(rows.indptr, rows.indices, rows.data, weight, slot, len(self.core))
            self.factor = DenseFactor(self._reduced_densely(gram))
        else:
            self.factor = factorise(self._reduced(precision))

    def __getstate__(self) -> dict[str, Any]:  # predicting needs only the factor
        return vars(self) | {"precision": None}

    def _reduced(self, precision: Precision | None) -> sparse.csr_array:
        """The posterior precision of the core's unknowns."""
        core, leaves, prior = self.core, self.leaves, self.prior
        if precision is None:
            inner = weighted_gram(self.stencils[core][:, core], ~self.flat / prior[core])
            leaf_rows = self.stencils[leaves][:, core]
        else:
            inner = precision.inner[core][:, core]
            leaf_rows = scale_rows(precision.rest[leaves][:, core], prior[leaves])
        matrix = inner + weighted_gram(leaf_rows, self.leaf_weight[leaves]) + sparse.diags_array(self.core_precision)
        if self.flat.any():
            matrix = self.to_values.T @ matrix @ self.to_values + sparse.diags_array(self.flat / prior[core])
        matrix = sparse.csr_array(matrix)
        return matrix if len(self.unknown) == len(core) else matrix[self.unknown][:, self.unknown]

    def _reduced_densely(self, gram: Floats) -> Floats:
        matrix = gram + np.diag(self.core_precision)
        if self.flat.any():
            transposed = self.to_values.T
            matrix = transposed @ (transposed @ matrix).T + np.diag(self.flat / self.prior[self.core])
        return matrix[np.ix_(self.unknown, self.unknown)]

    def solve(self, y: Floats) -> Solution:
        """Condition on each column of `y`, of shape (n, columns). Unobserved rows may hold any finite value."""
        core, flat = self.core, self.flat
        # Start from the data themselves, so that the right-hand side never holds y / s for a tiny s.
        values = y.copy()
        values[core] = self.to_values @ (y[core] * ~flat[:, None])
        surplus = self.stencils @ values
        surplus[core[flat]] = 0.0
        misfit = y[core] - values[core]
        weight = self.leaf_weight.copy()
        weight[core] = 1 / self.prior[core]
        if len(self.unknown):
            right_side = self.core_precision[:, None] * misfit - (self.stencils.T @ (weight[:, None] * surplus))[core]
            step = self._spread(self.factor.solve((self.to_values.T @ right_side)[self.unknown]))
            surplus += self._surplus_change(step)
            misfit -= self.to_values @ step
        whitened = [np.sqrt(weight)[:, None] * surplus, np.sqrt(self.core_precision)[:, None] * misfit]
        return Solution(self.gain[:, None] * surplus, np.vstack(whitened))

    def log_determinant(self) -> float:
        """log det (K + S) over the observed points."""
        positive = self.core_precision[self.core_precision > 0], self.leaf_weight[self.leaf_weight > 0]
        diagonal = np.log(self.prior[self.core]).sum() - sum(np.log(p).sum() for p in positive)
        return float(diagonal + self.factor.log_determinant())

    def loadings(self, features: sparse.csr_array) -> Floats:
        """V of shape (unknowns, rows): the surpluses' covariance gives phi' leaf_variance phi + V' M^-1 V."""
        if not len(self.unknown):
            return np.zeros((0, features.shape[0]))
        return self.on_unknowns(_project(features.indptr, features.indices, features.data, self.projection).T)

    def on_unknowns(self, on_core: Floats) -> Floats:
        """The loadings, from projection' phi."""
        if not len(self.unknown):
            return on_core
        if self.flat.any():
            on_core = self.to_values.T @ on_core
        return on_core if len(self.unknown) == len(self.core) else on_core[self.unknown]

    def covariance_times(self, vector: Floats) -> Floats:
        """The posterior covariance of the surpluses, times a vector."""
        step = self._spread(self.factor.solve(self.loadings(sparse.csr_array(vector[None, :]))))
        return self.leaf_variance * vector + self.gain * self._surplus_change(step)[:, 0]

    def _spread(self, unknowns: Floats) -> Floats:
        step = np.zeros((len(self.core), unknowns.shape[1]))
        step[self.unknown] = unknowns
        return step

    def _surplus_change(self, step: Floats) -> Floats:
        values = np.zeros((len(self.prior), step.shape[1]))
        values[self.core] = self.to_values @ step
        change = self.stencils @ values
        change[self.core[self.flat]] = step[self.flat]  # known exactly, where the stencil would round
        return change


def _values_from_unknowns(stencils: sparse.csr_array, core: Ints, flat: Mask) -> sparse.csr_array:
    """The inverse of the matrix that has H's rows for flat points and the identity's for the others."""
    total = sparse.eye_array(len(flat), format="csr")
    if not flat.any():
        return total
    power = sparse.csr_array(scale_rows(total - stencils[core][:, core], flat.astype(float)), copy=True)
    power.eliminate_zeros()
    while power.nnz:  # strictly triangular, so (I + N)(I + N^2)(I + N^4)... ends
        total = total + power @ total
        power = power @ power
    return total


@compiled
def _project(start: Ints, column: Ints, value: Floats, projection: Projection) -> Floats:
    """phi' projection, dense."""
    gain, h_start, h_column, h_value, slot, width = projection
    out = np.zeros((len(start) - 1, width))
    for r in range(len(out)):
        for k in range(start[r], start[r + 1]):
            i = column[k]
            weight = value[k] * gain[i]
            for e in range(h_start[i], h_start[i + 1]):
                target = slot[h_column[e]]
                if target >= 0:
                    out[r, target] += weight * h_value[e]
    return out
