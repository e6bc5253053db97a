"""Where a calibration's runs go: over the prior first, then round by round towards the posterior."""

import numpy as np

from tmsk_dist.analysis.calibration.emulator import Runs
from tmsk_dist.analysis.calibration.inference import PARTICLES, Inference
from tmsk_dist.analysis.calibration.likelihood import Gaussian, Likelihood, UsersLikelihood
from tmsk_dist.analysis.prior import Prior
from tmsk_dist.checks import Floats
from tmsk_dist.designs.sampling import first_equal
from tmsk_dist.emulators.fitting.failures import Success
from tmsk_dist.measurements.evidence import Evidence

FIRST_SHARE = 0.25  # of the runs: enough to meet each separate mode's slopes
ROUNDS, REDUCED_ROUNDS = 15, 5  # after the first. A regression in many inputs gains little from a small round.
FEWEST_RUNS = 5  # that give every compared value, for an emulator; and to test it
SMALLEST_ROUND = 2


def first_runs(runs: int) -> int:
    return min(max(round(FIRST_SHARE * runs), 2 * FEWEST_RUNS), runs)


def round_size(prior: Prior, runs: int) -> int:
    """`runs` are those of all rounds after the first."""
    return max(-(-runs // (REDUCED_ROUNDS if prior.is_reduced else ROUNDS)), SMALLEST_ROUND)


def inference_from(
    prior: Prior,
    evidence: Evidence,
    unit: Floats,
    compared: Floats,
    success: Success | None,
    rng: np.random.Generator,
) -> Inference:
    likelihood: Likelihood
    if evidence.is_gaussian:
        likelihood = Gaussian(evidence.observed, evidence.errors, compared)
    else:
        likelihood = UsersLikelihood(evidence.log_density, compared)
    runs = Runs(unit, likelihood.linked(compared), likelihood.misfit(compared), np.arange(len(unit)))
    # An exact repeat says nothing new, and would pass for a perfect prediction in cross-validation.
    is_new = first_equal(np.column_stack([unit, compared.sum(axis=1)])) == runs.number
    works = None if success is None or success.surface is None else lambda unit: success(unit) >= success.safe
    return Inference(prior, likelihood, runs.subset(is_new), works, rng)


def next_round(inference: Inference, particles: Floats | None, count: int, is_last: bool) -> tuple[Floats, Floats]:
    """The particles after one more fit, and points to run. The last are plain draws, which can test the emulator."""
    particles = inference.prior.draw(PARTICLES, inference.rng) if particles is None else particles
    posterior = inference.settled(particles) if is_last else inference.advanced(particles)
    chosen = inference.sample(posterior, count) if is_last else inference.spread(posterior, count)
    return inference.particles(posterior), inference.prior.points(chosen)
