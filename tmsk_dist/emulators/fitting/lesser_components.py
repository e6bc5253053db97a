"""A curve's components beyond those with surfaces of their own. They share one kernel, so none need be dropped."""

from typing import NamedTuple

import numpy as np

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.designs.sampling import first_equal
from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.gp.shared_members import SharedProcess, shared_correlation
from tmsk_dist.emulators.one_hot import OneHotEncoding
from tmsk_dist.inputs.space import Space

NEGLIGIBLE = 0.02  # of the squared error: what the last components, which are dropped, would have gained
MOST_POINTS = 2000  # whose eigendecomposition takes two seconds


class Lesser(NamedTuple):
    places: Ints  # among all the components
    process: SharedProcess

    @classmethod
    def of(cls, space: Space, unit: Floats, scores: Floats, own_errors: Floats, first: int) -> "Lesser | None":
        """Those from the component `first` on that it predicts best, if there are any.

        `own_errors` are the mean squared errors without it: of a component's own surface, or NaN where it has none.
        """
        kernel = shared_correlation(OneHotEncoding(space)(unit), scores[:, first:])
        data = [Data.off_grid(space, unit, column, np.zeros(len(unit))) for column in scores.T]
        every, squares = SharedProcess(data, kernel), (scores**2).mean(axis=0)
        errors = np.array([np.mean(every.left_out(k).error ** 2) for k in range(len(data))])
        others = np.where(np.isnan(own_errors), squares, own_errors)
        gains = np.maximum(others - errors, 0.0) * (np.arange(len(data)) >= first)
        matters = np.cumsum(gains[::-1])[::-1] > NEGLIGIBLE * (others - gains).sum()
        if not len(kept := np.flatnonzero((gains > 0) & matters)):
            return None
        return cls(kept, SharedProcess([every.data[k] for k in kept.tolist()], kernel, every.variances[kept]))

    @property
    def nuggets(self) -> Floats:
        """Noise, or detail too fine to resolve."""
        return np.array([data.noise[-1] for data in self.process.data])

    def unseen(self, unit: Floats) -> Floats:
        """The predictions and the MSEs, from the other points where one is its own."""
        process, known = self.process, self.process.data[0].scattered
        found, twin = process.predictions(unit, mse=True).copy(), first_equal(np.vstack([known, unit]))[len(known) :]
        rows = np.flatnonzero(twin < len(known))
        for k, data in enumerate(process.data):
            error, variance = np.array(process.left_out(k))[:, twin[rows]]
            found[:, rows, k] = data.y[1 + twin[rows]] - error, np.maximum(variance - data.noise[-1], 0.0)
        return found
