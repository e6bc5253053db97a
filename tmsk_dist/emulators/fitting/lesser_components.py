"""A curve's components beyond those with surfaces of their own. They share one kernel, so none need be dropped."""

from typing import NamedTuple

import numpy as np

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.designs.sampling import first_equal
from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.gp.shared_members import SharedProcess, shared_correlation
from tmsk_dist.emulators.one_hot import OneHotEncoding
from tmsk_dist.inputs.space import Space

NEGLIGIBLE = 0.02  # of the squared error: the most that the last components, which are dropped, would have explained
MOST_POINTS = 2000  # whose eigendecomposition takes two seconds


class Lesser(NamedTuple):
    places: Ints  # among all the components
    process: SharedProcess

    @classmethod
    def of(cls, space: Space, unit: Floats, scores: Floats, own_errors: Floats) -> "Lesser | None":
        """All but the first component, any that a surface of its own predicts better, and any that would add nothing.

        `own_errors` are the mean squared errors of such surfaces, with NaN where there is none.
        """
        kernel = shared_correlation(OneHotEncoding(space)(space.filled_unit(unit)), scores)
        every = SharedProcess([Data.off_grid(space, unit, column, np.zeros(len(unit))) for column in scores.T], kernel)
        errors = np.array([np.mean(every.left_out(k).error ** 2) for k in range(scores.shape[1])])
        explained = np.mean(every.predictions(unit, mse=False)[0] ** 2, axis=0)
        matters = np.cumsum(explained[::-1])[::-1] > NEGLIGIBLE * np.fmin(errors, own_errors).sum()
        if not len(kept := 1 + np.flatnonzero((matters & ~(own_errors <= errors))[1:])):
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
