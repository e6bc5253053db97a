"""From runs to a posterior: fit the emulator where the particles are, move the particles, and repeat."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from tmsk_dist.analysis.calibration.emulator import FITTING_SHARE, LocalEmulator, Runs, fewest_runs
from tmsk_dist.analysis.calibration.likelihood import Components, Emulated, Likelihood
from tmsk_dist.analysis.calibration.sampler import MOST_STAGES, ImpossibleError, Sampler, Target
from tmsk_dist.analysis.prior import Prior
from tmsk_dist.checks import Floats, Mask
from tmsk_dist.errors import InputError

PARTICLES, PARTICLES_PER_DIMENSION = 300, 8
FINAL_PARTICLES = 1000  # they give a separate mode's weight to about 0.02
STAGES = 3  # of tempering between two fits, times the root of the dimension: an emulator is not trusted much further
MOST_FITS = 12
CHAINS, DRAWS = 4, 1000
BURN_IN = 8  # thorough mixings at most, since tempering leaves a sample too narrow where it mixes slowly
SPARE = 10  # times as many draws, from which those are taken that avoid the failures
IMPOSSIBLE = (
    "The likelihood is 0, or the runs fail, at every setting that was tried. Check the likelihood, or widen the "
    "priors. Every run is kept."
)


class Posterior(NamedTuple):
    emulator: LocalEmulator
    components: Components  # the emulator's, and then any that are only errors
    likelihood: Emulated
    sampler: Sampler

    def padded(self, scores: Floats) -> Floats:
        return _padded(scores, self.components)

    @property
    def has_arrived(self) -> bool:
        return self.sampler.power == 1


def _padded(scores: Floats, components: Components) -> Floats:
    further = len(components.basis) - scores.shape[1]
    return np.pad(scores, [(0, 0), (0, further)]) if further else scores


class Inference:
    """Particles are rows of the prior's latent variables."""

    def __init__(
        self,
        prior: Prior,
        likelihood: Likelihood,
        runs: Runs,
        works: Callable[[Floats], Mask] | None,
        rng: np.random.Generator,
    ) -> None:
        """`works` says at which points of the unit cube the simulator gives a result."""
        self.prior, self.likelihood, self.runs, self.works, self.rng = prior, likelihood, runs, works, rng
        self.inflation, self.particle_count = 1.0, PARTICLES  # the first is of the emulator's errors
        # Where the simulator is itself an emulator, this adds its errors; or if told that it is perfect, its noise.
        self.further: Callable[[Components, bool], Components] = lambda components, is_perfect: components

    def advanced(self, particles: Floats, is_patient: bool = False) -> Posterior:
        """One fit, and a few stages towards its posterior."""
        emulator = LocalEmulator(self.prior, self.likelihood, self.runs, particles)
        components = emulator.components._replace(error_root=self.inflation * emulator.components.error_root)
        posterior = self.started(emulator, particles, self.further(components, False))
        stages = round(STAGES * posterior.sampler.particles.shape[1] ** 0.5 / 2)
        self.temper(posterior, MOST_STAGES if self.prior.is_reduced else max(stages, 2), is_patient)
        return posterior

    def from_best_runs(self) -> Floats | None:
        """Particles that have settled from the runs that fit best; None if there are too few runs to choose from."""
        count = fewest_runs(self.prior)
        if self.prior.is_reduced or count > FITTING_SHARE * len(self.runs.misfit):
            return None
        best = self.runs.unit[np.argsort(self.runs.misfit, kind="stable")[:count]]
        return self.particles(self.settled(self.prior.latent(best)))

    def settled(self, particles: Floats) -> Posterior:
        """Fits and moves until the particles have reached the posterior of an emulator that was fitted about them."""
        for _ in range(MOST_FITS):
            if (posterior := self.advanced(particles, is_patient=True)).has_arrived:
                break
            particles = self.particles(posterior)
        return posterior

    def started(self, emulator: LocalEmulator, particles: Floats, components: Components) -> Posterior:
        earlier, padded = emulator.coordinates(particles), partial(_padded, components=components)
        likelihood = self.likelihood.emulated(components, padded(emulator.predict(earlier)[0]))

        def log_density(coordinates: Floats, is_mean: bool = False) -> Floats:
            scores, excess, log_prior = emulator.predict(coordinates)
            if self.works is not None and not self.prior.is_reduced:
                log_prior[~self._works(coordinates)] = -np.inf
            return log_prior + likelihood(padded(scores), padded(excess), is_mean)

        of_mean = (lambda coordinates: log_density(coordinates, True)) if likelihood.is_random else None
        count = max(self.particle_count, PARTICLES_PER_DIMENSION * earlier.shape[1])
        sampler = Sampler(Target(emulator.are_flat, emulator.log_prior, log_density, of_mean), earlier, count, self.rng)
        return Posterior(emulator, components, likelihood, sampler)

    @staticmethod
    def temper(posterior: Posterior, stages: int = MOST_STAGES, is_patient: bool = False) -> None:
        try:
            posterior.sampler.temper(stages, is_patient)
        except ImpossibleError:
            raise InputError(IMPOSSIBLE) from None

    def particles(self, posterior: Posterior) -> Floats:
        return self._latent(posterior.emulator, posterior.sampler.particles)

    def draws(self, posterior: Posterior) -> Floats:
        """`CHAINS` times `DRAWS` particles. Successive states of one particle are neighbours, as in a chain."""
        states, sampler = [], posterior.sampler
        for _ in range(BURN_IN):
            if sampler.mix():
                break
        for _ in range(-(-CHAINS * DRAWS // len(sampler.particles))):
            sampler.mix()
            states.append(sampler.particles)
        return self._latent(
            posterior.emulator, np.stack(states, axis=1).reshape(-1, states[0].shape[1])[: CHAINS * DRAWS]
        )

    def spread(self, posterior: Posterior, count: int) -> Floats:
        """Particles that are far from the runs and from each other (maximin), so they reach tails and all modes."""
        particles = self.particles(posterior)
        if self.prior.is_reduced or count > len(particles) / 2:
            return self.sample(posterior, count)
        places = posterior.emulator.place(posterior.emulator.coordinates(particles))
        gaps, chosen = cdist(places, posterior.emulator.seen).min(axis=1), []
        for _ in range(count):
            chosen.append(int(np.argmax(gaps)) if gaps.max() > 0 else int(self.rng.integers(len(gaps))))
            gaps = np.minimum(gaps, np.linalg.norm(places - places[chosen[-1]], axis=1))
        return particles[chosen]

    def sample(self, posterior: Posterior, count: int) -> Floats:
        drawn = [self.particles(posterior)]
        while len(drawn) * len(drawn[0]) < count:
            posterior.sampler.mix()
            drawn.append(self.particles(posterior))
        return np.vstack(drawn)[:count]

    def _latent(self, emulator: LocalEmulator, coordinates: Floats) -> Floats:
        particles = emulator.latent(coordinates, self.rng)
        if self.works is None or not self.prior.is_reduced:
            return particles
        kept = particles[self._works(particles)]
        for _ in range(SPARE):  # failures may depend on the directions that the sampler does not see
            if len(kept) >= len(particles):
                break
            more = emulator.latent(self.rng.permutation(coordinates), self.rng)
            kept = np.vstack([kept, more[self._works(more)]])
        if not len(kept):
            raise InputError(IMPOSSIBLE)
        return np.resize(kept, particles.shape)

    def _works(self, particles: Floats) -> Mask:
        assert self.works is not None
        return self.works(np.clip(self.prior.space.to_unit(self.prior.points(particles)), 0.0, 1.0))
