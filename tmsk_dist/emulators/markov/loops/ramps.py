"""Sums over the level-2 points that nothing descends from. With thousands of inputs, they are nearly the whole grid.

Such a point's basis function is a ramp in one input, so these loops run along a row of coordinates as it lies in
memory, in vector instructions.
"""

from typing import NamedTuple

import numpy as np

from tmsk_dist.checks import Floats, Ints, Mask
from tmsk_dist.compiled import compiled_in_any_order
from tmsk_dist.designs.design import Design

FEWEST_RAMPS = 100
STRETCH = 256  # inputs, whose tables stay in the fastest cache


class Ramps(NamedTuple):
    point: Ints
    side: Ints  # 0 for left, 1 for right
    input: Ints
    height: Floats
    slope: Floats  # (2, inputs); negative on the left, and 0 where there is no ramp

    def none(self) -> "Ramps":
        return Ramps(self.point[:0], self.side[:0], self.input[:0], self.height[:0], self.slope)

    def table(self, weights: Floats, power: int = 1) -> Floats:
        """Of shape (columns, 2, inputs), from weights of shape (ramps, columns) on a power of phi."""
        table = np.zeros((weights.shape[1], *self.slope.shape))
        table[:, self.side, self.input] = weights.T * self.height**power
        return table


def find_ramps(design: Design, axis_row: Ints, hats: Floats) -> Ramps:
    is_ramp: Mask = (design.parent == 0) & (design.last_node <= 3)
    is_product = design.parent > 0
    is_ramp[design.parent[is_product]] = is_ramp[design.axis_point[is_product]] = False
    is_refined = np.zeros(len(design.space), bool)
    is_refined[design.last_input[design.last_node > 3]] = True
    is_ramp &= ~is_refined[design.last_input]
    point = np.flatnonzero(is_ramp & (is_ramp.sum() >= max(FEWEST_RAMPS, len(design.space) / 4)))
    side, inputs, shape = design.last_node[point] - 2, design.last_input[point], hats[axis_row[point]]
    slope = np.zeros((2, len(design.space)))
    slope[side, inputs] = shape[:, 2] * (2 * side - 1)
    return Ramps(point, side, inputs, shape[:, 4], slope)


@compiled_in_any_order
def ramp_sums(clock: Floats, slope: Floats, linear: Floats, squared: Floats) -> tuple[Floats, Floats]:
    """The ramps times each table of `linear`, and their squares times each of `squared`; a column for each point."""
    m, d = clock.shape
    first, second = np.zeros((len(linear), m)), np.zeros((len(squared), m))
    left, right = np.empty(STRETCH), np.empty(STRETCH)
    for start in range(0, d, STRETCH):
        end = min(start + STRETCH, d)
        left_slope, right_slope = slope[0, start:end], slope[1, start:end]
        for r in range(m):
            time = clock[r, start:end]
            for j in range(len(time)):
                a, b = time[j] * left_slope[j], time[j] * right_slope[j]
                a, b = a if a < 1.0 else 1.0, b if b < 1.0 else 1.0
                left[j], right[j] = a if a > 0.0 else 0.0, b if b > 0.0 else 0.0
            for k in range(len(linear)):
                on_left, on_right, total = linear[k, 0, start:end], linear[k, 1, start:end], 0.0
                for j in range(len(time)):
                    total += left[j] * on_left[j] + right[j] * on_right[j]
                first[k, r] += total
            for k in range(len(squared)):
                on_left, on_right, total = squared[k, 0, start:end], squared[k, 1, start:end], 0.0
                for j in range(len(time)):
                    total += left[j] * left[j] * on_left[j] + right[j] * right[j] * on_right[j]
                second[k, r] += total
    return first, second
