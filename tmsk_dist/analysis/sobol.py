"""Sobol indices and main effects: exact where the surface's form allows, and otherwise sampled."""

from typing import cast

from tmsk_dist.analysis.dependent_sensitivity import dependent_effects, dependent_sensitivity
from tmsk_dist.analysis.exact_sensitivity import exact_effects, exact_sensitivity, is_exact
from tmsk_dist.analysis.indices import Estimate, Sensitivity
from tmsk_dist.analysis.response import Response
from tmsk_dist.analysis.sampled_sensitivity import sampled_effects, sampled_pairs, sampled_sensitivity, tolerance_for
from tmsk_dist.checks import Floats, Ints
from tmsk_dist.emulators.markov.surface import MarkovSurface
from tmsk_dist.emulators.surface import Surface


def sensitivity(response: Response, points: int | None, seed: int, relative_error: float) -> Sensitivity:
    """With the output's values as each figure's last axis. Only a number with independent inputs has pairs."""
    surface, tolerance = response.surfaces[0], tolerance_for(relative_error)
    if response.space.is_dependent.any():
        return dependent_sensitivity(response, points, seed, tolerance)
    if response.curve is None and is_exact(surface):
        exact = exact_sensitivity(cast(MarkovSurface, surface))
        mean, variance, first, total = (Estimate(part.value[..., None], part.error[..., None]) for part in exact[:4])
        result = Sensitivity(mean, variance, first, total, exact.pairs)
    else:
        result = sampled_sensitivity(response, points, seed, tolerance)
    if response.curve is not None:
        return result
    interaction = (result.total.value - result.first_order.value)[:, 0]
    pairs = result.pairs or sampled_pairs(surface, interaction, points, seed, tolerance * result.variance.value[0])
    return result._replace(pairs=pairs.strongest())


def main_effects(surface: Surface, inputs: Ints, position: Floats, points: int | None, seed: int) -> Estimate:
    """The mean with each input at each of its row of positions, less the overall mean."""
    if surface.space.is_dependent.any():
        return dependent_effects(surface, inputs, position, points, seed)
    if is_exact(surface):
        return exact_effects(cast(MarkovSurface, surface), inputs, position)
    return sampled_effects(surface, inputs, position, points, seed)
