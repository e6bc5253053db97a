"""Compiled loops that build rows of H: products of three-term stencils over a point's off-centre inputs."""

from typing import Any, NamedTuple

import numpy as np

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.compiled import compiled
from tmsk_dist.designs.tree import Children, child


class Rules(NamedTuple):
    """The one-dimensional stencil of each axis point."""

    input: Ints
    node: Ints
    inner: Ints  # the neighbour towards the centre
    outer: Ints  # the neighbour away from it, or 0
    inner_weight: Floats
    outer_weight: Floats


def row_starts(parent: Ints, axis_row: Ints, outer: Ints, rows: Ints) -> Ints:
    owners: Ints = np.flatnonzero(rows > 0)
    sizes, point = np.ones(len(rows), np.int64), rows[owners]
    while len(owners):
        sizes[owners] *= 2 + (outer[axis_row[point]] > 0)
        owners, point = (column[parent[point] > 0] for column in (owners, parent[point]))
    return np.r_[0, np.cumsum(sizes)]


def build(
    children: Children, parent: Ints, axis_row: Ints, rules: Rules, rows: Ints, start: Ints
) -> tuple[Floats, Ints]:
    """CSR values and columns. Each row's first entry is its diagonal."""
    values, columns = np.empty(start[-1]), np.empty(start[-1], np.int32)
    _build(children, parent, axis_row, rules, rows, start, values, columns, np.empty(64, np.int64))
    return values, columns


@compiled
def _build(
    children: Children, parent: Ints, axis_row: Ints, rules: Rules, rows: Ints, start: Ints,
    values: Floats, columns: Ints, path: Ints,
) -> None:  # fmt: skip
    for r in range(len(rows)):
        point, order = rows[r], 0
        while point > 0:
            path[order] = axis_row[point]
            order += 1
            point = parent[point]
        first = start[r]
        values[first], columns[first], end = 1.0, 0, first + 1
        for k in range(order - 1, -1, -1):
            a = path[k]
            j, node, inner, outer = rules.input[a], rules.node[a], rules.inner[a], rules.outer[a]
            for entry in range(first, end):
                base: Any = np.int64(columns[entry])
                weight = values[entry]
                columns[entry] = child(children, base, j, node)
                columns[end] = child(children, base, j, inner)
                values[end] = -weight * rules.inner_weight[a]
                end += 1
                if outer:
                    columns[end] = child(children, base, j, outer)
                    values[end] = -weight * rules.outer_weight[a]
                    end += 1
