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
    point = (1 + np.lexsort((pair[1:], parent[1:]))).astype(np.int32)
    return Children(start, pair[point], point)


def find(children: Children, pairs: Pairs) -> Ints:
    """The index of each point in the design, or -1."""
    rows = np.zeros(len(pairs.start) - 1, np.int64)
    start, inputs, node = (np.ascontiguousarray(array, np.int64) for array in pairs)
    _find(children, start, inputs, node, rows)
    return rows


def axis_points(children: Children, last_input: Ints, last_node: Ints) -> Ints:
    """For each point, the point that has its last pair and no other."""
    on_axis = slice(*children.start[:2])
    places = np.searchsorted(children.pair[on_axis], last_input[1:].astype(np.int64) << 32 | last_node[1:])
    return np.r_[0, children.point[on_axis][places]].astype(np.int32)


def list_pairs(parent: Ints, last_input: Ints, last_node: Ints, rows: Ints) -> tuple[Ints, Ints, Ints]:
    steps: list[tuple[Ints, Ints]] = []
    owners: Ints = np.flatnonzero(rows > 0)
    point, lengths = rows[owners], np.zeros(len(rows), np.int64)
    while len(owners):
        steps.append((owners, point))
        lengths[owners] += 1
        owners, point = (array[parent[point] > 0] for array in (owners, parent[point]))
    start = np.r_[0, np.cumsum(lengths)]
    points = np.empty(start[-1], np.int64)
    for back, (owners, point) in enumerate(steps, 1):
        points[start[owners + 1] - back] = point
    return start, last_input[points], last_node[points]


def sum_over_pairs(parent: Ints, axis_row: Ints, terms: Floats) -> Floats:
    """For each point, the sum of its pairs' terms."""
    total = np.r_[0.0, terms[axis_row[1:]]]
    _add_parents(parent, total)
    return total


@compiled
def child(children: Children, point: int, input: int, node: int) -> int:
    """`point` with one further input moved to `node`, or -1 if the design lacks it. All three are 64-bit."""
    if node == 1 or point < 0:
        return point
    wanted = input << 32 | node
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
def _find(children: Children, start: Ints, input: Ints, node: Ints, rows: Ints) -> None:
    for i in range(len(rows)):
        for k in range(start[i], start[i + 1]):
            rows[i] = child(children, rows[i], input[k], node[k])


@compiled
def _add_parents(parent: Ints, total: Floats) -> None:
    for i in range(1, len(parent)):
        total[i] += total[parent[i]]
