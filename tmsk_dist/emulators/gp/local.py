"""The preset for the runs in a small region: polynomial effects, no warps, and terms for common random numbers."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.emulators.gp.paths import DEGREE, Paths, prior_paths
from tmsk_dist.emulators.gp.posterior import JITTER, Posterior, mode
from tmsk_dist.emulators.gp.terms import Effects, Fixed, Scaled, Stationary, Variance, effect_variances
from tmsk_dist.emulators.legendre import legendre
from tmsk_dist.emulators.likelihood import rounded
from tmsk_dist.emulators.universal import factor_covariance

ORDERS = np.array([0.0, 0.0, 2.0, 3.0, 4.0, 5.0])  # near an optimum, a parabola is as likely as a line
FIRST_STEPS, LATER_STEPS = 30, 8  # of the search for the mode: from the prior's, and from the last round's


class Sample(NamedTuple):
    unit: Floats  # with the region as the unit cube
    y: Floats
    streams: Ints  # runs with the same one had the same random numbers


class LocalTerms:
    """A stream shifts its runs by a level, a plane and a surface like the mean's."""

    def __init__(self, unit: Floats, streams: Ints) -> None:
        shapes, same = legendre(unit, DEGREE), 1.0 * (streams[:, None] == streams)
        total, planes = shapes.sum(axis=1, keepdims=True), shapes[..., 0] @ shapes[..., 0].T / unit.shape[1]
        self.stationary, self.size = Stationary(unit, is_warped=False), Variance(-1.0, 3.0)
        self.additive = Scaled(-1.0, 3.0, Effects(shapes, 1.0, ORDERS))
        self.shared = Scaled(-2.0, 3.0, Effects(total / unit.shape[1] ** 0.5, 1.0, ORDERS))
        self.by_stream, self.shift = Scaled(-4.0, 3.0, Fixed(same)), Scaled(-3.0, 3.0, Fixed(same))
        self.scatter = Scaled(-4.0, 6.0, Fixed(np.eye(len(unit)))) + Scaled(-4.0, 3.0, Fixed(same * planes))
        effects = self.additive + self.shared
        self.covariance = (self.size + self.by_stream) * self.stationary + effects + self.shift + self.scatter


def parameter_count(d: int) -> int:
    return LocalTerms(np.zeros((1, d)), np.zeros(1, int)).covariance.size


class LocalProcess:
    def __init__(self, sample: Sample, start: Floats, fitted: int) -> None:
        """Only the first `fitted` runs set the parameters. `start` is NaN where there is none."""
        self.level, self.size = float(np.mean(sample.y)), float(np.std(sample.y)) or 1.0
        self.unit, self.y = sample.unit, rounded((sample.y - self.level) / self.size)
        few, y = LocalTerms(sample.unit[:fitted], sample.streams[:fitted]), self.y[:fitted]
        steps = FIRST_STEPS if np.isnan(start).any() else LATER_STEPS
        self.parameters = mode(Posterior(few.covariance, y, np.ones((len(y), 1)), False), np.nan_to_num(start), steps)

        terms = few if fitted >= len(self.y) else LocalTerms(sample.unit, sample.streams)
        scores = terms.covariance.scores(self.parameters)
        unshared = terms.by_stream * terms.stationary + terms.scatter
        noise, shift = (term.at(scores) for term in (unshared, terms.shift))
        self.noise = self.size**2 * float(noise.diagonal().mean())  # of one run, less what shifts all of its stream
        self.geometry, self.variance = terms.stationary.geometry(scores[terms.stationary]), terms.size.at(scores)
        self.effects = np.vstack([effect_variances(term, scores) for term in (terms.additive, terms.shared)])
        covariance = 1.0 + terms.covariance.at(scores)  # the level has a unit normal prior
        jitter = np.full(len(self.y), JITTER * covariance.diagonal().mean())
        self._lower, self._noise_root = (factor_covariance(part, jitter).lower for part in (covariance, noise + shift))

    def paths(self, temperature: Floats, rng: np.random.Generator) -> Paths:
        """Draws from the posterior, each with its deviation from the mean times its `temperature`."""
        prior = prior_paths(self.geometry, self.variance, self.effects, temperature, rng)
        errors = self._noise_root @ rng.standard_normal((len(self.y), len(temperature))) * temperature
        residuals = self.y[:, None] - prior.every(self.unit) - errors
        weights = linalg.cho_solve((self._lower, True), residuals, check_finite=False)
        return prior.updated(self.unit, weights, self.effects).in_units(self.level, self.size)
