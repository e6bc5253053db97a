"""What main effects leave, as a sum of ridge functions whose directions are differences between runs' gradients.

Those differences lie in the active subspace (Constantine, 2015), and where a simulator has kinks, as a linear program
does, they are normal to them. The weights are fitted to the gradients by ridge regression.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from tmsk_dist.checks import Floats, Ints

MOST_INPUTS = 400  # with the largest unexplained derivatives
PER_RUN, MOST_RIDGES = 15, 1500
SHARPNESS = (1.0, 3.0)  # of a ridge's bend, in standard deviations of its coordinate
PENALTIES = (1e-4, 1e-2, 0.1, 1.0, 10.0)  # over the mean diagonal of the normal equations


class Ridges(NamedTuple):
    """The sum of log cosh(directions . u + shifts) times the weights, plus a plane."""

    inputs: Ints
    directions: Floats
    shifts: Floats
    weights: Floats
    plane: Floats

    def __call__(self, unit: Floats) -> Floats:
        angles = self._angles(unit)
        return np.logaddexp(angles, -angles) @ self.weights + unit[:, self.inputs] @ self.plane

    def changes(self, unit: Floats, other: Floats) -> Floats:
        """As `Surface.one_at_a_time`."""
        angles, out = self._angles(unit), np.zeros(unit.shape)
        before = np.logaddexp(angles, -angles)
        for j, direction, slope in zip(self.inputs, self.directions.T, self.plane, strict=True):
            moved = angles + np.outer(step := other[:, j] - unit[:, j], direction)
            out[:, j] = (np.logaddexp(moved, -moved) - before) @ self.weights + slope * step
        return out

    def _angles(self, unit: Floats) -> Floats:
        return unit[:, self.inputs] @ self.directions.T + self.shifts


def fit_ridges(unit: Floats, left: Floats, inputs: Ints, penalties: tuple[float, ...] = PENALTIES) -> list[Ridges]:
    """For each penalty. Both arrays have a column for each of the `inputs`, and `left` has 0 for no derivative."""
    rng, n = np.random.default_rng(0), len(unit)
    first = rng.integers(n, size=min(PER_RUN * n, MOST_RIDGES))
    directions = left[first] - left[(first + rng.integers(1, max(n, 2), len(first))) % n]
    sharpness = rng.choice(SHARPNESS, len(first))
    directions *= (sharpness * 12**0.5 / (np.linalg.norm(directions, axis=1) + 1e-300))[:, None]
    shifts = -np.einsum("ij,ij->i", directions, unit[rng.integers(n, size=len(first))])  # each bends at some run
    rates = np.tanh(unit @ directions.T + shifts)
    rates -= (mean := rates.mean(axis=0))
    gram, along = (directions @ directions.T) * (rates.T @ rates), ((left @ directions.T) * rates).sum(axis=0)
    scale, ridges = np.diag(sharpness**2) * ((gram.diagonal() / sharpness**2).mean() or 1.0), []
    for penalty in penalties:
        weights = linalg.cho_solve(linalg.cho_factor(gram + penalty * scale, check_finite=False), along)
        ridges.append(Ridges(inputs, directions, shifts, weights, -(mean * weights) @ directions))
    return ridges
