"""Independent errors plus a model discrepancy along a series (Kennedy and O'Hagan, 2001).

The discrepancy is an Ornstein-Uhlenbeck process. Its inverse covariance is tridiagonal, so all costs are linear.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from tmsk_dist.checks import Floats

LENGTHS, SIZES = 12, 24  # of the grid that carries their log-uniform prior
LEAST_SIZE = 0.1  # over the errors' standard deviation: a smaller discrepancy changes nothing
KEPT = 12  # draws from that grid, which then stand for it
CLOSEST = 1e-6  # of a length: equal times are moved so far apart


class SeriesCovariance(NamedTuple):
    """`variances` on the diagonal, plus `size` squared times exp(-|s - t| / `length`). The times rise."""

    times: Floats
    variances: Floats
    size: float
    length: float

    def solved(self, vectors: Floats) -> tuple[Floats, float]:
        """Its inverse times each row, by Woodbury's identity, and its log determinant."""
        correlation, fresh = self._steps()
        inner, link = np.r_[0.0, correlation**2 / fresh], -correlation / fresh
        bands = np.array([1 + inner + np.roll(inner, -1), np.r_[link, 0.0]]) / self.size**2
        bands[0] += 1 / self.variances
        root, scaled = linalg.cholesky_banded(bands, lower=True, check_finite=False), vectors / self.variances
        inverse = scaled - linalg.cho_solve_banded((root, True), scaled.T, check_finite=False).T / self.variances
        return inverse, float(np.log(root[0] ** 2 * self.variances * self.size**2).sum() + np.log(fresh).sum())

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        (correlation, fresh), path = self._steps(), rng.standard_normal((len(self.times), count))
        for k in range(1, len(path)):
            path[k] = correlation[k - 1] * path[k - 1] + fresh[k - 1] ** 0.5 * path[k]
        return self.size * path.T + np.sqrt(self.variances) * rng.standard_normal(path.T.shape)

    def _steps(self) -> tuple[Floats, Floats]:
        """From each time to the next: the correlation, and the share of the variance that is new."""
        gaps = np.maximum(np.diff(self.times) / self.length, CLOSEST)
        return np.exp(-gaps), -np.expm1(-2 * gaps)


def likely_covariances(
    times: Floats, variances: Floats, residuals: Floats, is_scaled: bool
) -> tuple[list[SeriesCovariance], Floats]:
    """A few covariances and their log weights, which integrate the prior for residuals like these rows.

    They are an importance sample of the grid. `is_scaled` says that the errors' size is unknown too, and that
    `variances` is that of both parts together.
    """
    sd, span = float(np.sqrt(variances.mean())), float(np.ptp(times)) or 1.0
    largest = 100.0 if is_scaled else max(10.0, 3 * float(np.sqrt(np.mean(residuals**2))) / sd)
    grid, scores = [], []
    for ratio in np.geomspace(LEAST_SIZE, largest, SIZES):
        share = 1 / (1 + ratio**2) if is_scaled else 1.0
        for length in np.geomspace(2 * span / len(times), span, LENGTHS):
            grid.append(SeriesCovariance(times, share * variances, ratio * sd * share**0.5, length))
            solved, log_determinant = grid[-1].solved(residuals)
            misfit = np.einsum("ij,ij->i", solved, residuals) + 1e-300
            scores.append(-(log_determinant + (len(times) * np.log(misfit) if is_scaled else misfit)) / 2)
    chances = special.softmax(scores, axis=0).mean(axis=1)
    drawn, counts = np.unique(np.searchsorted(np.cumsum(chances), (np.arange(KEPT) + 0.5) / KEPT), return_counts=True)
    return [grid[k] for k in drawn], np.log(counts / chances[drawn])
