"""The scale on which a search sees its inputs: stretched near the bounds, as by a logit.

Costs often rise steeply there, as a rate's inverse does, and a small value matters by its ratio to others.
"""

import numpy as np
from scipy import special

from tmsk_dist.checks import Floats
from tmsk_dist.inputs.space import Space

EDGE = 0.02  # of a range: the scale is about even so near to a bound, which can therefore be reached
_END = -special.logit(EDGE)


class Stretch:
    """From the unit cube to itself. Rounding and constraints concern only the inputs that it leaves alone."""

    def __init__(self, space: Space) -> None:
        self._is_even = space.is_discrete | space.is_shaped
        if space.constraints is not None:
            self._is_even[space.constraints.inputs] = True

    def __call__(self, unit: Floats) -> Floats:
        unit = np.clip(unit, 0.0, 1.0)
        stretched = np.clip(0.5 + special.logit(EDGE + (1 - 2 * EDGE) * unit) / (2 * _END), 0, 1)
        return np.where(self._is_even, unit, stretched)

    def back(self, point: Floats) -> Floats:
        unit = (special.expit(_END * (2 * point - 1)) - EDGE) / (1 - 2 * EDGE)
        return np.where(self._is_even | (point % 1 == 0), point, np.clip(unit, 0.0, 1.0))
