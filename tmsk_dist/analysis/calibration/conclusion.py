"""The final posterior, and the checks of it."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from tmsk_dist.analysis.calibration.emulator import LocalEmulator
from tmsk_dist.analysis.calibration.inference import FINAL_PARTICLES, PARTICLES, Inference, Posterior
from tmsk_dist.analysis.calibration.likelihood import EmulatedGaussian
from tmsk_dist.analysis.calibration.rounds import FEWEST_RUNS
from tmsk_dist.checks import Floats
from tmsk_dist.emulators.gp.shared_kernel import LEADING

QUANTILES = (np.arange(40) + 0.5) / 40  # at which two samples are compared
COMPARED_DRAWS = 1000
HARMLESS = 0.05  # the variance of the emulator's error, summed over the values, in the measurements' variances
MOST_REPLICATED = 2_000_000  # values of the posterior predictive draws; beyond that they are thinned


class Earlier(NamedTuple):
    """What the last round started from."""

    particles: Floats
    first_fresh: int  # the number of its first run, where its runs were plain draws from those particles


@dataclass
class Conclusion:
    z: Floats  # the draws
    thinning: int
    replicated: Floats  # of the compared values, at every `thinning`th draw
    fitted: Floats  # the compared values' posterior mean
    has_arrived: bool
    widening: float  # of a standard deviation, at worst, by the emulator's error
    emulator_error: Floats  # its standard deviation for each compared value, as they are emulated
    fresh_runs: int = 0
    fresh_ratio: float = np.nan  # the emulator's error at those, over what it expected
    moved: float = np.nan  # in the last round, beyond chance, in standard deviations
    errors: dict[str, Floats] = field(default_factory=dict)  # by output, draws of those that were estimated
    discrepancies: dict[str, Floats] = field(default_factory=dict)
    misfits: list[tuple[str, float, int]] = field(default_factory=list)  # the least chi-square, and its count of values


def conclude(inference: Inference, earlier: Earlier | None, is_noisy: bool) -> Conclusion:
    prior, rng = inference.prior, inference.rng
    fresh_runs, ratio = (0, np.nan) if earlier is None else _fresh_test(inference, earlier)
    # The ratio has a sampling error, and a chance excess is no reason to widen the posterior.
    inference.inflation = np.fmax(ratio - 1 / max(fresh_runs, 1) ** 0.5, 1.0)
    inference.particle_count = FINAL_PARTICLES
    posterior = inference.settled(prior.draw(PARTICLES, rng) if earlier is None else earlier.particles)
    if not (has_arrived := posterior.has_arrived):
        inference.temper(posterior)
    z, emulator, likelihood = inference.draws(posterior), posterior.emulator, posterior.likelihood
    scores = posterior.padded(emulator.predict(emulator.coordinates(z))[0])
    level, basis, root, left_out = posterior.components
    thinning = next(k for k in (1, 2, 4, 5, 10, 20, 40) if len(z) * len(level) <= k * MOST_REPLICATED or k == 40)
    conclusion = Conclusion(
        z, thinning, likelihood.replicated(scores[::thinning], rng), level + scores.mean(axis=0) @ basis, has_arrived,
        _widening(inference, posterior, z, is_noisy), np.sqrt(((root @ basis) ** 2).sum(axis=0) + left_out),
        fresh_runs, ratio,
    )  # fmt: skip
    if earlier is not None and fresh_runs:
        conclusion.moved = _moved(emulator.coordinates(earlier.particles), emulator.coordinates(z))
    if not isinstance(likelihood, EmulatedGaussian):
        return conclusion
    errors, discrepancies = likelihood.error_sizes(scores, rng)
    return replace(conclusion, errors=errors, discrepancies=discrepancies, misfits=likelihood.least_misfits(scores))


def distances(a: Floats, b: Floats) -> Floats:
    """For each column, the Wasserstein distance of two samples, in standard deviations of the second."""
    gaps = abs(np.quantile(a, QUANTILES, axis=0) - np.quantile(b, QUANTILES, axis=0)).mean(axis=0)
    return gaps / (b.std(axis=0) + 1e-300)


def by_chance(columns: int, rows: int) -> float:
    """The largest of so many distances that a sample of so many rows shows by chance, once in a hundred times."""
    return float(-special.ndtri(0.005 / columns) / rows**0.5)


def _moved(before: Floats, after: Floats) -> float:
    return max(float(distances(before, after).max()) - by_chance(before.shape[1], len(before)), 0.0)


def _fresh_test(inference: Inference, earlier: Earlier) -> tuple[int, float]:
    runs = inference.runs
    is_fresh = runs.number >= earlier.first_fresh
    if not is_fresh.any() or (~is_fresh).sum() < FEWEST_RUNS:
        return 0, np.nan
    emulator = LocalEmulator(inference.prior, inference.likelihood, runs.subset(~is_fresh), earlier.particles)
    return int(is_fresh.sum()), emulator.error_ratio(runs.subset(is_fresh))


def _widening(inference: Inference, posterior: Posterior, z: Floats, is_noisy: bool) -> float:
    """Against the posterior of a perfect emulator, which would still have the simulator's noise."""
    (_, basis, root, left_out), emulator, scale = posterior.components, posterior.emulator, inference.likelihood.scale
    if scale is not None and ((((root @ basis) ** 2).sum(axis=0) + left_out) / scale**2).sum() < HARMLESS:
        return 1.0
    own, nugget = emulator.components, is_noisy * emulator.process.nugget
    noise_root = own.error_root * np.sqrt(nugget / (nugget + emulator.variance + 1e-300))
    perfect = own._replace(error_root=noise_root, left_out=is_noisy * own.left_out)
    particles = inference.rng.permutation(z)[:COMPARED_DRAWS]
    inference.temper(narrower := inference.started(emulator, particles, inference.further(perfect, True)))
    wide, narrow = z, inference.sample(narrower, COMPARED_DRAWS)
    if not inference.prior.is_reduced:  # the outputs show a ridge's or a mode's width, which no single input does
        wide, narrow = (np.hstack([one, emulator.predict(one)[0][:, :LEADING]]) for one in (wide, narrow))
    ratios = wide.std(axis=0) / (narrow.std(axis=0) + 1e-300)
    return max(float(ratios.max()) - by_chance(len(ratios), COMPARED_DRAWS // 2) / 2**0.5, 1.0)
