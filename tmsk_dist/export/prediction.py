"""From points in the user's units to every surface's mean, as in `Model.predict` with `allow_outside`."""

from collections.abc import Sequence

import numpy as np

from tmsk_dist.emulators.extrapolation import LARGEST_LOG, LONGEST_STEP, is_logarithmic
from tmsk_dist.emulators.surface import Surface
from tmsk_dist.export.graph import TINY, Value, joined, stacked
from tmsk_dist.export.inputs import filled, to_unit
from tmsk_dist.export.surfaces import mean_of


def predictions(surfaces: Sequence[Surface], x: Value) -> tuple[Value, Value]:
    """Over the points and the surfaces; and for each point a factor, which is NaN where it has a gap, and else 1."""
    space = surfaces[0].space
    x = filled(space, x)
    is_finite = abs(x) < np.inf
    factor = is_finite.choose(0, np.nan).sum().with_axis() + 1
    x = is_finite.choose(x, space.lower)  # a table must not be asked for the row NaN

    def at(points: Value) -> Value:
        unit = to_unit(space, points)
        return stacked([mean_of(surface, unit) for surface in surfaces])

    if not space.is_open.any():
        return at(x), factor
    # As in `Extrapolation`. Points one and two steps back from the edge join the others, so there is one graph for all.
    edge = x.clip(space.lower, space.upper)
    excess = (x - edge) * (1.0 * space.is_open)
    steps = (abs(excess) / np.where(space.is_open, space.upper - space.lower, 1.0)).max().with_axis() / LONGEST_STEP
    rows = (steps > 0).take(0).apply("NonZero").take(0, axis=0)
    steps = steps.take(rows, axis=0).at_least(1)
    start, step = edge.take(rows, axis=0), excess.take(rows, axis=0) / steps
    values = at(joined([edge, start - step, start - 2 * step], axis=0))
    count, beyond = (one.apply("Shape").take([0], axis=0) for one in (x, rows))
    ends = [np.zeros(1, int), count, count + beyond, count + beyond + beyond]
    inside, q, r = (values.apply("Slice", *ends[k : k + 2], np.zeros(1, int)) for k in range(3))
    p = inside.take(rows, axis=0)
    logs = [one.at_least(TINY).log() for one in (p, q)]
    grown = (logs[0] + steps * (logs[0] - logs[1])).at_most(LARGEST_LOG).exp()
    is_log = p.at_most(q).at_most(r) * (1.0 * is_logarithmic(surfaces)) > 0
    outside = is_log.choose(grown, p + steps * (p - q)).clip(*np.transpose([surface.bounds for surface in surfaces]))
    return inside.apply("ScatterND", rows.with_axis(), outside), factor
