"""Fits the smooth surface."""

from dataclasses import replace

import numpy as np

from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.gp.smooth.estimate import Effort, estimate_smooth
from tmsk_dist.emulators.gp.solvers import dense_surface, most_exact
from tmsk_dist.emulators.markov.learnt_trend import axis_variances
from tmsk_dist.emulators.specification import ModelSpecification
from tmsk_dist.emulators.surface import Candidate, Conditions

QUICK, THOROUGH = Effort(200, 15, 300, 20), Effort(350, 30, 700, 80)


def fit_smooth(data: Data, spec: ModelSpecification, conditions: Conditions) -> Candidate:
    seen, effort = data.without(conditions.fold), QUICK if conditions.quick else THOROUGH
    log_sd = conditions.noise_log_sd
    kernel, factors, penalty = estimate_smooth(seen, spec.trend, log_sd, axis_variances(seen, log_sd), effort)
    noise = data.noise * np.repeat(factors, [data.grid_size, len(data.scattered)])
    surface = dense_surface(replace(data, noise=noise), kernel, spec.trend, most_exact(conditions))
    return Candidate(surface, (factors[0], factors[1]), penalty)
