"""Fits a Markov surface of one family."""

from dataclasses import replace

from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.markov.estimate import estimate
from tmsk_dist.emulators.markov.surface import MarkovSurface
from tmsk_dist.emulators.specification import ModelSpecification
from tmsk_dist.emulators.surface import Candidate, Conditions


def fit_markov(family: str, data: Data, spec: ModelSpecification, conditions: Conditions) -> Candidate:
    if spec.kernel is not None and not conditions.noise_log_sd:
        return Candidate(MarkovSurface(data, spec.kernel, spec.trend, conditions.assemble))
    kernel, factor = estimate(data, family, spec, conditions.noise_log_sd, conditions.quick)
    surface = MarkovSurface(replace(data, noise=data.noise * factor), kernel, spec.trend, conditions.assemble)
    return Candidate(surface, factor)
