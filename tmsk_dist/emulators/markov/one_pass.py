"""The mean of a wide grid's surface in one pass over the points, since each pass costs as much as the arithmetic.

Under the anchored Brownian kernel, the ramps and the trend add up to a broken line in each input.
"""

import numpy as np

from tmsk_dist.checks import Floats
from tmsk_dist.compiled import compiled_in_any_order
from tmsk_dist.designs import nodes
from tmsk_dist.emulators.markov.basis import Basis
from tmsk_dist.emulators.markov.covariance import Warped
from tmsk_dist.emulators.markov.loops.sweep import NO_PROJECTION, Sweep
from tmsk_dist.emulators.trend import Trend

STRETCH, ROWS = 512, 32  # inputs whose tables stay in the fastest cache, and the rows that then share them
EDGE = 0.5 + 2e-16  # of a point's offset from the centre, after rounding


class OnePass:
    def __init__(self, basis: Basis, surpluses: Floats, trend: Trend, coefficients: Floats) -> None:
        (route, ramps), space = basis.route, basis.design.space
        self._kernel, self._trend, self._coefficients = basis.kernel, trend, coefficients
        self._reach = float(nodes.position(np.array([3]), basis.design.placement)[0] - 0.5)  # of a ramp
        sides = ramps.table(surpluses[ramps.point, None])[0] * [[-1 / self._reach], [1 / self._reach]]
        known = np.zeros(len(space)) if trend.slopes is None else trend.slopes
        self._tables = np.vstack([space.lower, 1 / (space.upper - space.lower), sides, known])
        self._others, slots = np.unique(route.axis_input, return_inverse=True)
        route = route._replace(axis_input=slots.astype(route.axis_input.dtype))
        self._rest = Sweep(route, ramps.none(), surpluses[:, None], np.empty((len(surpluses), 0)), NO_PROJECTION)

    def __call__(self, x: Floats) -> Floats | None:
        sums, (lower, scale) = np.zeros((4, len(x))), self._tables[:2, self._others]
        _sum_lines(x, self._tables, self._reach, sums)
        lines, total, radius, inside = sums
        if inside.sum() < x.size:
            return None
        clock = self._kernel.clock_and_envelope((x[:, self._others] - lower) * scale, self._others)[0]
        rest = self._rest(Warped(np.ascontiguousarray(clock), np.zeros(len(x)), 0.0))[0][0]
        return lines + rest + self._trend.of_sums(total, radius, x.shape[1]) @ self._coefficients


@compiled_in_any_order
def _sum_lines(x: Floats, tables: Floats, reach: float, sums: Floats) -> None:
    """For each row: the broken lines, the offsets from the centre, their sizes, and how many are within the box."""
    for first in range(0, len(x), ROWS):
        for start in range(0, x.shape[1], STRETCH):
            end = min(start + STRETCH, x.shape[1])
            lower, scale, known = tables[0, start:end], tables[1, start:end], tables[4, start:end]
            on_left, on_right = tables[2, start:end], tables[3, start:end]
            for r in range(first, min(first + ROWS, len(x))):
                point, lines, total, radius, inside = x[r, start:end], 0.0, 0.0, 0.0, 0
                for j in range(len(point)):
                    offset = (point[j] - lower[j]) * scale[j] - 0.5
                    size, left, right = abs(offset), on_left[j], on_right[j]
                    near = offset if offset < reach else reach
                    near = near if near > -reach else -reach
                    lines += near * (left if offset < 0 else right) + offset * known[j]
                    total, radius, inside = total + offset, radius + size, inside + (size <= EDGE)
                sums[0, r] += lines
                sums[1, r] += total
                sums[2, r] += radius
                sums[3, r] += inside
