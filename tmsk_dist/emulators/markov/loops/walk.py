"""Compiled loops that visit only the basis functions that are nonzero at a point.

On the kernel's clock each one-dimensional basis function is a hat, so a step down the design's tree is one
multiplication. `hats` has a row per axis point: the clocks of its inner neighbour and of itself, the slopes of
its rise and fall, and its height.
"""

from typing import NamedTuple

import numpy as np

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.compiled import compiled
from tmsk_dist.designs.design import Design


class Links(NamedTuple):
    """A design's tree, arranged for walking. A *fork* is the two level-2 children of a point in one input."""

    fork_start: Ints  # (n + 1,)
    fork_input: Ints  # (forks,)
    fork: Ints  # (forks, 2): the left and the right child, or -1
    finer: Ints  # (n, 2): the point with its last node's left and right child, or -1
    axis_row: Ints  # (n,)
    depth: int


def links(design: Design, axis_row: Ints) -> Links:
    n, (_, pair, point) = len(design), design.children
    parent, node = design.parent[point], design.last_node[point]
    is_fork = node <= 3
    owners, first, number = np.unique(
        parent[is_fork].astype(np.int64) << 32 | pair[is_fork] >> 32, return_index=True, return_inverse=True
    )
    fork, finer = np.full((len(owners), 2), -1, np.int32), np.full((n, 2), -1, np.int32)
    fork[number, node[is_fork] & 1] = point[is_fork]
    # Children are sorted by parent and then by pair, so a search finds each one's sibling with the coarser node.
    pairs, rank = np.unique(pair, return_inverse=True)
    above = np.searchsorted(pairs, pair[~is_fork] >> 32 << 32 | node[~is_fork] >> 1)
    keys = parent.astype(np.int64) << 32
    finer[point[np.searchsorted(keys | rank, keys[~is_fork] | above)], node[~is_fork] & 1] = point[~is_fork]
    fork_start = np.searchsorted(owners >> 32, np.arange(n + 1)).astype(np.int32)
    return Links(fork_start, design.last_input[point[is_fork][first]], fork, finer, axis_row, design.depth)


def most_visits(links: Links) -> int:
    """The most points that any walk can reach."""
    visits = np.zeros(len(links.finer) + 1, np.int64)  # the last entry serves index -1
    _count_visits(links.fork_start, links.fork, links.finer, visits)
    return int(visits[0])


@compiled
def _count_visits(fork_start: Ints, fork: Ints, finer: Ints, visits: Ints) -> None:
    for point in range(len(finer) - 1, -1, -1):
        left, right = visits[finer[point, 0]], visits[finer[point, 1]]
        visits[point] = 1 + (left if left > right else right)
        for f in range(fork_start[point], fork_start[point + 1]):
            left, right = visits[fork[f, 0]], visits[fork[f, 1]]
            visits[point] += left if left > right else right


@compiled
def _visit(links: Links, hats: Floats, clock: Floats, height: Floats, turn: Ints, at: Ints, value: Floats) -> int:
    """Fill `at` and `value` with one point's nonzeros, from `value[0]` for the centre; return their count.

    `height` and `turn`, both (inputs, depth), keep each input's hats and the way down through them.
    """
    at[0], count = 0, 1
    for f in range(links.fork_start[0], links.fork_start[1]):
        j = links.fork_input[f]
        right, t = np.int32(clock[j] > 0), abs(clock[j])
        turn[j, 0] = right
        point, level = links.fork[f, right], 0
        while point >= 0:
            a = links.axis_row[point]
            rise, fall = (t - hats[a, 0]) * hats[a, 2], 1.0 - (t - hats[a, 1]) * hats[a, 3]
            height[j, level] = min(rise, fall) * hats[a, 4]
            at[count], value[count] = point, value[0] * height[j, level]
            count += 1
            level += 1
            turn[j, level] = np.int32(t > hats[a, 1]) == right
            point = links.finer[point, turn[j, level]]
    done = 1
    while done < count:
        base, base_value = at[done], value[done]
        done += 1
        for f in range(links.fork_start[base], links.fork_start[base + 1]):
            j = links.fork_input[f]
            point, level = links.fork[f, turn[j, 0]], 0
            while point >= 0:
                at[count], value[count] = point, base_value * height[j, level]
                count += 1
                level += 1
                point = links.finer[point, turn[j, level]]
    return count


@compiled
def features(links: Links, hats: Floats, clock: Floats, envelope: Floats, most: int) -> tuple[Floats, Ints, Ints]:
    """CSR values, columns and row starts of phi."""
    m, d = clock.shape
    height, turn = np.empty((d, links.depth)), np.empty((d, links.depth), np.int8)
    at, value = np.empty(m * most, np.int32), np.empty(m * most)
    start = np.zeros(m + 1, np.int64)
    for r in range(m):
        first = start[r]
        value[first] = envelope[r]
        start[r + 1] = first + _visit(links, hats, clock[r], height, turn, at[first:], value[first:])
    return value[: start[m]], at[: start[m]], start


@compiled
def combine(links: Links, hats: Floats, clock: Floats, envelope: Floats, surpluses: Floats) -> Floats:
    m, d = clock.shape
    height, turn = np.empty((d, links.depth)), np.empty((d, links.depth), np.int8)
    at, value = np.empty(len(surpluses), np.int32), np.empty(len(surpluses))
    out = np.zeros(m)
    for r in range(m):
        value[0] = envelope[r]
        total = 0.0
        for k in range(_visit(links, hats, clock[r], height, turn, at, value)):
            total += value[k] * surpluses[at[k]]
        out[r] = total
    return out
