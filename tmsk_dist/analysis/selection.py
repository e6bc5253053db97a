"""From observations to the surface that predicts best."""

from dataclasses import replace

from tmsk_dist.errors import InputError
from tmsk_dist.kriging.data import Data
from tmsk_dist.kriging.estimate import estimate
from tmsk_dist.kriging.families import Choices
from tmsk_dist.kriging.markov import MarkovSurface
from tmsk_dist.kriging.surface import Surface
from tmsk_dist.kriging.system import Assemble


def fit_surface(
    data: Data, choices: Choices, noise_doubt: float, assemble: Assemble | None = None
) -> tuple[Surface, float]:
    if not data.observed.any():
        raise InputError("Every value of y is NaN; a fit needs at least one observation.")
    data = data.pooled()
    if choices.kernel is not None and not noise_doubt:
        return MarkovSurface(data, choices.kernel, choices.trend, assemble), 1.0
    kernel, factor = estimate(data, choices.family or "anchored-brownian", choices, noise_doubt)
    return MarkovSurface(replace(data, noise=data.noise * factor), kernel, choices.trend, assemble), factor
