"""What a Markov surface gains when one input alone takes another value, for every input at once.

The surface is a sum of products over inputs, so one pass back through the design's tree gives its gradient in each
one-dimensional hat. That costs about as much as one prediction, where d predictions would be needed without it.
"""

from typing import NamedTuple

import numpy as np

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.compiled import compiled


class Hats(NamedTuple):
    """The one-dimensional basis functions, a row for each axis point."""

    input: Ints
    side: Floats  # -1 left of the centre, 1 right
    shape: Floats  # as in `walk`

    def at(self, clock: Floats, rows: Ints | slice = slice(None)) -> Floats:
        """Their heights, where the last axis of `clock` goes with `rows`."""
        start, peak, up_slope, down_slope, height = self.shape[rows].T
        time = clock * self.side[rows]
        return np.maximum(np.minimum((time - start) * up_slope, 1 - (time - peak) * down_slope), 0.0) * height


@compiled
def gradient_in_hats(parent: Ints, axis_row: Ints, surpluses: Floats, heights: Floats) -> tuple[Floats, Floats]:
    """For each row of hats' heights: the sum of surpluses times products of hats, and its gradient in each hat."""
    totals, gradients = np.empty(len(heights)), np.zeros(heights.shape)
    product, below = np.ones(len(parent)), np.empty(len(parent))
    for r in range(len(heights)):
        height, gradient = heights[r], gradients[r]
        for i in range(1, len(parent)):
            product[i] = product[parent[i]] * height[axis_row[i]]
        below[:] = surpluses
        for i in range(len(parent) - 1, 0, -1):
            gradient[axis_row[i]] += below[i] * product[parent[i]]
            below[parent[i]] += below[i] * height[axis_row[i]]
        totals[r] = below[0]
    return totals, gradients


@compiled
def sum_by_input(inputs: Ints, terms: Floats, d: int) -> Floats:
    out = np.zeros((len(terms), d))
    for r in range(len(terms)):
        for a in range(len(inputs)):
            out[r, inputs[a]] += terms[r, a]
    return out


@compiled
def add_scattered_changes(out: Floats, old: Floats, new: Floats, others: Floats, terms: Floats) -> None:
    """Each term is a product of 1 + the clock shared with one of the `others`; moving an input changes one factor."""
    for r in range(len(out)):
        row, before, after = out[r], old[r], new[r]
        for m in range(len(others)):
            other, term = others[m], terms[r, m]
            for j in range(len(row)):
                size, sign = abs(other[j]), 1.0 if other[j] > 0.0 else -1.0
                was, now = sign * before[j], sign * after[j]
                was, now = was if was < size else size, now if now < size else size
                was, now = was if was > 0.0 else 0.0, now if now > 0.0 else 0.0
                row[j] += term * (now - was) / (1.0 + was)
