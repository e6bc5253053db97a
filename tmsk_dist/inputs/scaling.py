"""Rows moved onto the unit cube and checked in one pass. With many inputs, each pass is a good part of a prediction."""

import numpy as np

from tmsk_dist.checks import Floats
from tmsk_dist.compiled import compiled


@compiled
def scale_and_check(x: Floats, origin: Floats, width: Floats) -> tuple[Floats, bool]:
    """(x - origin) / width, and whether all of it is between 0 and 1."""
    unit, inside = np.empty(x.shape), 0
    for r in range(len(x)):
        row, point = unit[r], x[r]
        for j in range(len(origin)):
            value = (point[j] - origin[j]) / width[j]
            row[j] = value
            inside += (value >= 0.0) & (value <= 1.0)
    return unit, inside == x.size
