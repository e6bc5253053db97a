"""Points picked one by one, for the fall in integrated mean squared error."""

import numpy as np

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.emulators.surface import Surface

JITTER = 1e-6  # of the pool's mean variance


def reduce_integrated_variance(
    surface: Surface, pool: Floats, reference: Floats, noise: Floats, count: int, taken: int = 0
) -> Ints:
    """Rows of `pool`, each picked for the fall in mean squared error over `reference` that a run there would bring.

    The first `taken` rows are being run already.
    """
    both = np.vstack([pool, reference])
    covariance = surface.covariance(both, both)
    size = max(abs(covariance.diagonal()[: len(pool)]).mean(), 1e-300)
    covariance, reference_variance = covariance[: len(pool)] / size, covariance.diagonal()[len(pool) :] / size
    to_reference, variance = covariance[:, len(pool) :].copy(), covariance.diagonal().copy()
    columns, chosen, floor = np.zeros((taken + count, len(pool))), np.arange(taken + count), noise / size + JITTER
    for k in range(taken + count):
        if k >= taken:
            gain = np.einsum("ij,ij->i", to_reference, to_reference) / (np.maximum(variance, 0.0) + floor)
            gain[chosen[:k]] = -1.0
            chosen[k] = gain.argmax()
        best = chosen[k]
        root = np.sqrt(max(variance[best], 0.0) + floor[best])
        # A nearly exact fit's covariance is mostly rounding error. No run may explain more variance than is left.
        column = (covariance[best, : len(pool)] - columns[:k, best] @ columns[:k]) / root
        columns[k], explained = _within(column, variance), _within(to_reference[best] / root, reference_variance)
        to_reference -= np.outer(columns[k], explained)
        reference_variance -= explained**2
        variance -= columns[k] ** 2
    return chosen[taken:]


def _within(deviations: Floats, variances: Floats) -> Floats:
    limit = np.sqrt(np.maximum(variances, 0.0) + JITTER)
    return np.clip(deviations, -limit, limit)
