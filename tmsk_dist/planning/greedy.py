"""Points picked one by one, for the fall in integrated mean squared error."""

import numpy as np

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.kriging.surface import Surface

JITTER = 1e-6  # of the pool's mean variance


def greedy_design(surface: Surface, pool: Floats, reference: Floats, noise: Floats, count: int, taken: int = 0) -> Ints:
    """Rows of `pool`, each picked for the fall in mean squared error over `reference` that a run there would bring.

    The first `taken` rows are being run already.
    """
    both = np.vstack([pool, reference])
    covariance = surface.covariance(both, both)[: len(pool)]
    size = max(covariance.diagonal().mean(), 1e-300)
    covariance /= size
    to_reference, variance = covariance[:, len(pool) :].copy(), covariance.diagonal().copy()
    columns, chosen, floor = np.zeros((taken + count, len(pool))), np.arange(taken + count), noise / size + JITTER
    for k in range(taken + count):
        if k >= taken:
            gain = np.einsum("ij,ij->i", to_reference, to_reference) / (np.maximum(variance, 0.0) + floor)
            gain[chosen[:k]] = -1.0
            chosen[k] = gain.argmax()
        best = chosen[k]
        root = np.sqrt(max(variance[best], 0.0) + floor[best])
        columns[k] = (covariance[best, : len(pool)] - columns[:k, best] @ columns[:k]) / root
        to_reference -= np.outer(columns[k], to_reference[best] / root)
        variance -= columns[k] ** 2
    return chosen[taken:]
