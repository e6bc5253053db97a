"""Values and partial derivatives as one list of readings, and their covariances under the stationary kernel.

With k a function of the squared distance s, a reading's tangent t, and D the offset between two points, the covariance
of a derivative with a value is 2 k' t.D, and with another derivative it is -4 k'' (t.D) (u.D) - 2 k' t.u.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from tmsk_dist.checks import Floats, Ints, Mask
from tmsk_dist.emulators.gp.stationary import squared_distances
from tmsk_dist.emulators.gp.terms import Stationary, through_squares

STEP = 1e-5  # of a central difference in a warp or a shape, which is never taken of the kernel itself
SAME_POINT = 1e-6  # a distance below which the Matérn's higher derivatives multiply nothing but rounding error


class Readings(NamedTuple):
    """The value at each point, and then some partial derivatives."""

    unit: Floats
    point: Ints  # of each derivative
    input: Ints

    @property
    def owner(self) -> Ints:
        """The point of each reading."""
        return np.r_[np.arange(len(self.unit)), self.point]

    @property
    def is_value(self) -> Mask:
        return np.arange(len(self.unit) + len(self.point)) < len(self.unit)

    def stencil(self) -> Floats:
        """The points, then a step ahead for each derivative, and then a step behind."""
        at, step = self.unit[self.point], STEP * (self.input[:, None] == np.arange(self.unit.shape[1]))
        return np.vstack([self.unit, at + step, at - step])

    def of(self, at_stencil: Floats) -> Floats:
        """The readings of some functions."""
        ahead, behind = np.split(at_stencil[len(self.unit) :], 2)
        return np.concatenate([at_stencil[: len(self.unit)], (ahead - behind) / (2 * STEP)])

    def tangents(self, at_stencil: Floats) -> Floats:
        """The same, with 0 for a value."""
        return self.of(at_stencil) * ~self.is_value[:, None]


def profiles(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """The Gaussian and the Matérn 3/2 correlation, each with its first three derivatives in the squared distance."""
    squared = squared_distances(a, b)
    distance = np.sqrt(3 * squared)
    decay, inverse = np.exp(-distance), (distance > SAME_POINT) / np.maximum(distance, SAME_POINT)
    value = (1 + distance) * decay
    matern = np.array([value, -1.5 * decay, 2.25 * decay * inverse, -3.375 * value * inverse**3])
    return np.exp(-squared / 2) * (-0.5) ** np.arange(4)[:, None, None], matern


def along_tangents(coordinates: Floats, tangents: Floats, owner: Ints, others: Floats) -> Floats:
    """Each reading's tangent times its point's offset from each of the `others`."""
    return np.einsum("ij,ij->i", tangents, coordinates[owner])[:, None] - tangents @ others.T


def covariances(profile: Floats, along: Floats, tangents: Floats, owner: Ints, rows: slice = slice(None)) -> Floats:
    """Of these readings with all. The first readings are the values, one for each column of `along`."""
    n, ours = along.shape[1], owner[rows]
    there, back = along[rows][:, owner], along[:, ours].T
    out = 4 * profile[2][ours][:, owner] * there * back
    linear = -(tangents[rows] @ tangents.T)
    linear[:, :n] += there[:, :n]
    is_value = np.arange(len(owner))[rows] < n
    linear[is_value] += back[is_value]
    out += 2 * profile[1][ours][:, owner] * linear
    out[is_value, :n] += profile[0][ours[is_value]]
    return out


class StationaryReadings(Stationary):
    """The stationary term among readings."""

    def __init__(self, readings: Readings, relevance: Floats) -> None:
        """`relevance` has a z-score for each input's inverse length, at which a search starts."""
        super().__init__(readings.stencil())
        self.readings, self.relevance, owner = readings, relevance, readings.owner
        self._to_points = sparse.csr_array((np.ones(len(owner)), (owner, np.arange(len(owner)))))

    def start(self) -> Floats:
        return np.r_[self.relevance, super().start()[len(self.relevance) :]]

    def correlations(
        self, coordinates: Floats, share: float
    ) -> tuple[Floats, Callable[[Floats], tuple[Floats, float]]]:
        owner, n, add = self.readings.owner, len(self.readings.unit), self._to_points
        tangents, points = self.readings.tangents(coordinates), coordinates[:n]
        gaussian, matern = profiles(points, points)
        profile, along = share * gaussian + (1 - share) * matern, along_tangents(points, tangents, owner, points)

        def pullback(gradient: Floats) -> tuple[Floats, float]:
            # Sums over each point's readings, taken as early as they can be.
            with_back = (add @ (gradient * along[:, owner])).T
            with_values = add @ (gradient[:, :n] * along)
            by_first = 2 * (with_values + with_values.T - add @ (add @ (gradient * (tangents @ tangents.T))).T)
            by_profile = np.array([gradient[:n, :n], by_first, 4 * (add @ (with_back * along))])
            by_along = 4 * gradient[:, :n] * profile[1][owner] + 8 * with_back * profile[2][owner]
            total = by_along.sum(axis=1)[:, None]
            by_tangents = total * points[owner] - by_along @ points
            by_tangents -= 4 * (gradient * profile[1][owner][:, owner]) @ tangents
            by_points = through_squares((by_profile * profile[1:]).sum(axis=0), points)
            by_points += add @ (total * tangents) - by_along.T @ tangents
            by_steps = by_tangents[n:] / (2 * STEP)
            return np.vstack([by_points, by_steps, -by_steps]), float(np.vdot(by_profile, (gaussian - matern)[:3]))

        return covariances(profile, along, tangents, owner), pullback
