"""The core's posterior precision as products with its factors, for grids where their sum would not fit."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.compiled import compiled


@dataclass
class Unsummed:
    """T' (H' diag(weight) H + diag(on_values)) T + diag(on_unknowns), on the core's columns of H."""

    stencils: sparse.csr_array  # H
    weight: Floats
    slot: Ints  # each point's place in the core, or -1
    to_values: sparse.csr_array  # T
    on_values: Floats
    on_unknowns: Floats
    unknown: Ints  # the rows and columns that are kept

    def diagonal(self) -> Floats:
        h, t = self.stencils, self.to_values
        gram = _gram_diagonal(h.indptr, h.indices, h.data, self.weight, self.slot, t.indptr, t.indices, t.data)
        return (gram + t.power(2).T @ self.on_values + self.on_unknowns)[self.unknown]

    def __matmul__(self, columns: Floats) -> Floats:
        spread, h = np.zeros((len(self.on_values), columns.shape[1])), self.stencils
        spread[self.unknown] = columns
        values = self.to_values @ spread
        image = self.on_values[:, None] * values
        _add_gram_product(h.indptr, h.indices, h.data, self.weight, self.slot, values, image)
        return (self.to_values.T @ image + self.on_unknowns[:, None] * spread)[self.unknown]


@compiled
def _add_gram_product(
    start: Ints, column: Ints, value: Floats, weight: Floats, slot: Ints, columns: Floats, out: Floats
) -> None:
    """out += H' diag(weight) H columns, in one pass over H."""
    width = columns.shape[1]
    surplus = np.empty(width)
    for i in range(len(weight)):
        if weight[i] == 0.0:
            continue
        first, end = start[i] + (slot[i] < 0), start[i + 1]  # only a leaf's own entry is outside the core
        if width <= 2:  # a fit's two columns, in registers
            left = right = 0.0
            for e in range(first, end):
                place = np.uint32(slot[np.uint32(column[np.uint64(e)])])
                left += value[np.uint64(e)] * columns[place, 0]
                right += value[np.uint64(e)] * columns[place, np.uint32(width - 1)]
            left, right = left * weight[i], right * weight[i] * (width - 1)
            for e in range(first, end):
                place = np.uint32(slot[np.uint32(column[np.uint64(e)])])
                out[place, 0] += value[np.uint64(e)] * left
                out[place, np.uint32(width - 1)] += value[np.uint64(e)] * right
            continue
        for c in range(width):
            surplus[c] = 0.0
        for e in range(first, end):
            place, factor = np.uint32(slot[np.uint32(column[np.uint64(e)])]), value[np.uint64(e)]
            for c in range(width):
                surplus[c] += factor * columns[place, c]
        for e in range(first, end):
            place, factor = np.uint32(slot[np.uint32(column[np.uint64(e)])]), value[np.uint64(e)] * weight[i]
            for c in range(width):
                out[place, c] += factor * surplus[c]


@compiled
def _gram_diagonal(
    start: Ints, column: Ints, value: Floats, weight: Floats, slot: Ints,
    t_start: Ints, t_column: Ints, t_value: Floats,
) -> Floats:  # fmt: skip
    """The diagonal of (H T)' diag(weight) H T, a row of H T at a time."""
    out, row = np.zeros(len(t_start) - 1), np.zeros(len(t_start) - 1)
    for i in range(len(weight)):
        first, end = start[i] + (slot[i] < 0), start[i + 1]
        for e in range(first, end):
            place = slot[column[e]]
            for k in range(t_start[place], t_start[place + 1]):
                row[t_column[k]] += value[e] * t_value[k]
        for e in range(first, end):
            place = slot[column[e]]
            for k in range(t_start[place], t_start[place + 1]):
                out[t_column[k]] += weight[i] * row[t_column[k]] ** 2
                row[t_column[k]] = 0.0
    return out
