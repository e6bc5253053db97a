"""Functions drawn from a Gaussian process, which can be asked anywhere (Wilson and others, 2020).

A draw from the prior has random Fourier features for its stationary term. Matheron's rule makes it one from the
posterior, by adding the kriging of its residuals at the runs. The kernel's white term is left out, as noise.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.emulators.gp.kernel import WarpedKernel
from tmsk_dist.emulators.gp.shapes import effect_shapes, shapes_of
from tmsk_dist.emulators.gp.stationary import stationary
from tmsk_dist.emulators.gradients.readings import Readings, profiles
from tmsk_dist.emulators.warping import warp

FREQUENCIES = 96  # for each of the Gaussian and the Matérn correlation
RAREST = 1e-7  # share of the Matérn's spectrum. Between close runs, only such short waves are still unknown.
STEP = 1e-6  # of a central difference in one input's warp or effect


class Paths(NamedTuple):
    """The last axis of `level` and of each `on_` array is over the paths."""

    kernel: WarpedKernel
    level: Floats
    on_shapes: Floats  # over inputs and shapes
    frequencies: Floats
    phases: Floats
    on_cosines: Floats
    runs: Floats  # their coordinates
    on_runs: Floats
    on_tangents: Floats | None = None  # over the runs and their coordinates, where derivatives were observed

    def every(self, unit: Floats) -> Floats:
        """Every path at every point, of shape (points, paths)."""
        (gaussian, matern, decay), shares = stationary(x := self._coordinates(unit), self.runs), self.kernel.shares
        values = (shares[0] * gaussian + shares[1] * matern) @ self.on_runs + self.level
        if self.on_tangents is not None:
            radial = shares[0] * gaussian + 3 * shares[1] * decay
            values += np.einsum("xc,xcp->xp", x, np.tensordot(radial, self.on_tangents, 1))
            values -= radial @ np.einsum("rc,rcp->rp", self.runs, self.on_tangents)
        values += np.cos(self._angles(x)) @ self.on_cosines
        return values + np.tensordot(_shapes(unit), self.on_shapes, 2)

    def each(self, unit: Floats, paths: Ints, has_slopes: bool = True) -> tuple[Floats, Floats]:
        """One path at each point, and its gradient."""
        kernel, on_runs, on_cosines = self.kernel, self.on_runs.T[paths], self.on_cosines.T[paths]
        gaussian, matern, decay = stationary(x := self._coordinates(unit), self.runs)
        angles, gaussian = self._angles(x), kernel.shares[0] * gaussian
        value = self.level[paths] + np.einsum("pr,pr->p", gaussian + kernel.shares[1] * matern, on_runs)
        effects = self.effects(around := unit + STEP * np.array([0, 1, -1][: 1 + 2 * has_slopes])[:, None, None], paths)
        value += (np.cos(angles) * on_cosines).sum(axis=1) + effects[0].sum(axis=1)
        tilt, by_tilt = (0.0, 0.0) if self.on_tangents is None else self._tilts(x, self.on_tangents[..., paths])
        value += tilt
        if not has_slopes:
            return value, np.empty((len(unit), 0))
        radial = (gaussian + 3 * kernel.shares[1] * decay) * on_runs
        by_x = radial @ self.runs - radial.sum(axis=1)[:, None] * x - (np.sin(angles) * on_cosines) @ self.frequencies.T
        by_x += by_tilt
        by_x = by_x[:, :-1] + by_x[:, -1:] * kernel.loadings
        ahead, behind = warp(kernel.table, around[1:].reshape(-1, unit.shape[1])).reshape(2, *unit.shape)
        return value, (by_x * (ahead - behind) + effects[1] - effects[2]) / (2 * STEP)

    def effects(self, unit: Floats, paths: Ints) -> Floats:
        """Each input's additive effect, on one path at each point. `unit` is over sets, points and inputs."""
        shapes = _shapes(unit.reshape(-1, unit.shape[-1])).reshape(*unit.shape, -1)
        return np.einsum("spjk,pjk->spj", shapes, self.on_shapes.transpose(2, 0, 1)[paths])

    def prior_readings(self, readings: Readings) -> Floats:
        """Of a prior's paths."""
        n, stencil = len(readings.unit), readings.stencil()
        x = self._coordinates(stencil)
        rates = -np.sin(self._angles(x[readings.point])) * (readings.of(x)[n:] @ self.frequencies)
        slopes = rates @ self.on_cosines + np.tensordot(readings.of(_shapes(stencil))[n:], self.on_shapes, 2)
        return np.vstack([self.every(readings.unit), slopes])

    def updated(self, readings: Readings, weights: Floats) -> "Paths":
        """A prior's paths, plus their covariances with these readings times the `weights`."""
        n, stencil, on_tangents = len(readings.unit), readings.stencil(), None
        more = np.tensordot(readings.of(effect_shapes(stencil)), weights, (0, 0))
        on_shapes, x = (
            self.on_shapes + _by_input(more * _effect_variances(self.kernel)[..., None]),
            self._coordinates(stencil),
        )
        if len(readings.point):
            tangents, runs = readings.of(x)[n:], [readings.point == run for run in range(n)]
            on_tangents = np.array([tangents[is_own].T @ weights[n:][is_own] for is_own in runs])
        level = self.level + weights[:n].sum(axis=0)
        return self._replace(level=level, on_shapes=on_shapes, runs=x[:n], on_runs=weights[:n], on_tangents=on_tangents)

    def _tilts(self, x: Floats, on_tangents: Floats) -> tuple[Floats, Floats]:
        """What the derivatives add to one path at each point, and its gradient in the coordinates."""
        profile = np.tensordot(self.kernel.shares[:2], profiles(x, self.runs), 1)
        offsets = self.runs - x[:, None]
        along = np.einsum("prc,rcp->pr", offsets, on_tangents)
        by_x = -4 * np.einsum("pr,prc->pc", profile[2] * along, offsets) - 2 * np.einsum(
            "pr,rcp->pc", profile[1], on_tangents
        )
        return 2 * np.einsum("pr,pr->p", profile[1], along), by_x

    def _angles(self, x: Floats) -> Floats:
        """In single precision, whose cosines are ten times quicker. The mean has no part in them."""
        return (x @ self.frequencies + self.phases).astype(np.float32)

    def _coordinates(self, unit: Floats) -> Floats:
        assert self.kernel.loadings is not None
        x = warp(self.kernel.table, unit)
        return np.column_stack([x, x @ self.kernel.loadings])


