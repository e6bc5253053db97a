"""Points picked one by one, for the fall in integrated mean squared error."""

import numpy as np

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.grid.sampling import hypercube
from tmsk_dist.kriging.surface import Surface

MOST_CHOSEN = 300  # in one round; any more simply fill the space
REFERENCE_POINTS = 400


def greedy_design(
    surface: Surface, pool: Floats, noise: Floats, count: int, rng: np.random.Generator, repeat: bool
) -> Ints:
    """Rows of `pool`, picked one by one, each for the fall in mean squared error that a run there would bring."""
    both = np.vstack([pool, hypercube(REFERENCE_POINTS, pool.shape[1], rng)])
    covariance = surface.covariance(both, both)[: len(pool)]
    size = max(covariance.diagonal().mean(), 1e-300)
    covariance /= size
    to_reference, variance = covariance[:, len(pool) :].copy(), covariance.diagonal().copy()
    columns, chosen, floor = np.zeros((count, len(pool))), np.empty(count, int), noise / size + 1e-6
    for k in range(count):
        gain = np.einsum("ij,ij->i", to_reference, to_reference) / (np.maximum(variance, 0.0) + floor)
        gain[chosen[: 0 if repeat else k]] = -1.0
        best = chosen[k] = gain.argmax()
        root = np.sqrt(max(variance[best], 0.0) + floor[best])
        columns[k] = (covariance[best, : len(pool)] - columns[:k, best] @ columns[:k]) / root
        to_reference -= np.outer(columns[k], to_reference[best] / root)
        variance -= columns[k] ** 2
    return chosen
