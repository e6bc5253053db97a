"""Sobol indices and main effects: exact where the surface's form allows, and otherwise sampled."""

from typing import cast

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.kriging.surface import Surface
from tmsk_dist.kriging.tensor_markov.markov_surface import MarkovSurface
from tmsk_dist.queries.exact_sensitivity import exact_effects, exact_sensitivity, is_exact
from tmsk_dist.queries.indices import Estimate, Pairs, Sensitivity
from tmsk_dist.queries.sampled_sensitivity import sampled_effects, sampled_pairs, sampled_sensitivity


def sensitivity(surface: Surface, points: int | None, seed: int) -> tuple[Sensitivity, Pairs]:
    exact = is_exact(surface)
    found = exact_sensitivity(cast(MarkovSurface, surface)) if exact else sampled_sensitivity(surface, points, seed)
    pairs = found.pairs or sampled_pairs(surface, found.total.value - found.first_order.value, points, seed)
    return found, pairs.strongest()


def main_effects(surface: Surface, inputs: Ints, position: Floats, points: int | None, seed: int) -> Estimate:
    """The mean with each input held at each of its row of positions, less the overall mean."""
    if is_exact(surface):
        return exact_effects(cast(MarkovSurface, surface), inputs, position)
    return sampled_effects(surface, inputs, position, points, seed)
