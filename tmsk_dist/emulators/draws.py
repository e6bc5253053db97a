"""Joint draws from a normal distribution."""

import numpy as np
from scipy import linalg

from tmsk_dist.checks import Floats


def normal_scores(draws: Floats, covariance: Floats) -> Floats:
    """The z-scores of `joint_draws`, with the points as the last axis."""
    deviation = np.sqrt(np.maximum(covariance.diagonal(), 0.0))
    return np.divide(draws.T, deviation, out=np.zeros(draws.T.shape), where=deviation > 0)


def joint_draws(covariance: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Pivoting copes with points that repeat each other or have no variance."""
    draws = np.zeros((len(covariance), count))
    if covariance.any():
        factor, order, rank, _ = linalg.lapack.dpstrf(covariance, lower=True)
        draws[order - 1] = np.tril(factor)[:, :rank] @ rng.standard_normal((count, len(covariance))).T[:rank]
    return draws
