"""A curve's leading components, as further inputs of its lesser ones.

Curves often lie near a manifold of few dimensions, as when a front moves, and the leading scores say where on it. The
runs get cross-validated predictions for them, which err as those at a new point will (Wolpert, 1992).
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.emulators.guided import MARGIN
from tmsk_dist.emulators.surface import Arrays, Surface

PREFIX = "leader_"


class Leaders(NamedTuple):
    surfaces: Sequence[Surface]
    places: Ints  # of those among the model's surfaces, which is how a store names them
    at_runs: Floats  # (runs, leaders)

    def __call__(self, unit: Floats) -> Floats:
        if len(unit) == 1:
            return self.scaled(np.array([[surface.at_point(unit, False)[0] for surface in self.surfaces]]))
        return self.scaled(np.column_stack([surface.predict(unit, mse=False)[0] for surface in self.surfaces]))

    def scaled(self, scores: Floats) -> Floats:
        """To the unit interval."""
        middle, span = self.range
        return np.clip(0.5 + (scores - middle) / span, 0.0, 1.0)

    @property
    def range(self) -> tuple[Floats, Floats]:
        """Its middle and its span."""
        low, high = self.at_runs.min(axis=0), self.at_runs.max(axis=0)
        return (low + high) / 2, (1 + 2 * MARGIN) * (high - low) + 1e-300

    def to_arrays(self) -> Arrays:
        return {f"{PREFIX}places": self.places, f"{PREFIX}scores": self.at_runs}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Floats], earlier: Sequence[Surface]) -> "Leaders | None":
        if f"{PREFIX}places" not in arrays:
            return None
        places = np.asarray(arrays[f"{PREFIX}places"], int)
        return cls([earlier[place] for place in places.tolist()], places, arrays[f"{PREFIX}scores"])
