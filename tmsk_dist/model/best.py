"""The best point of one output's surface, in the user's units."""

from collections.abc import Mapping

import numpy as np

from tmsk_dist.checks import Floats, suggestion
from tmsk_dist.errors import InputError
from tmsk_dist.fitting.failures import Success
from tmsk_dist.grid.space import Space
from tmsk_dist.kriging.surface import Surface
from tmsk_dist.model.slices import held_values
from tmsk_dist.queries.optimum import lowest_point

SIGNS = {"min": 1.0, "max": -1.0}
AMONG = ("box", "design")


def checked_request(space: Space, goal: str, fixed: Mapping[str, float], among: str, what: str = "fixed") -> Floats:
    """The fixed inputs' values, with NaN for the free ones."""
    for key, value, valid in (("goal", goal, tuple(SIGNS)), ("among", among, AMONG)):
        if value not in valid:
            raise InputError(
                f"{key} must be {' or '.join(map(repr, valid))}; got {value!r}; {suggestion(value, valid)}"
            )
    held = held_values(space, fixed, what)
    if among == "design" and fixed:
        raise InputError(f'{what} cannot go with among = "design", whose points have values of their own; remove one.')
    if fault := space.first_impossible(np.where(np.isnan(held), space.lower, held)[None]):
        raise InputError(f"{what}.{space.names[fault[1]]} must be a whole number; got {held[fault[1]]}.")
    return held


def best_point(
    surface: Surface, goal: str, fixed: Mapping[str, float], among: str, seed: int, success: Success | None
) -> Floats:
    data, space = surface.data, surface.space
    held = checked_request(space, goal, fixed, among)
    row = np.argmin(np.where(data.observed, SIGNS[goal] * surface.at_data(), np.inf))
    unit = data.unit_points(np.array([row]))[0]
    if among == "box":
        unit = lowest_point(surface, SIGNS[goal], np.clip(space.to_unit(held), 0.0, 1.0), unit, seed, success)
    return np.where(np.isnan(held), space.from_unit(unit), held)
