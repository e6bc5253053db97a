"""Expected improvement over what has been run, from draws: for any goals, under noise and limits, and in batches.

A set's hypervolume is the mean, over directions from a reference point, of a power of how far the set reaches (Deng
and Zhang, 2019). With one goal there is one direction, and this is the noisy expected improvement of Letham and others
(2019). A smooth maximum keeps it from vanishing where no draw improves (Ament and others, 2023).
"""

import numpy as np
from scipy import special
from scipy.stats import qmc

from tmsk_dist.checks import Floats, Ints, Mask

DIRECTIONS = 16  # for each draw, and other ones for the next
SOFTNESS = 0.15  # of the smooth maximum and of a limit's edge, in the point's own standard deviations
BEYOND = 0.3  # of a front's extent: how far past its worst values the reference lies, so that its ends are worth having
BLOCK = 256  # points


def directions(count: int, goals: int, rng: np.random.Generator) -> Floats:
    """Even over the positive part of the unit sphere, of shape (goals, count)."""
    normal = special.ndtri(0.5 + 0.5 * np.clip(qmc.Halton(goals, rng=rng).random(count), 1e-6, 1 - 1e-6)).T
    return normal / np.linalg.norm(normal, axis=0)


def is_non_dominated(costs: Floats) -> Mask:
    """Of rows. Among equal ones, only the first is."""
    is_kept, left = np.zeros(len(costs), bool), np.lexsort(costs.T[::-1])
    while len(left):
        is_kept[left[0]], left = True, left[(costs[left] < costs[left[0]]).any(axis=1)]
    return is_kept


def extent(costs: Floats, excess: Floats, thresholds: Floats) -> tuple[Floats, Floats]:
    """The ideal and the reference point, from rows of costs and of limits. A threshold may be infinite."""
    is_met = (excess <= 0).all(axis=1)
    front = costs[is_met] if is_met.any() else costs
    front, spread = front[is_non_dominated(front)], costs.std(axis=0) + 1e-9 * abs(costs).max(axis=0) + 1e-300
    width = np.ptp(front, axis=0) if len(front) > costs.shape[1] else np.maximum(np.ptp(front, axis=0), spread)
    width = np.where(width > 0, width, spread)
    reference = np.where(np.isfinite(thresholds), thresholds, front.max(axis=0) + BEYOND * width)
    return np.where(front.min(axis=0) < reference, front.min(axis=0), reference - width), reference


class Improvement:
    """Values are over criteria, points and draws, with the goals first."""

    def __init__(self, ideal: Floats, reference: Floats, draws: int, rng: np.random.Generator) -> None:
        self.reference, self.goals, widths = reference, len(reference), reference - ideal
        each = DIRECTIONS if self.goals > 1 else 1
        ways = directions(draws * each, self.goals, rng).reshape(self.goals, draws, each)
        self._factors, self._volume = 1 / (ways * widths[:, None, None]), float(widths[0]) if self.goals == 1 else 1.0
        self.reached = np.zeros((draws, each))

    def add(self, values: Floats) -> None:
        """Points that have been run, or will be."""
        for rows in self._blocks(values):
            is_met = (values[self.goals :, rows, :, None] <= 0).all(axis=0)
            self.reached = np.maximum(self.reached, (self._reach(values[:, rows]) * is_met).max(axis=0))

    def __call__(self, values: Floats) -> Floats:
        """For each point. With one goal it is in that goal's units."""
        return np.concatenate([self._expected(values[:, rows]) for rows in self._blocks(values)])

    def _expected(self, values: Floats) -> Floats:
        deviations = SOFTNESS * values.std(axis=2, keepdims=True) + 1e-300
        with np.errstate(over="ignore"):
            chance = special.expit(-values[self.goals :] / deviations[self.goals :]).prod(axis=0)
            softness = (deviations[: self.goals, :, 0].T * self._factors.min(axis=(1, 2))).mean(axis=1)[:, None, None]
            gain = self._reach(values) - self.reached
            gain = np.maximum(gain, 0.0) + softness * np.log1p(np.exp(-abs(gain) / softness))
        if self.goals > 1:
            gain *= self.goals * (self.reached + gain / 2) ** (self.goals - 1)
        return self._volume * (gain.mean(axis=2) * chance).mean(axis=1)

    def _reach(self, values: Floats) -> Floats:
        gaps = self.reference[:, None, None] - values[: self.goals]
        return (gaps[..., None] * self._factors[:, None]).min(axis=0)

    @staticmethod
    def _blocks(values: Floats) -> list[Ints]:
        return np.array_split(np.arange(values.shape[1]), -(-values.shape[1] // BLOCK))
