"""Fits the smooth surface."""

from dataclasses import replace

import numpy as np

from tmsk_dist.errors import InputError
from tmsk_dist.kriging.choices import Choices
from tmsk_dist.kriging.data import Data
from tmsk_dist.kriging.smooth.smooth_estimate import Effort, estimate_smooth
from tmsk_dist.kriging.smooth.smooth_surface import SmoothSurface
from tmsk_dist.kriging.surface import Candidate, Conditions
from tmsk_dist.kriging.tensor_markov.learnt_trend import input_variances
from tmsk_dist.kriging.trend import Trend

MOST_DENSE_POINTS = 5000
MOST_DENSE_VALUES = 3e7  # points times inputs
QUICK, THOROUGH = Effort(200, 15, 300, 20), Effort(350, 30, 700, 80)


def dense_limit(data: Data) -> int:
    return min(MOST_DENSE_POINTS, int(MOST_DENSE_VALUES / len(data.space)))


def fit_smooth(data: Data, choices: Choices, conditions: Conditions, noise_guess: float | None = None) -> Candidate:
    if len(data.y) > dense_limit(data):
        raise InputError(
            f'kernel = "smooth" is dense, and takes {dense_limit(data):,} points at most; got {len(data.y):,}. '
            "Leave the kernel out."
        )
    noise_guess = float(np.isfinite(conditions.noise_log_sd)) if noise_guess is None else noise_guess
    variances = input_variances(replace(data, noise=data.noise * noise_guess), Trend())
    effort = QUICK if conditions.quick else THOROUGH
    kernel, factors, penalty = estimate_smooth(data, choices.trend, conditions.noise_log_sd, variances, effort)
    noise = data.noise * np.repeat(factors, [data.grid_size, len(data.scattered)])
    surface = SmoothSurface(replace(data, noise=noise), kernel, choices.trend)
    return Candidate(surface, (factors[0], factors[1]), penalty)
