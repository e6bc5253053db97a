"""Functions drawn from a Gaussian process, which can be asked anywhere (Wilson and others, 2020).

A draw from the prior has random Fourier features for its stationary term. Matheron's rule makes it one from the
posterior, by adding the kriging of its residuals at the runs.
"""

from typing import NamedTuple

import numpy as np

from tmsk_dist.checks import Floats
from tmsk_dist.emulators.gp.stationary import stationary
from tmsk_dist.emulators.gp.terms import Geometry
from tmsk_dist.emulators.legendre import legendre, legendre_slopes

DEGREE = 6  # of each input's effect
FREQUENCIES = 96  # for each of the Gaussian and the Matérn correlation


class Paths(NamedTuple):
    """The last axis of `level` and of each `on_` array is over the paths."""

    level: Floats
    on_shapes: Floats  # over inputs and degrees
    projection: Floats  # from the unit cube to the stationary term's coordinates
    frequencies: Floats
    phases: Floats
    on_cosines: Floats
    shares: Floats  # the variances of the Gaussian and the Matérn term
    runs: Floats  # their coordinates
    on_runs: Floats

    def every(self, unit: Floats) -> Floats:
        """Every path at every point, of shape (points, paths)."""
        gaussian, matern, _ = stationary(x := unit @ self.projection, self.runs)
        values = (self.shares[0] * gaussian + self.shares[1] * matern) @ self.on_runs + self.level
        values += np.cos(x @ self.frequencies + self.phases) @ self.on_cosines
        return values + np.tensordot(legendre(unit, DEGREE), self.on_shapes, 2)

    def each(self, unit: Floats) -> tuple[Floats, Floats]:
        """Path k at point k, and its gradient."""
        gaussian, matern, decay = stationary(x := unit @ self.projection, self.runs)
        angles, on_shapes = x @ self.frequencies + self.phases, np.moveaxis(self.on_shapes, -1, 0)
        value = self.level + ((self.shares[0] * gaussian + self.shares[1] * matern) * self.on_runs.T).sum(axis=1)
        value += (legendre(unit, DEGREE) * on_shapes).sum(axis=(1, 2))
        value += (np.cos(angles) * self.on_cosines.T).sum(axis=1)
        radial = (self.shares[0] * gaussian + 3 * self.shares[1] * decay) * self.on_runs.T
        by_x = radial @ self.runs - radial.sum(axis=1)[:, None] * x
        by_x -= (np.sin(angles) * self.on_cosines.T) @ self.frequencies.T
        return value, by_x @ self.projection.T + (legendre_slopes(unit, DEGREE) * on_shapes).sum(axis=2)

    def along_inputs(self, levels: Floats) -> Floats:
        """The effects alone at each input's `levels`, of shape (levels, inputs, paths)."""
        return np.einsum("ljk,jkp->ljp", legendre(levels, DEGREE), self.on_shapes)

    def updated(self, unit: Floats, weights: Floats, effects: Floats) -> "Paths":
        """A prior's paths, plus their covariances with these points times the `weights`."""
        of_each = np.tensordot(legendre(unit, DEGREE), weights, (0, 0))
        shared = of_each.sum(axis=0, keepdims=True) / len(of_each) ** 0.5
        on_shapes = self.on_shapes + _by_input(effects[..., None] * np.concatenate([of_each, shared]))
        level = self.level + weights.sum(axis=0)
        return self._replace(level=level, on_shapes=on_shapes, runs=unit @ self.projection, on_runs=weights)

    def in_units(self, level: float, size: float) -> "Paths":
        scaled = {name: size * getattr(self, name) for name in ("on_shapes", "on_cosines", "on_runs")}
        return self._replace(level=level + size * self.level, **scaled)


def prior_paths(geometry: Geometry, variance: float, effects: Floats, sizes: Floats, rng: np.random.Generator) -> Paths:
    """Of a level, a stationary term without warps, and `effects`: the variances of each input's, then the shared."""
    lengths = 12**0.5 * geometry.inverse_lengths
    projection = np.column_stack([np.diag(lengths), lengths * geometry.loadings])
    shares = variance * np.array([geometry.gaussian_share, 1 - geometry.gaussian_share])
    # The spectrum of a Matérn 3/2 correlation is Student's, with three degrees of freedom.
    stretch = np.r_[np.ones(FREQUENCIES), np.sqrt(3 / rng.chisquare(3, FREQUENCIES))]
    frequencies = rng.standard_normal((projection.shape[1], len(stretch))) * stretch
    level, on_shapes, on_cosines = (
        np.sqrt(variances)[..., None] * rng.standard_normal((*np.shape(variances), len(sizes))) * sizes
        for variances in (np.array(1.0), effects, np.repeat(2 * shares / FREQUENCIES, FREQUENCIES))
    )
    phases, no_runs = rng.uniform(0, 2 * np.pi, len(stretch)), (projection[:0], on_cosines[:0])
    return Paths(level, _by_input(on_shapes), projection, frequencies, phases, on_cosines, shares, *no_runs)


def _by_input(coefficients: Floats) -> Floats:
    """With the last effect, which all inputs share, added to each one's own."""
    return coefficients[:-1] + coefficients[-1] / (len(coefficients) - 1) ** 0.5
