"""The nested nodes of one input, numbered as a binary tree.

Node 1 is the centre, and node `k` has children `2k` (to its left) and `2k + 1`. Node 0 stands for a
neighbour that is absent because it would lie on the edge of the cube.
"""

import numpy as np

from tmsk_dist.checks import Floats, Ints, suggestion
from tmsk_dist.errors import InputError

DEEPEST_LEVEL = 30  # node numbers are 32-bit

# How far the two nodes of level 2 lie from the bounds. Deeper nodes halve the gaps that are left.
# Stores keep these names, so a name's value never changes.
MARGINS = {"dyadic": 0.25, "wide": 0.05}
_QUARTERS = np.linspace(0.0, 1.0, 5)


def check_placement(placement: str) -> str:
    if placement not in MARGINS:
        raise InputError(f"Unknown nodes {placement!r}; {suggestion(placement, MARGINS)}")
    return placement


def level(node: Ints) -> Ints:
    return np.frexp(node)[1]


def position(node: Ints, placement: str) -> Floats:
    """Where nodes lie in the unit interval."""
    dyadic = (2.0 * node + 1.0) / 2.0 ** level(node) - 1.0
    return np.interp(dyadic, _QUARTERS, _knots(placement))


def nearest(unit: Floats, placement: str, depth: int) -> Ints:
    """The node, of level `depth` at most, that lies closest to each position."""
    steps = np.rint(np.interp(unit, _knots(placement), _QUARTERS) * 2**depth).astype(np.int64)
    steps = np.clip(steps, 1, 2**depth - 1) + 2**depth
    return steps // (2 * (steps & -steps))


def neighbours(node: Ints) -> tuple[Ints, Ints]:
    """The nearest coarser nodes towards the centre and away from it, for nodes other than the centre."""
    node = node.astype(np.int64)
    left = node // (2 * (node & -node))
    right = node // (2 * ((node + 1) & -(node + 1)))
    is_right = (node >> (level(node) - 2)) == 3
    return np.where(is_right, left, right), np.where(is_right, right, left)


def _knots(placement: str) -> list[float]:
    margin = MARGINS[placement]
    return [0.0, margin, 0.5, 1.0 - margin, 1.0]
