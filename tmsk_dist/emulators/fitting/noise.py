"""The variance of one run at each point, from however few replications there are.

A sample variance from ten runs is itself noisy, and for skewed outputs it correlates with the sample mean, which
biases any fit that weights by it. So each is shrunk towards a smooth model of the variances. Grid points and
scattered points get a model each, since the noise near the centre can be nothing like that far from it.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from tmsk_dist.checks import Floats, Ints, Mask
from tmsk_dist.emulators.fitting.noise_model import Squares, fit_noise
from tmsk_dist.emulators.transformed import Transform

SOLVER_TOLERANCE = 1e-9  # repeats that differ by less, relative to the outputs' range, count as equal
CLEAR_SIGNAL = 10.0  # the variance between points over that of one mean, above which means may predict variances
CENTRE_PRIOR_RUNS = 2.0
ENOUGH_FREEDOM = 200  # repeated runs, beyond which the noise counts as known


class Noise(NamedTuple):
    of_one_run: Floats
    log_sd: float  # the standard deviation of its logarithm; infinite when only the shape is known

    @property
    def is_zero(self) -> bool:
        return not self.of_one_run.any()


def estimate_noise(replications: Ints, mean: Floats, variance: Floats, on_grid: Mask, radius: Floats) -> Noise:
    """One output's noise. A grid's centre is point 0, and `radius` is each point's distance from it."""
    freedom = np.maximum(replications - 1, 0)
    if not freedom.any():
        return Noise(np.ones(len(mean)), np.inf)
    variance = np.where(freedom > 0, variance, 0.0)
    if variance.max() <= (SOLVER_TOLERANCE * (np.nanmax(mean) - np.nanmin(mean))) ** 2:
        return Noise(np.zeros(len(mean)), 0.0)
    around = on_grid & (np.arange(len(mean)) > 0)
    overall = freedom @ variance / freedom.sum()
    near, far = (freedom[rows] @ variance[rows] / max(freedom[rows].sum(), 1) for rows in (around, ~on_grid))
    near, far = near or far or overall, far or near or overall
    values, prior = mean[replications > 0], near
    if freedom[0] >= 2 and len(np.unique(values)) > 0.9 * len(values):  # so its runs do not agree by chance
        prior = min(near, 20 * variance[0] + 1e-6 * near)
    centre = (freedom[0] * variance[0] + CENTRE_PRIOR_RUNS * prior) / (freedom[0] + CENTRE_PRIOR_RUNS)

    noise = np.full(len(mean), far)
    if around.any():
        middle = np.average(radius[around], weights=freedom[around] + 1e-9)
        far_radius = max(radius[~on_grid].max(initial=0.0), 3 * middle)
        noise[around] = by_radius(radius[around], np.array([0.0, middle, far_radius]), np.array([centre, near, far]))
    for rows in (around, ~on_grid):
        if (freedom[rows] * variance[rows]).any():
            noise[rows] *= _smoothed(replications[rows], mean[rows], variance[rows], noise[rows])
    if on_grid[0]:
        noise[0] = centre
    least_freedom = min(int(total) for total in (freedom[on_grid].sum(), freedom[~on_grid].sum()) if total)
    return Noise(noise, float(np.sqrt(2 / least_freedom)) if least_freedom < ENOUGH_FREEDOM else 0.0)


def by_radius(radius: Floats, known_radius: Floats, known_noise: Floats) -> Floats:
    """Noise is taken to change gradually on the way out from the centre."""
    levels, which = np.unique(known_radius.round(9), return_inverse=True)
    return np.interp(radius, levels, np.sqrt(np.bincount(which, known_noise) / np.bincount(which))) ** 2


def _smoothed(replications: Ints, mean: Floats, variance: Floats, shape: Floats) -> Floats:
    """Each variance, relative to `shape`."""
    freedom, variance = np.maximum(replications - 1, 0), variance / shape
    repeated, seen = freedom > 0, replications > 0
    pooled = freedom @ variance / freedom.sum()
    clear = np.var(mean[seen]) > CLEAR_SIGNAL * pooled * np.mean(shape[seen] / replications[seen])
    level, no_inputs = clear * np.where(seen, mean, np.median(mean[seen])), np.empty((len(mean), 0))
    squares = Squares(variance, 1.0 * freedom, level, no_inputs).subset(repeated)
    model = fit_noise([squares], Transform())(level, no_inputs)
    prior_freedom = max(_prior_freedom(variance[repeated] / model[repeated], freedom[repeated]), 4.0 if clear else 40.0)
    return (freedom * variance + prior_freedom * model) / (freedom + prior_freedom)


def _prior_freedom(ratio: Floats, freedom: Ints) -> float:
    """The model's degrees of freedom as a prior, from how far the log variances scatter about it beyond chance."""
    positive = ratio > 0
    if positive.sum() < 10:
        return 1e3
    half = freedom[positive] / 2
    excess = np.var(np.log(ratio[positive]) - special.digamma(half) + np.log(half)) - special.polygamma(1, half).mean()
    return float(1 + 2 / max(excess, 2e-3))
