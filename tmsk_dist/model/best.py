"""The best point of one output's surface, in the user's units."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tmsk_dist.checks import Floats, listed, suggestion
from tmsk_dist.errors import InputError
from tmsk_dist.fitting.failures import Success
from tmsk_dist.grid.space import Space
from tmsk_dist.kriging.surface import Surface
from tmsk_dist.model.slices import held_values
from tmsk_dist.queries.optimum import allowed_values, lowest_point

SIGNS = {"min": 1.0, "max": -1.0}
AMONG = ("box", "design")
CURVE_HAS_NO_BEST = "A best point is of a number, but {!r} is a curve; return its peak or its sum as an output too."


def checked_request(space: Space, goal: str, fixed: Mapping[str, Any], among: str, what: str = "fixed") -> Floats:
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
    if (own := space.constraints) is not None and allowed_values(space, held) is None:
        raise InputError(f"No point with {what} = {dict(fixed)} meets the constraints {listed(own.texts)}; change it.")
    return held


def best_point(
    surface: Surface, goal: str, fixed: Mapping[str, Any], among: str, seed: int, success: Success | None
) -> Floats:
    data, space = surface.data, surface.space
    held = checked_request(space, goal, fixed, among)
    usable = data.observed
    if (own := space.constraints) is not None:  # earlier runs may break them
        usable &= own.hold_for(space.from_unit(data.coordinates(np.arange(len(usable)), own.inputs), own.inputs))
        if among == "design" and not usable.any():
            raise InputError('No simulated point meets the constraints; use among = "box".')
    row = np.argmin(np.where(usable, SIGNS[goal] * surface.at_data(), np.inf))
    unit = data.unit_points(np.array([row]))[0]
    if among == "box":
        unit = lowest_point(surface, SIGNS[goal], np.clip(space.to_unit(held), 0.0, 1.0), unit, seed, success)
    return np.where(np.isnan(held), space.from_unit(unit), held)