def prior_paths(kernel: WarpedKernel, sizes: Floats, rng: np.random.Generator) -> Paths:
    """Of a kernel of variance 1 on all inputs, plus a standard normal level. Each is multiplied by its size."""
    # The spectrum of a Matérn 3/2 correlation is Student's, with three degrees of freedom. Its tail is oversampled.
    edges = np.r_[np.linspace(1, 0.1, FREQUENCIES // 2, endpoint=False), np.geomspace(0.1, RAREST, FREQUENCIES // 2), 0]
    stretch = np.r_[np.ones(FREQUENCIES), np.sqrt(1.5 / special.gammaincinv(1.5, (edges[1:] + edges[:-1]) / 2))]
    powers = np.r_[np.full(FREQUENCIES, kernel.shares[0] / FREQUENCIES), -kernel.shares[1] * np.diff(edges)]
    frequencies = rng.standard_normal((len(kernel.table) + 1, len(stretch))) * stretch
    level, on_shapes, on_cosines = (
        np.sqrt(variances)[..., None] * rng.standard_normal((*np.shape(variances), len(sizes))) * sizes
        for variances in (np.array(1.0), _effect_variances(kernel), 2 * powers)
    )
    phases, no_runs = rng.uniform(0, 2 * np.pi, len(stretch)), (frequencies.T[:0], on_cosines[:0])
    return Paths(kernel, level, _by_input(on_shapes), frequencies, phases, on_cosines, *no_runs)


def _shapes(unit: Floats) -> Floats:
    return shapes_of(np.ascontiguousarray(2 * unit - 1), np.arange(unit.shape[1]))[0]


def _effect_variances(kernel: WarpedKernel) -> Floats:
    assert kernel.effects is not None
    return kernel.effects


def _by_input(coefficients: Floats) -> Floats:
    """With the last effect, which all inputs share, added to each one's own."""
    return coefficients[:-1] + coefficients[-1] / (len(coefficients) - 1) ** 0.5
