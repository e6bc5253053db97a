"""Joint draws from a normal distribution."""

import numpy as np
from scipy import linalg

from tmsk_dist.checks import Floats


def joint_draws(covariance: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Pivoting copes with points that repeat each other or have no variance."""
    draws = np.zeros((len(covariance), count))
    if covariance.any():
        factor, order, rank, _ = linalg.lapack.dpstrf(covariance, lower=True)
        draws[order - 1] = np.tril(factor)[:, :rank] @ rng.standard_normal((count, len(covariance))).T[:rank]
    return draws
