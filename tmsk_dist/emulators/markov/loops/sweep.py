"""Compiled loops that pass over every basis function once, for a tile of points at a time.

Where a good share of the basis is nonzero at any point, as with many inputs, this beats `walk`: the zeros cost
less than the branches that avoid them, and the innermost loop runs over the tile, in vector instructions.
"""

from typing import NamedTuple

import numpy as np

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.compiled import compiled
from tmsk_dist.designs.design import Design
from tmsk_dist.emulators.markov.covariance import Warped
from tmsk_dist.emulators.markov.loops.ramps import Ramps, ramp_sums

TILE = 64  # points


class Route(NamedTuple):
    """Where a sweep finds each point's two factors: its parent's phi and the hat of its last pair."""

    axis: Ints  # the points on an axis
    axis_input: Ints
    axis_hats: Floats  # (axis points, 5), as in `walk`, with clocks and slopes negative left of the centre
    axis_slot: Ints  # the row that keeps its hat; the last row takes what nothing needs again
    others: Ints
    others_parent: Ints  # rows of the two tables
    others_hat: Ints
    slot: Ints  # (n,): the row that keeps its phi, likewise
    hat_rows: int
    phi_rows: int


class Projection(NamedTuple):
    """The core's columns of diag(gain) H."""

    gain: Floats
    start: Ints
    column: Ints
    value: Floats
    slot: Ints  # each point's place in the core, or -1
    size: int  # of the core


_NONE = np.empty(0, np.int32)
NO_PROJECTION = Projection(np.empty(0), _NONE, _NONE, np.empty(0), _NONE, 0)


class Sweep:
    """linear' phi, squared' phi^2 and projection' phi, each with a column for each point."""

    def __init__(self, route: Route, ramps: Ramps, linear: Floats, squared: Floats, projection: Projection) -> None:
        self.route, self.ramps, self.weights = route, ramps, (linear, squared, projection)
        on_ramps = [linear[ramps.point]]
        if projection.size:  # a ramp's stencil has one entry in the core: the centre's
            on_ramps.append(projection.gain[ramps.point] * projection.value[projection.start[ramps.point] + 1])
        self.tables = ramps.table(np.column_stack(on_ramps)), ramps.table(squared[ramps.point], power=2)

    def __call__(self, points: Warped) -> tuple[Floats, Floats, Floats]:
        envelope = np.exp(points.log_envelope)
        linear, squared, on_core = _sweep(self.route, points.clock, envelope, *self.weights)
        if len(self.ramps.point):
            first, second = ramp_sums(points.clock, self.ramps.slope, *self.tables)
            linear += first[: len(linear)] * envelope
            on_core[:1] += first[len(linear) :] * envelope
            squared += second * envelope * envelope
        return linear, squared, on_core


def route(design: Design, axis_row: Ints, hats: Floats, ramps: Ramps) -> Route:
    """Past every point but the ramps."""
    axis, others = (np.flatnonzero(mask).astype(np.int32) for mask in (design.parent == 0, design.parent > 0))
    axis_slot, hat_rows = _slots(axis_row[others], len(axis))
    slot, phi_rows = _slots(design.parent[others], len(design))
    node = design.last_node[axis]
    signed = hats.copy()
    signed[node >> (np.frexp(node)[1] - 2) == 2, :4] *= -1
    kept = ~np.isin(axis, ramps.point)
    return Route(
        axis[kept], design.last_input[axis[kept]], signed[kept], axis_slot[kept],
        others, slot[design.parent[others]], axis_slot[axis_row[others]], slot, hat_rows, phi_rows,
    )  # fmt: skip


def _slots(needed: Ints, count: int) -> tuple[Ints, int]:
    is_needed = np.zeros(count, bool)
    is_needed[needed] = True
    kept = int(is_needed.sum())
    return np.where(is_needed, np.cumsum(is_needed) - 1, kept).astype(np.int32), kept + 1


def _sweep(
    route: Route, clock: Floats, envelope: Floats, linear: Floats, squared: Floats, projection: Projection
) -> list[Floats]:
    ends = np.cumsum([linear.shape[1], squared.shape[1], projection.size])
    out, tables = np.empty((ends[-1], len(clock))), (ends[-1], route.hat_rows, route.phi_rows, 3)
    sums, hat, phi, rows = (np.zeros((size, TILE)) for size in tables)
    _sweep_tiles(route, clock, envelope, linear, squared, projection, out, sums, hat, phi, *rows)
    return [out[: ends[0]], out[ends[0] : ends[1]], out[ends[1] :]]


@compiled
def _sweep_tiles(
    route: Route, clock: Floats, envelope: Floats, linear: Floats, squared: Floats, projection: Projection,
    out: Floats, sums: Floats, hat: Floats, phi: Floats, time: Floats, scale: Floats, current: Floats,
) -> None:  # fmt: skip
    gain, h_start, h_column, h_value, core_slot, core_size = projection
    axis, axis_input, hats, axis_slot, others, others_parent, others_hat, slot, _, phi_rows = route
    m, k_linear, k_squared = len(clock), linear.shape[1], squared.shape[1]
    for first in range(0, m, TILE):
        count, loaded = TILE if m - first > TILE else m - first, np.int32(-1)
        for c in range(count):
            current[c] = scale[c] = envelope[first + c]
        for step in range(-1, len(axis) + len(others)):
            i = np.int64(0)
            if step >= len(axis):
                at = step - len(axis)
                i, up, last = np.int64(others[at]), others_parent[at], others_hat[at]
                for c in range(count):
                    current[c] = phi[up, c] * hat[last, c]
            elif step >= 0:
                i, row = np.int64(axis[step]), axis_slot[step]
                if axis_input[step] != loaded:
                    loaded = axis_input[step]
                    for c in range(count):
                        time[c] = clock[np.uint64(first + c), np.uint64(loaded)]
                start, peak, up_slope, down_slope = hats[step, 0], hats[step, 1], hats[step, 2], hats[step, 3]
                height = hats[step, 4]
                for c in range(count):
                    rise, fall = (time[c] - start) * up_slope, 1.0 - (time[c] - peak) * down_slope
                    value = rise if rise < fall else fall
                    value = (value if value > 0.0 else 0.0) * height
                    hat[row, c], current[c] = value, value * scale[c]
            kept = slot[i]
            if kept < phi_rows - 1:
                for c in range(count):
                    phi[kept, c] = current[c]
            for k in range(k_linear):
                weight = linear[i, k]
                for c in range(count):
                    sums[k, c] += weight * current[c]
            for k in range(k_squared):
                weight = squared[i, k]
                for c in range(count):
                    sums[k_linear + k, c] += weight * current[c] * current[c]
            if core_size:
                for e in range(h_start[i], h_start[i + 1]):
                    place = core_slot[h_column[e]]
                    if place >= 0:
                        target, share = place + k_linear + k_squared, gain[i] * h_value[e]
                        for c in range(count):
                            sums[target, c] += share * current[c]
        for r in range(len(out)):
            for c in range(count):
                out[r, first + c], sums[r, c] = sums[r, c], 0.0
