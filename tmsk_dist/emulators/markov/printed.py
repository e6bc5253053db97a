"""Algorithms 1 to 4 of Ding and Zhang as printed: a plain second way to K^-1, written to be read.

Algorithm 3's signed coefficients grow with the number of inputs and cancel, so this is for small problems.
"""

from collections.abc import Iterator
from functools import reduce
from itertools import combinations_with_replacement, product
from math import comb

import numpy as np
from scipy import sparse

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.designs import nodes
from tmsk_dist.designs.design import Design
from tmsk_dist.designs.sparse_grid import grid_size
from tmsk_dist.emulators.markov.kernels import Kernel
from tmsk_dist.errors import InputError

MOST_WORK = 2e8  # lattices x inputs x added points


class PrintedAlgorithms:
    """Each step works with the kernel scaled to variance 1 at the centre; the last one undoes that."""

    def __init__(self, design: Design, kernel: Kernel) -> None:
        self.design, self.kernel, self.d = design, kernel, len(design.space)
        pairs = design.pairs(np.arange(len(design)))
        owner = np.repeat(np.arange(len(design)), np.diff(pairs.start))
        excess = np.bincount(owner, nodes.level(pairs.node) - 1, len(design))
        self.tau = 1
        while grid_size(self.d, self.tau + 1) <= len(design):
            self.tau += 1
        self.added = np.flatnonzero(excess >= self.tau)
        if excess.max() > self.tau or len(design) - len(self.added) != grid_size(self.d, self.tau):
            raise InputError('method="paper" needs a classical or truncated sparse grid; use method="lattices".')
        if comb(self.d + self.tau - 1, self.d) * self.d * (len(self.added) + 1000) > MOST_WORK:
            raise InputError(f'method="paper" is too slow for {design!r}; use method="lattices".')

    def p_and_q(self, j: int, x: Floats) -> tuple[Floats, Floats]:
        clock, log_envelope = self.kernel.clock_and_envelope(x, np.full(len(x), j))
        envelope = 1.0 if log_envelope is None else np.exp(log_envelope)
        return envelope * (1 + np.maximum(clock, 0)), envelope * (1 + np.maximum(-clock, 0))

    def padded(self, j: int, grid: Floats) -> tuple[Floats, Floats]:
        """p and q on a grid, with Proposition 1's conventions at either end."""
        p, q = self.p_and_q(j, grid)
        return np.r_[0.0, p, 1.0], np.r_[1.0, q, 0.0]

    def one_dimension(self, j: int, grid: Floats, x: Floats) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Algorithm 1: K^-1, and K^-1 k(x) as a row for each x."""
        p, q = self.padded(j, grid)
        gap = p[1:] * q[:-1] - p[:-1] * q[1:]
        diagonal = (p[2:] * q[:-2] - p[:-2] * q[2:]) / (gap[:-1] * gap[1:])
        inverse = sparse.diags_array([-1 / gap[1:-1], diagonal, -1 / gap[1:-1]], offsets=[-1, 0, 1])
        p_x, q_x = self.p_and_q(j, x)
        i, row = np.searchsorted(grid, x, side="right"), np.arange(len(x))
        weights = np.zeros((len(x), len(grid) + 2))
        weights[row, i] = (p[i + 1] * q_x - p_x * q[i + 1]) / gap[i]
        weights[row, i + 1] = (p_x * q[i] - p[i] * q_x) / gap[i]
        return sparse.csr_array(inverse), sparse.csr_array(weights[:, 1:-1])

    def lattice(self, grids: list[Floats], x: Floats) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Algorithm 2: Kronecker products over the inputs."""
        parts = [self.one_dimension(j, grid, x[:, j]) for j, grid in enumerate(grids)]
        inverse = reduce(lambda a, b: sparse.kron(a, b, format="csr"), [part[0] for part in parts])
        return inverse, reduce(_rowwise_kron, [part[1] for part in parts])

    def classical_grid(self, x: Floats) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Algorithm 3: a signed sum over lattices, in the design's rows."""
        n, d, tau = len(self.design), self.d, self.tau
        inverse, weights = sparse.csr_array((n, n)), sparse.csr_array((len(x), n))
        for levels in self.level_vectors():
            below = tau + d - 1 - int(levels.sum())
            coefficient = (-1) ** below * comb(d - 1, below)
            grids = [self.grid(level) for level in levels]
            rows = self.design.locate(np.array(list(product(*grids))))
            place = sparse.csr_array((np.ones(len(rows)), (np.arange(len(rows)), rows)), shape=(len(rows), n))
            lattice_inverse, lattice_weights = self.lattice(grids, x)
            inverse = inverse + coefficient * (place.T @ lattice_inverse @ place)
            weights = weights + coefficient * (lattice_weights @ place)
        return inverse, weights

    def truncated_grid(self) -> sparse.csr_array:
        """Algorithm 4: the blocks [[A^-1 + B D B', -B D], [-D B', D]] of Theorem 5."""
        x = self.design.unit_points(self.added)
        a_inverse, b_transposed = self.classical_grid(x)
        diagonal = np.ones(len(x))
        for j in range(self.d):
            levels = nodes.level(nodes.nearest(x[:, j], self.design.placement, self.design.depth))
            for level in np.unique(levels):
                grid = self.grid(level)
                rows = levels == level
                diagonal[rows] *= self.one_dimension(j, grid, x[:0, j])[0].diagonal()[np.searchsorted(grid, x[rows, j])]
        b, d = b_transposed.T, sparse.diags_array(diagonal)
        place = sparse.eye_array(len(self.design), format="csc")[:, self.added]
        whole = a_inverse + b @ d @ b.T - b @ d @ place.T - place @ d @ b.T + place @ d @ place.T
        return sparse.csr_array(whole * np.exp(-self.kernel.log_centre_variance(self.d)))

    def level_vectors(self) -> Iterator[Ints]:
        """Every l with tau <= |l| <= tau + d - 1."""
        for excess in range(max(self.tau - self.d, 0), self.tau):
            for raised in combinations_with_replacement(range(self.d), excess):
                yield 1 + np.bincount(np.array(raised, dtype=int), minlength=self.d)

    def grid(self, level: int) -> Floats:
        return np.sort(nodes.position(np.arange(1, 2**level), self.design.placement))


def _rowwise_kron(a: sparse.csr_array, b: sparse.csr_array) -> sparse.csr_array:
    left, right = np.divmod(np.arange(a.shape[1] * b.shape[1]), b.shape[1])
    return a[:, left] * b[:, right]
