"""Many inputs as a few weighted sums of them, which the sampler then moves in their place.

The sums are of *standardised* inputs, on the scale that emulators use, since a simulator that is nearly linear in a
bounded input is far from linear in its normal score. A correlated input stands as its latent variable.
"""

import numpy as np
from scipy import special

from tmsk_dist.analysis.prior import Prior
from tmsk_dist.checks import Floats
from tmsk_dist.inputs.joint import scores_of, unit_of_scores

NODES = special.ndtri((np.arange(128) + 0.5) / 128)  # equally likely normal scores
GRID = np.linspace(-6.0, 6.0, 241)  # of a standardised input's mean, given the sums
LEVERAGES = 0.03, 0.995  # below the first an input's shape does not show in the sums; the second keeps a bound soft
PROJECTIONS = 4  # onto the sums, each followed by a reflection at the bounds


class Standardised:
    """The inputs that do not reach the emulator as they are."""

    def __init__(self, prior: Prior) -> None:
        self.space, inputs = prior.space, prior.free[prior.direct :]
        nodes = unit_of_scores(self.space, np.tile(NODES[:, None], len(inputs)), inputs)
        centre, spread = nodes.mean(axis=0), nodes.std(axis=0) / NODES.std()
        is_curved = abs((nodes - centre) / spread - NODES[:, None]).max(axis=0) > 1e-3
        self.curved = np.flatnonzero(is_curved & ~prior.is_correlated[prior.direct :])
        self._inputs, self._centre = inputs[self.curved], centre[self.curved]
        self._spread = nodes.std(axis=0)[self.curved]
        self.nodes = (nodes[:, self.curved] - self._centre) / self._spread

    def of(self, z: Floats) -> Floats:
        values = z.copy()
        values[:, self.curved] = (
            unit_of_scores(self.space, z[:, self.curved], self._inputs) - self._centre
        ) / self._spread
        return values

    def latent(self, values: Floats) -> Floats:
        z = values.copy()
        z[:, self.curved] = scores_of(self.space, self._centre + self._spread * values[:, self.curved], self._inputs)
        return z

    def reflect(self, values: Floats) -> None:
        unit = self._centre + self._spread * values[:, self.curved]
        values[:, self.curved] = (1 - abs(1 - unit % 2) - self._centre) / self._spread


class Subspace:
    def __init__(self, inputs: Standardised, directions: Floats) -> None:
        """`directions` has orthonormal columns."""
        self.inputs, self.directions = inputs, directions
        leverage = np.minimum((directions[inputs.curved] ** 2).sum(axis=1), LEVERAGES[1])
        shown = np.flatnonzero(leverage > LEVERAGES[0])
        self._shown, self._table = directions[inputs.curved[shown]], np.empty((len(shown), len(GRID)))
        for row, nodes, rest in zip(self._table, inputs.nodes.T[shown], 1 - leverage[shown], strict=True):
            row[:] = special.logsumexp(nodes**2 / 2 - (nodes - GRID[:, None]) ** 2 / (2 * rest), axis=1)

    def sums(self, z: Floats) -> Floats:
        return self.inputs.of(z) @ self.directions

    def log_weight(self, sums: Floats) -> Floats:
        """Their prior over the standard normal, as a product over the inputs (Cseke and Heskes, 2011).

        Each factor is the mean, given normal sums, of an input's own density over the normal's. That is exact both
        where an input makes up a sum alone and where it is one of many.
        """
        place = np.clip((sums @ self._shown.T - GRID[0]) / (GRID[1] - GRID[0]), 0.0, len(GRID) - 1.001)
        below, rows = place.astype(int), np.arange(len(self._table))
        left, right = self._table[rows, below], self._table[rows, below + 1]
        return (left + (place - below) * (right - left)).sum(axis=1)

    def latent(self, sums: Floats, rng: np.random.Generator) -> Floats:
        """Draws from the prior that have these sums."""
        z = rng.standard_normal((len(sums), len(self.directions)))
        z += (sums - z @ self.directions) @ self.directions.T
        if not len(self.inputs.curved):
            return z
        values = self.inputs.of(z)
        for _ in range(PROJECTIONS):
            values += (sums - values @ self.directions) @ self.directions.T
            self.inputs.reflect(values)
        return self.inputs.latent(values)
