"""Legendre polynomials from degree 1 on, scaled to a mean of 0 and a variance of 1 on the unit interval."""

import numpy as np
from numpy.polynomial.legendre import legvander

from tmsk_dist.checks import Floats


def legendre(unit: Floats, degree: int) -> Floats:
    """With a last axis over the degrees, in the precision of `unit`."""
    return np.multiply(legvander(2 * unit - 1, degree)[..., 1:], _norms(degree), dtype=unit.dtype)


def _norms(degree: int) -> Floats:
    return np.sqrt(2.0 * np.arange(1, degree + 1) + 1)
