"""From observations to the surface that predicts best.

A grid alone gets the anchored Brownian kernel. Scattered points let the smooth and the Laplace kernel compete with
it, on how well each predicts a scattered point from all other points.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tmsk_dist.errors import InputError, NumericalError
from tmsk_dist.kriging.data import Data
from tmsk_dist.kriging.dense import DenseSurface
from tmsk_dist.kriging.effects import CLEAR as CLEAR_EFFECT
from tmsk_dist.kriging.effects import input_variances, learnt_trend
from tmsk_dist.kriging.estimate import estimate
from tmsk_dist.kriging.families import SMOOTH, Choices
from tmsk_dist.kriging.markov import MarkovSurface
from tmsk_dist.kriging.smooth_estimate import Effort, estimate_smooth
from tmsk_dist.kriging.surface import LeftOut, Surface
from tmsk_dist.kriging.trend import FAR, Trend

DEFAULT_FAMILY = "anchored-brownian"
FEWEST_TO_CHOOSE = 10  # scattered points
FEWEST_FAR_INPUTS = 8  # with fewer, the grid reaches as far as any point
MANY_INPUTS = 2000
MOST_DENSE_POINTS = 5000
MOST_DENSE_VALUES = 3e7  # points times inputs
CLEAR = 2.0  # standard errors
QUICK, THOROUGH = Effort(200, 15, 300, 20), Effort(350, 30, 700, 80)


@dataclass
class Candidate:
    surface: Surface
    noise_factors: tuple[float, float] = (1.0, 1.0)  # on the grid and off it
    optimism: float = 0.0  # what its deviance owes to fitted parameters

    @cached_property
    def left_out(self) -> LeftOut:
        return self.surface.left_out()


def fit_surface(data: Data, choices: Choices, noise_doubt: float, quick: bool = False) -> list[Candidate]:
    """The candidates, best first. `quick` is for deciding where to run next."""
    if not data.observed.any():
        raise InputError("Every value of y is NaN; a fit needs at least one observation.")
    data = data.pooled()
    if choices.kernel is not None and not noise_doubt:
        return [Candidate(MarkovSurface(data, choices.kernel, choices.trend))]
    if choices.family == SMOOTH:
        if len(data.y) > _dense_limit(data):
            raise InputError(
                f'kernel = "smooth" is dense, and takes {_dense_limit(data):,} points at most; got {len(data.y):,}. '
                "Leave the kernel out."
            )
        return [_smooth(data, choices, noise_doubt, float(np.isfinite(noise_doubt)), quick)]
    if choices.family is not None or choices.kernel is not None:
        return [_markov(data, choices.family or DEFAULT_FAMILY, choices, noise_doubt, quick)]

    trend = _full_trend(data, choices, noise_doubt) if choices.trend.is_default else choices.trend
    ranked = [_markov(data, DEFAULT_FAMILY, replace(choices, trend=trend), noise_doubt, quick)]
    if len(data.scattered) < FEWEST_TO_CHOOSE or np.nanmin(data.y) == np.nanmax(data.y):
        return ranked
    explained = 1 - np.mean(ranked[0].left_out.error ** 2) / (np.var(data.y[data.grid_size :]) + 1e-300)
    if len(data.design.space) > MANY_INPUTS and explained > 0.5:  # rivals are slow there, and must leave inputs out
        return ranked
    if choices.variance is None and len(data.scattered) < _dense_limit(data):
        with suppress(NumericalError):  # the others stand
            _enter(ranked, _smooth(_thinned(data), choices, noise_doubt, ranked[0].noise_factors[0], quick))
    if not quick and isinstance(ranked[0].surface, MarkovSurface):
        with suppress(NumericalError):
            _enter(ranked, _markov(data, "laplace", choices, noise_doubt, quick))
    return ranked


def _full_trend(data: Data, choices: Choices, noise_doubt: float) -> Trend:
    grid = data.subset(np.arange(len(data.y)) < data.grid_size)
    if grid.observed.sum() < 2:
        return choices.trend
    if np.isinf(noise_doubt):
        grid = replace(
            grid, noise=grid.noise * estimate(grid, DEFAULT_FAMILY, choices, noise_doubt, quick=True).noise_factor
        )
    trend = learnt_trend(grid)
    if len(data.scattered) < FEWEST_TO_CHOOSE or len(data.design.space) < FEWEST_FAR_INPUTS:
        return trend
    alone = _markov(grid, DEFAULT_FAMILY, replace(choices, trend=trend), 0.0, quick=True).surface
    error = data.y[data.grid_size :] - alone.predict(data.scattered, mse=False)[0]
    is_biased = abs(error.mean()) > CLEAR_EFFECT * error.std() / np.sqrt(len(error))
    return replace(trend, terms=(*trend.terms, FAR)) if is_biased else trend


def _slopes_optimism(surface: MarkovSurface) -> float:
    """What the slopes take off the surpluses' squares, which they were read from."""
    n, slopes = surface.data.grid_size, surface.trend.slopes
    assert slopes is not None
    surplus = surface.system.stencils @ surface.data.sum_over_inputs(lambda j, offset: slopes[j] * offset)
    return float((surplus**2 / (surface.basis.variances + surface.data.noise[:n]))[surface.data.observed[:n]].sum())


