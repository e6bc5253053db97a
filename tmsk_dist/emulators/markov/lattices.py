"""K^-1 as a sum of per-lattice contributions H_l' D_l^-1 H_l.

This is Algorithm 3 of the paper written with differences: every term is positive semidefinite, so nothing
cancels.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from tmsk_dist.checks import Floats, Ints, Mask
from tmsk_dist.designs.design import Design
from tmsk_dist.emulators.markov.basis import Basis

LEAST_ROWS = 4096  # of a batch; smaller ones cost more to schedule than to compute
MOST_BATCHES = 32
_CSR = ("value", "column", "start")


class Precision(NamedTuple):
    """K^-1 in two parts, because the solver needs the `inner` points' sum on its own (Theorem 5's A^-1)."""

    inner: sparse.csr_array
    rest: sparse.csr_array

    @property
    def matrix(self) -> sparse.csr_array:
        return self.inner + self.rest

    def to_arrays(self) -> dict[str, Any]:
        return {
            f"{name}_{part}": values
            for name, matrix in (("precision", self.matrix), ("inner_precision", self.inner))
            for part, values in zip(_CSR, (matrix.data, matrix.indices, matrix.indptr), strict=True)
        }

    @classmethod
    def from_arrays(cls, arrays: dict[str, Any]) -> "Precision | None":
        """For the solver, which reads only the leaves' rows of `rest`: there it is the whole matrix."""
        if "inner_precision_start" not in arrays:
            return None
        n = len(arrays["inner_precision_start"]) - 1
        inner, whole = (
            sparse.csr_array(tuple(arrays[f"{name}_{part}"] for part in _CSR), shape=(n, n))
            for name in ("inner_precision", "precision")
        )
        return _Stored(inner, whole)


class _Stored(Precision):
    @property
    def matrix(self) -> sparse.csr_array:
        return self.rest


def batches(design: Design) -> list[Ints]:
    """The design's rows in groups of whole lattices. They depend on the design alone, as the sum's rounding does."""
    _, first, lattice, sizes = np.unique(design.lattice, return_index=True, return_inverse=True, return_counts=True)
    order = np.argsort(first)
    batch = np.empty(len(order), np.int64)
    batch[order] = (np.cumsum(sizes[order]) - sizes[order]) // max(LEAST_ROWS, -(-len(design) // MOST_BATCHES))
    of_row = batch[lattice]
    return [np.flatnonzero(of_row == number) for number in np.unique(batch)]


def contribution(basis: Basis, rows: Ints, inner: Mask) -> Precision:
    parts = rows[inner[rows]], rows[~inner[rows]]
    terms = [weighted_gram(basis.stencils(part), 1 / basis.variances[part]) for part in parts]
    for term in terms:
        term.sort_indices()
    return Precision(*terms)


def add(*terms: Precision) -> Precision:
    inner, rest = terms[0]
    for term in terms[1:]:
        inner, rest = inner + term.inner, rest + term.rest
    return Precision(inner, rest)


def weighted_gram(rows: sparse.csr_array, weights: Floats) -> sparse.csr_array:
    """rows' diag(weights) rows, exactly symmetric."""
    scaled = scale_rows(rows, np.sqrt(weights))
    return scaled.T.tocsr() @ scaled


def scale_rows(matrix: sparse.csr_array, factors: Floats) -> sparse.csr_array:
    values = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((values, matrix.indices, matrix.indptr), shape=matrix.shape)
