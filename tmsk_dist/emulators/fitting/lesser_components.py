"""A curve's components beyond those with surfaces of their own. They share one kernel, so none need be dropped."""

from typing import NamedTuple

import numpy as np

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.designs.sampling import first_equal
from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.gp.leaders import Leaders
from tmsk_dist.emulators.gp.shared_members import SharedProcess, inputs_of_runs, shared_correlation
from tmsk_dist.inputs.space import Space

NEGLIGIBLE = 0.02  # of the squared error: the most that the last components, which are dropped, would have explained
WORTH_LEADING = 0.95  # of the squared error without leaders; they about double the cost of every answer
MOST_POINTS = 2000  # whose eigendecomposition takes two seconds


class Lesser(NamedTuple):
    places: Ints  # among all the components
    process: SharedProcess

    @classmethod
    def of(
        cls, space: Space, unit: Floats, scores: Floats, own_errors: Floats, leaders: Leaders | None
    ) -> "Lesser | None":
        """All but the first component, any that a surface of its own predicts better, and any that would add nothing.

        `own_errors` are the mean squared errors of such surfaces, with NaN where there is none. Leaders keep theirs.
        """
        every, errors = _of_all(space, unit, scores, None)
        least = 1
        if leaders is not None and (count := len(leaders.surfaces)) < scores.shape[1]:
            led, led_errors = _of_all(space, unit, scores, leaders)
            total = own_errors[:count].sum() + np.fmin(led_errors, own_errors)[count:].sum()
            if total < WORTH_LEADING * (own_errors[0] + np.fmin(errors, own_errors)[1:].sum()):
                every, errors, least = led, led_errors, count
        explained = np.mean(every.predictions(unit, mse=False)[0] ** 2, axis=0)
        matters = np.cumsum(explained[::-1])[::-1] > NEGLIGIBLE * np.fmin(errors, own_errors).sum()
        if not len(kept := least + np.flatnonzero((matters & ~(own_errors <= errors))[least:])):
            return None
        data = [every.data[k] for k in kept.tolist()]
        return cls(kept, SharedProcess(data, every.kernel, every.variances[kept], every.leaders))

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


def _of_all(space: Space, unit: Floats, scores: Floats, leaders: Leaders | None) -> tuple[SharedProcess, Floats]:
    """With each component's leave-one-out mean squared error."""
    kernel = shared_correlation(inputs_of_runs(space, unit, leaders), scores)
    data = [Data.off_grid(space, unit, column, np.zeros(len(unit))) for column in scores.T]
    process = SharedProcess(data, kernel, leaders=leaders)
    return process, np.array([np.mean(process.left_out(k).error ** 2) for k in range(len(data))])
