"""Each input's effect, as a polynomial fitted to that input's own derivatives. The cost is linear in the inputs."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from tmsk_dist.checks import Floats

DEGREE = 6
# Ridge penalties on the derivative's Legendre terms grow with their degree. Each input takes the size that generalised
# cross-validation prefers: a small one if its effect is its own, and a large one if others' changes drown it.
PENALTIES, SIZES = np.arange(DEGREE) ** 3.0, (1e-6, 0.03, 1.0, 100.0)
BLOCK_VALUES = 1 << 19
_NORMS = np.sqrt(2.0 * np.arange(DEGREE) + 1)
# From those terms to the powers of t = 2 u - 1 in their integral over u.
_TO_POWERS = (
    np.array([np.pad(legendre.leg2poly(legendre.legint(row)), (0, DEGREE))[: DEGREE + 1] for row in np.diag(_NORMS)]).T
    / 2
)


class MainEffects(NamedTuple):
    powers: Floats  # (DEGREE + 1, inputs): coefficients of the powers of 2 u - 1

    @classmethod
    def of(cls, unit: Floats, slopes: Floats) -> "MainEffects":
        """An input with no known derivative has none."""
        size = max(1, BLOCK_VALUES // (DEGREE * len(unit)))
        blocks = [slice(first, first + size) for first in range(0, unit.shape[1], size)]
        return cls(_TO_POWERS @ np.vstack([_terms(unit[:, block].T, slopes[:, block].T) for block in blocks]).T)

    def each(self, unit: Floats) -> Floats:
        return _horner(self.powers, 2 * unit - 1)

    def slopes(self, unit: Floats) -> Floats:
        return _horner(2.0 * np.arange(1, DEGREE + 1)[:, None] * self.powers[1:], 2 * unit - 1)


def _horner(powers: Floats, t: Floats) -> Floats:
    out = np.zeros(t.shape)
    for row in powers[:0:-1]:
        out += row
        out *= t
    return out + powers[0]


def _terms(unit: Floats, slopes: Floats) -> Floats:
    """Both have a row for each input."""
    is_known, slopes = ~np.isnan(slopes), np.nan_to_num(slopes)
    basis = legendre.legvander(2 * unit - 1, DEGREE - 1) * (_NORMS * is_known[..., None])
    gram, along, count = basis.mT @ basis, slopes[:, None] @ basis, is_known.sum(axis=1)
    terms, scores = [], []
    for size in SIZES:
        inverse = np.linalg.inv(gram + np.diag(size * PENALTIES + 1e-12))
        terms.append(fitted := (along @ inverse)[:, 0])
        squares = ((slopes - (basis @ fitted[..., None])[..., 0]) ** 2).sum(axis=1)
        spare = count - np.einsum("ijk,ijk->i", inverse, gram)
        scores.append(np.where(spare > 1, squares / np.maximum(spare, 1) ** 2, np.inf))
    best = len(SIZES) - 1 - np.argmin(scores[::-1], axis=0)
    return np.array(terms)[best, np.arange(len(best))]
