"""Tables of quantiles at even normal scores, read in both directions for many inputs at once."""

import numpy as np

from tmsk_dist.checks import Floats, Ints

TAIL = 1e-6  # what is cut from each unbounded side: too little to move a mean, a variance or any quantile in use
CUT = 4.753424308822899  # its normal score
FAR_CUT = 8.0  # for rare events: it leaves room for runs on both sides of a chance of 1e-12
SCORES = np.linspace(-CUT, CUT, 513)  # between these, a smooth distribution is kept to about six digits
NEWTON_STEPS = 4


class Quantiles:
    """A rising cubic through each row of `tables`. `which` is the row for each entry of an argument's last axis."""

    def __init__(self, tables: Floats, which: Ints, slopes: Floats | None = None, cut: float = CUT) -> None:
        self.tables, self.which, self.cut, self._step = tables, which, cut, (SCORES[1] - SCORES[0]) * (cut / CUT)
        if slopes is None:  # harmonic means keep it monotone, as in PCHIP
            rise = np.pad(np.diff(tables), ((0, 0), (1, 1)), mode="edge")
            slopes = 2 * rise[:, 1:] * (rise[:, :-1] / np.maximum(rise[:, 1:] + rise[:, :-1], 1e-300))
        self.slopes: Floats = slopes

    def among(self, entries: Ints | slice) -> "Quantiles":
        return Quantiles(self.tables, self.which[entries], self.slopes, self.cut)

    def at(self, score: Floats) -> tuple[Floats, Floats]:
        """The quantile, and its slope in the score."""
        position = (np.clip(score, -self.cut, self.cut) + self.cut) / self._step
        piece = np.minimum(np.nan_to_num(position).astype(np.intp), len(SCORES) - 2)
        value, slope = self._cubic(piece, position - piece)
        return value, slope / self._step

    def score(self, value: Floats) -> Floats:
        piece, step = np.zeros(np.broadcast_shapes(np.shape(value), self.which.shape), np.intp), len(SCORES) // 2
        while step:
            piece += step * (self.tables[self.which, piece + step] <= value)
            step //= 2
        low, high = self.tables[self.which, piece], self.tables[self.which, piece + 1]
        share = np.clip((np.clip(value, low, high) - low) / np.maximum(high - low, 1e-300), 0.0, 1.0)
        for _ in range(NEWTON_STEPS):
            reached, slope = self._cubic(piece, share)
            share = np.clip(share + (np.clip(value, low, high) - reached) / np.maximum(slope, 1e-300), 0.0, 1.0)
        return (piece + share) * self._step - self.cut

    def _cubic(self, piece: Ints, t: Floats) -> tuple[Floats, Floats]:
        low, first, last = self.tables[self.which, piece], *(self.slopes[self.which, piece + k] for k in (0, 1))
        rise = self.tables[self.which, piece + 1] - low
        square, cube = 3 * rise - 2 * first - last, first + last - 2 * rise
        return low + t * (first + t * (square + t * cube)), first + t * (2 * square + 3 * t * cube)
