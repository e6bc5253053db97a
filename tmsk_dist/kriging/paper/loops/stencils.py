"""Compiled loops that build rows of H: products of three-term stencils over a point's off-centre inputs."""

from typing import NamedTuple

import numpy as np

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.compiled import compiled
from tmsk_dist.grid.tree import Children, child


class Rules(NamedTuple):
    """The one-dimensional stencil of each axis point."""

    input: Ints
    node: Ints
    inner: Ints  # the neighbour towards the centre
    outer: Ints  # the neighbour away from it, or 0
    inner_weight: Floats
    outer_weight: Floats


@compiled
def row_starts(parent: Ints, axis_row: Ints, outer: Ints, rows: Ints) -> Ints:
    start = np.zeros(len(rows) + 1, np.int64)
    for r, point in enumerate(rows):
        size = 1
        while point > 0:
            size *= 3 if outer[axis_row[point]] else 2
            point = parent[point]
        start[r + 1] = start[r] + size
    return start


@compiled
def build(
    children: Children, parent: Ints, axis_row: Ints, rules: Rules, rows: Ints, start: Ints
) -> tuple[Floats, Ints]:
    """CSR values and columns. Each row's first entry is its diagonal."""
    values = np.empty(start[-1])
    columns = np.empty(start[-1], np.int32)
    path = np.empty(64, np.int64)
    for r, point in enumerate(rows):
        order = 0
        while point > 0:
            path[order] = axis_row[point]
            order += 1
            point = parent[point]
        first = start[r]
        values[first], columns[first], end = 1.0, 0, first + 1
        for k in range(order - 1, -1, -1):
            a = path[k]
            j = rules.input[a]
            for entry in range(first, end):
                base, weight = columns[entry], values[entry]
                columns[entry] = child(children, base, j, rules.node[a])
                columns[end] = child(children, base, j, rules.inner[a])
                values[end] = -weight * rules.inner_weight[a]
                end += 1
                if rules.outer[a]:
                    columns[end] = child(children, base, j, rules.outer[a])
                    values[end] = -weight * rules.outer_weight[a]
                    end += 1
    return values, columns
