"""Fits a Markov surface of one family."""

from dataclasses import replace

import numpy as np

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
    # Relevance is worth about one parameter for each e-fold by which an input's scale stands out.
    scale = np.log(np.atleast_1d(getattr(kernel, "gamma", getattr(kernel, "theta", 1.0))))
    penalty = 6.0 + float(np.minimum(((scale - np.median(scale)) / 1.5) ** 2, 1).sum()) * 2
    if spec.trend.terms:  # a normal prior in place of the flat one makes the likelihood comparable
        fit = surface.least_squares
        errors = (fit.whiten(np.eye(len(fit.coefficients))) ** 2).sum(axis=1)
        penalty += float(np.log(fit.coefficients[1:] ** 2 + errors[1:] + 1e-300).sum()) + len(errors) - 1
    if spec.trend.slopes is not None:  # the likelihood takes them for known
        penalty += _slopes_penalty(surface)
    return Candidate(surface, (factor, factor), penalty)


def _slopes_penalty(surface: MarkovSurface) -> float:
    """What the slopes take off the surpluses' squares, which they were read from."""
    n, slopes = surface.data.grid_size, surface.trend.slopes
    assert slopes is not None
    surplus = surface.system.stencils @ surface.data.sum_over_inputs(lambda j, offset: slopes[j] * offset)
    return float((surplus**2 / (surface.basis.variances + surface.data.noise[:n]))[surface.data.observed[:n]].sum())
