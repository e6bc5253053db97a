"""Metropolis proposals for a population of particles. Each gives new places, and the log ratio of its densities."""

import numpy as np
from scipy import special

from tmsk_dist.analysis.mixture import Mixture, covariance_of
from tmsk_dist.checks import Floats, Mask

MOST_BOUNCES = 60  # a longer path is refused, as its reverse would be
EDGE = 1e-15  # of the unit interval, where the normal score is still finite


def flattened(z: Floats, are_flat: Mask) -> Floats:
    return np.where(are_flat, special.ndtr(z), z)


class Moves:
    """They are tuned to one population. The variables that `are_flat` stand for inputs with a uniform prior."""

    KINDS = ("crank_nicolson", "differential", "independent", "billiard")
    TUNED = ("crank_nicolson", "billiard")  # the others have no step

    def __init__(self, particles: Floats, are_flat: Mask, rng: np.random.Generator) -> None:
        self.reference, self.are_flat, self.rng = Mixture.fitted(particles, rng), are_flat, rng
        self._covariance = covariance_of(flattened(particles, are_flat))
        self._root = np.linalg.cholesky(self._covariance)

    def crank_nicolson(self, old: Floats, step: float) -> tuple[Floats, Floats]:
        return self._under_reference(old, self.reference.stepped(old, step, self.rng))

    def independent(self, old: Floats, _: float) -> tuple[Floats, Floats]:
        return self._under_reference(old, self.reference.draw(len(old), self.rng))

    def differential(self, old: Floats, _: float) -> tuple[Floats, Floats]:
        """Differential evolution (ter Braak, 2006). Its longest jump changes mode."""
        rng, (size, d) = self.rng, old.shape
        jumps = rng.choice([0.15 / d**0.5, 0.5 / d**0.5, 1.5 / d**0.5, 1.0], (size, 1))
        return old + jumps * (rng.permutation(old) - rng.permutation(old)), np.zeros(size)

    def billiard(self, old: Floats, step: float) -> tuple[Floats, Floats]:
        """A random walk that bounces off the bounds (Gryazina and Polyak, 2014).

        It goes straight in the uniform inputs themselves, so it follows a ridge that is curved in their normal scores.
        """
        place, flat = flattened(old, self.are_flat), np.flatnonzero(self.are_flat)
        velocity = 2 * step * self.rng.standard_normal(old.shape) @ self._root.T
        rows, left = np.arange(len(old)), np.ones(len(old))
        for _ in range(MOST_BOUNCES):
            towards, at = velocity[np.ix_(rows, flat)], place[np.ix_(rows, flat)]
            times = np.column_stack([abs((towards > 0) - at) / (abs(towards) + 1e-300), left])
            first, time = times.argmin(axis=1), times.min(axis=1)
            place[rows] += time[:, None] * velocity[rows]
            bounces = first < len(flat)
            rows, left, wall = rows[bounces], (left - time)[bounces], flat[first[bounces]]
            if not len(rows):
                break
            normal = self._covariance[wall] / self._covariance[wall, wall, None]
            velocity[rows] -= 2 * velocity[rows, wall, None] * normal
        place[:, flat] = special.ndtri(np.clip(place[:, flat], EDGE, 1 - EDGE))
        gain = (place[:, flat] ** 2 - old[:, flat] ** 2).sum(axis=1) / 2
        gain[rows] = -np.inf
        return place, gain

    def _under_reference(self, old: Floats, new: Floats) -> tuple[Floats, Floats]:
        return new, self.reference.log_density(old) - self.reference.log_density(new)