def _markov(data: Data, family: str, choices: Choices, noise_doubt: float, quick: bool) -> Candidate:
    kernel, factor = estimate(data, family, choices, noise_doubt, quick)
    surface = MarkovSurface(replace(data, noise=data.noise * factor), kernel, choices.trend)
    # Relevance is worth about one parameter for each e-fold by which an input's scale stands out.
    scale = np.log(np.atleast_1d(getattr(kernel, "gamma", getattr(kernel, "theta", 1.0))))
    optimism = 6.0 + float(np.minimum(((scale - np.median(scale)) / 1.5) ** 2, 1).sum()) * 2
    if choices.trend.terms:  # a flat prior's likelihood compares with others once it has a proper one
        fit = surface.least_squares
        errors = (fit.whiten(np.eye(len(fit.coefficients))) ** 2).sum(axis=1)
        optimism += float(np.log(fit.coefficients[1:] ** 2 + errors[1:] + 1e-300).sum()) + len(errors) - 1
    if choices.trend.slopes is not None:  # the likelihood takes them for known
        optimism += _slopes_optimism(surface)
    return Candidate(surface, (factor, factor), optimism)


def _smooth(data: Data, choices: Choices, noise_doubt: float, noise_guess: float, quick: bool) -> Candidate:
    variances = input_variances(replace(data, noise=data.noise * noise_guess), Trend())
    kernel, factors, optimism = estimate_smooth(
        data, choices.trend, noise_doubt, variances, QUICK if quick else THOROUGH
    )
    noise = data.noise * np.repeat(factors, [data.grid_size, len(data.scattered)])
    return Candidate(
        DenseSurface(replace(data, noise=noise), kernel, choices.trend), (factors[0], factors[1]), optimism
    )


def _dense_limit(data: Data) -> int:
    return min(MOST_DENSE_POINTS, int(MOST_DENSE_VALUES / len(data.design.space)))


def _thinned(data: Data) -> Data:
    """Without the last grid points, where there are too many for a dense model."""
    rows = np.arange(len(data.y))
    return data.subset((rows < _dense_limit(data) - len(data.scattered)) | (rows >= data.grid_size))


def _enter(ranked: list[Candidate], rival: Candidate) -> None:
    ranked.insert(0 if _beats(rival, ranked[0]) else len(ranked), rival)


def _beats(rival: Candidate, holder: Candidate) -> bool:
    """By a clear margin on the scattered points; failing that, by the likelihood of all the data."""
    its, theirs = rival.left_out.error**2, holder.left_out.error**2
    sizes, noise = (len(rival.surface.data.y), len(holder.surface.data.y)), holder.surface.data.noise[-len(its) :]
    if isinstance(rival.surface, DenseSurface):  # tuned on these very points, it looks better than it is
        its = its * np.exp(rival.optimism / sizes[0] / 2)
    typical = min(its.mean(), theirs.mean())
    gain = (theirs - its) / (noise + max(typical - noise.mean(), 0.1 * typical, 1e-300))
    margin = gain.mean() / (gain.std() / np.sqrt(len(gain)) + 1e-300)
    if abs(margin) > CLEAR or sizes[0] < sizes[1]:  # leaving data out takes a clear win
        return bool(margin > CLEAR)
    try:
        return rival.surface.deviance() + rival.optimism < holder.surface.deviance() + holder.optimism
    except NumericalError:
        return bool(margin > 0)
