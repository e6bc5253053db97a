"""Compiled loops over a design's tree of points.

A point is its *parent* (the same point with its last off-centre input put back to the centre) and that
last (input, node) pair. Point 0 is the centre.
"""

from typing import NamedTuple

import numpy as np

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.compiled import compiled


class Children(NamedTuple):
    """Each point's children, sorted by their last pair."""

    start: Ints  # (n + 1,)
    pair: Ints  # (n - 1,): input << 32 | node
    point: Ints  # (n - 1,)


class Pairs(NamedTuple):
    """Points as runs of (input, node) pairs, in rising order of input."""

    start: Ints  # (points + 1,)
    input: Ints
    node: Ints


def index_children(parent: Ints, last_input: Ints, last_node: Ints) -> Children:
    pair = last_input.astype(np.int64) << 32 | last_node
    start = np.r_[0, np.cumsum(np.bincount(parent[1:], minlength=len(parent)))]
    point = _group(
        1 + np.argsort(pair[1:], kind="stable"), parent, start[:-1].copy(), np.empty(len(parent) - 1, np.int32)
    )
    return Children(start, pair[point], point)


@compiled
def _group(points: Ints, parent: Ints, free: Ints, out: Ints) -> Ints:
    for point in points:
        out[free[parent[point]]] = point
        free[parent[point]] += 1
    return out


@compiled
def child(children: Children, point: int, input: int, node: int) -> int:
    """`point` with one further input moved to `node`, or -1 if the design lacks it."""
    if node == 1 or point < 0:
        return point
    wanted = np.int64(input) << 32 | node
    low, end = children.start[point], children.start[point + 1]
    high = end
    while low < high:
        middle = (low + high) >> 1
        if children.pair[middle] < wanted:
            low = middle + 1
        else:
            high = middle
    return children.point[low] if low < end and children.pair[low] == wanted else -1


@compiled
def find(children: Children, pairs: Pairs) -> Ints:
    """The index of each point in the design, or -1."""
    found = np.zeros(len(pairs.start) - 1, np.int64)
    for i in range(len(found)):
        for k in range(pairs.start[i], pairs.start[i + 1]):
            found[i] = child(children, found[i], pairs.input[k], pairs.node[k])
    return found


@compiled
def axis_points(children: Children, last_input: Ints, last_node: Ints) -> Ints:
    """For each point, the point that has its last pair and no other."""
    found = np.zeros(len(last_input), np.int32)
    for i in range(1, len(found)):
        found[i] = child(children, 0, last_input[i], last_node[i])
    return found


@compiled
def list_pairs(parent: Ints, last_input: Ints, last_node: Ints, rows: Ints) -> tuple[Ints, Ints, Ints]:
    start = np.zeros(len(rows) + 1, np.int64)
    for r, point in enumerate(rows):
        start[r + 1] = start[r]
        while point > 0:
            start[r + 1] += 1
            point = parent[point]
    input = np.empty(start[-1], np.int32)
    node = np.empty(start[-1], np.int32)
    for r, point in enumerate(rows):
        for k in range(start[r + 1] - 1, start[r] - 1, -1):
            input[k], node[k] = last_input[point], last_node[point]
            point = parent[point]
    return start, input, node


@compiled
def hash_paths(parent: Ints, last_input: Ints, label: Ints) -> Ints:
    """A 64-bit hash of each point's (input, label) pairs. It seeds simulator runs, so it never changes."""
    key = np.zeros(len(parent), np.uint64)
    for i in range(1, len(parent)):
        z = key[parent[i]] + np.uint64(0x9E3779B97F4A7C15) * np.uint64(np.int64(last_input[i]) << 32 | label[i])
        z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)  # the SplitMix64 finaliser
        z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        key[i] = z ^ (z >> np.uint64(31))
    return key


@compiled
def sum_over_pairs(parent: Ints, axis_row: Ints, terms: Floats) -> Floats:
    """For each point, the sum of its pairs' terms."""
    total = np.zeros(len(parent))
    for i in range(1, len(parent)):
        total[i] = total[parent[i]] + terms[axis_row[i]]
    return total
