"""From observations to the surface that predicts best.

A grid alone gets the anchored Brownian kernel. Scattered points let the smooth and the Laplace kernel compete with
it, on how well each predicts a scattered point from all other points.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from tmsk_dist.errors import InputError, NumericalError
from tmsk_dist.kriging.choices import Choices
from tmsk_dist.kriging.data import Data
from tmsk_dist.kriging.registry import SURFACES
from tmsk_dist.kriging.smooth.smooth_fit import dense_limit, fit_smooth
from tmsk_dist.kriging.smooth.smooth_surface import SmoothSurface
from tmsk_dist.kriging.surface import Candidate, Conditions
from tmsk_dist.kriging.tensor_markov.learnt_trend import CLEAR as CLEAR_EFFECT
from tmsk_dist.kriging.tensor_markov.learnt_trend import learnt_trend
from tmsk_dist.kriging.tensor_markov.markov_estimate import estimate
from tmsk_dist.kriging.tensor_markov.markov_fit import fit_markov
from tmsk_dist.kriging.tensor_markov.markov_surface import MarkovSurface
from tmsk_dist.kriging.trend import FAR, Trend
from tmsk_dist.kriging.universal import UniversalKriging

DEFAULT_FAMILY = "anchored-brownian"
FEWEST_TO_CHOOSE = 10  # scattered points
FEWEST_FAR_INPUTS = 8  # with fewer, the grid reaches as far as any point
MANY_INPUTS = 2000
CLEAR = 2.0  # standard errors


def fit_surface(data: Data, choices: Choices, conditions: Conditions) -> list[Candidate]:
    """The candidates, best first."""
    if not data.observed.any():
        raise InputError("Every value of y is NaN; a fit needs at least one observation.")
    data = data.pooled()
    if choices.family is not None or choices.kernel is not None:
        return [SURFACES[choices.family or DEFAULT_FAMILY].fit(data, choices, conditions)]

    trend = _full_trend(data, choices, conditions.noise_log_sd) if choices.trend.is_default else choices.trend
    ranked = [fit_markov(DEFAULT_FAMILY, data, replace(choices, trend=trend), conditions)]
    if len(data.scattered) < FEWEST_TO_CHOOSE or np.nanmin(data.y) == np.nanmax(data.y):
        return ranked
    explained = 1 - np.mean(ranked[0].left_out.error ** 2) / (np.var(data.y[data.grid_size :]) + 1e-300)
    if len(data.space) > MANY_INPUTS and explained > 0.5:  # rivals are slow there, and must leave inputs out
        return ranked
    if choices.variance is None and len(data.scattered) < dense_limit(data):
        with suppress(NumericalError):  # the others stand
            _enter(ranked, fit_smooth(_thinned(data), choices, conditions, ranked[0].noise_factors[0]))
    if not conditions.quick and isinstance(ranked[0].surface, MarkovSurface):
        with suppress(NumericalError):
            _enter(ranked, fit_markov("laplace", data, choices, conditions))
    return ranked


def _full_trend(data: Data, choices: Choices, noise_log_sd: float) -> Trend:
    grid = data.subset(np.arange(len(data.y)) < data.grid_size)
    if grid.observed.sum() < 2:
        return choices.trend
    if np.isinf(noise_log_sd):
        grid = replace(
            grid, noise=grid.noise * estimate(grid, DEFAULT_FAMILY, choices, noise_log_sd, quick=True).noise_factor
        )
    trend = learnt_trend(grid)
    if len(data.scattered) < FEWEST_TO_CHOOSE or len(data.space) < FEWEST_FAR_INPUTS:
        return trend
    alone = fit_markov(DEFAULT_FAMILY, grid, replace(choices, trend=trend), Conditions(quick=True)).surface
    error = data.y[data.grid_size :] - alone.predict(data.scattered, mse=False)[0]
    is_biased = abs(error.mean()) > CLEAR_EFFECT * error.std() / np.sqrt(len(error))
    return replace(trend, terms=(*trend.terms, FAR)) if is_biased else trend


def _thinned(data: Data) -> Data:
    """Without the last grid points, where there are too many for a dense model."""
    rows = np.arange(len(data.y))
    return data.subset((rows < dense_limit(data) - len(data.scattered)) | (rows >= data.grid_size))


def _enter(ranked: list[Candidate], rival: Candidate) -> None:
    ranked.insert(0 if _beats(rival, ranked[0]) else len(ranked), rival)


def _beats(rival: Candidate, holder: Candidate) -> bool:
    """By a clear margin on the scattered points; failing that, by the likelihood of all the data."""
    its, theirs = rival.left_out.error**2, holder.left_out.error**2
    sizes, noise = (len(rival.surface.data.y), len(holder.surface.data.y)), holder.surface.data.noise[-len(its) :]
    if isinstance(rival.surface, SmoothSurface):  # tuned on these very points, it looks better than it is
        its = its * np.exp(rival.penalty / sizes[0] / 2)
    typical = min(its.mean(), theirs.mean())
    gain = (theirs - its) / (noise + max(typical - noise.mean(), 0.1 * typical, 1e-300))
    margin = gain.mean() / (gain.std() / np.sqrt(len(gain)) + 1e-300)
    if abs(margin) > CLEAR or sizes[0] < sizes[1]:  # leaving data out takes a clear win
        return bool(margin > CLEAR)
    assert isinstance(rival.surface, UniversalKriging)
    assert isinstance(holder.surface, UniversalKriging)
    try:
        return rival.surface.deviance() + rival.penalty < holder.surface.deviance() + holder.penalty
    except NumericalError:
        return bool(margin > 0)
