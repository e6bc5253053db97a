"""Compiled loops over CSR matrices, where SciPy's own would make copies or sparse results."""

import numpy as np

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.compiled import compiled


@compiled
def row_sums(start: Ints, column: Ints, value: Floats, linear: Floats, squared: Floats) -> tuple[Floats, Floats]:
    """linear' phi and squared' phi^2, with a column for each of phi's rows."""
    m = len(start) - 1
    first, second = np.empty((linear.shape[1], m)), np.empty((squared.shape[1], m))
    for r in range(m):
        for k in range(len(first)):
            total = 0.0
            for e in range(start[r], start[r + 1]):
                total += value[e] * linear[column[e], k]
            first[k, r] = total
        for k in range(len(second)):
            total = 0.0
            for e in range(start[r], start[r + 1]):
                total += value[e] * value[e] * squared[column[e], k]
            second[k, r] = total
    return first, second


@compiled
def subtract_product(
    out: Floats, a_start: Ints, a_column: Ints, a_value: Floats, b_start: Ints, b_column: Ints, b_value: Floats
) -> None:
    """out -= A B for CSR matrices. SciPy would build this dense product as a sparse one."""
    for r in range(len(out)):
        row = out[r]
        for k in range(a_start[r], a_start[r + 1]):
            i, factor = a_column[k], a_value[k]
            for e in range(b_start[i], b_start[i + 1]):
                row[np.uint32(b_column[e])] -= factor * b_value[e]


def dense_gram(start: Ints, column: Ints, value: Floats, weight: Floats, slot: Ints, size: int) -> Floats:
    """A' diag(weight) A, for the columns of A that have a slot."""
    _add_gram(start, column, value, weight, slot, out := np.zeros((size, size)))
    return out


@compiled
def _add_gram(start: Ints, column: Ints, value: Floats, weight: Floats, slot: Ints, out: Floats) -> None:
    for i in range(len(weight)):
        for e in range(start[i], start[i + 1]):
            a = slot[column[e]]
            for f in range(start[i], start[i + 1]):
                b = slot[column[f]]
                if a >= 0 and b >= 0:
                    out[a, b] += weight[i] * (value[e] * value[f])


@compiled
def values_from_surpluses(start: Ints, column: Ints, value: Floats, surpluses: Floats) -> Floats:
    """H^-1 surpluses. A row of H starts with its own point, and the others come earlier in the design."""
    out = surpluses.copy()
    for i in range(len(out)):
        for e in range(start[i] + 1, start[i + 1]):
            out[i] -= value[e] * out[column[e]]
    return out
