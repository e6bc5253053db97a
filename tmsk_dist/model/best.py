"""The best point of one output's surface, in the user's units."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tmsk_dist.checks import Floats, listed, suggestion
from tmsk_dist.errors import InputError
from tmsk_dist.fitting.findings import Findings
from tmsk_dist.grid.space import Space
from tmsk_dist.kriging.surface import Surface
from tmsk_dist.model.slices import held_values
from tmsk_dist.queries.evidence import supported_point
from tmsk_dist.queries.optimum import allowed_values, lowest_point

SIGNS = {"min": 1.0, "max": -1.0}
AMONG = ("box", "design", "surface")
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
    surface: Surface, k: int, goal: str, fixed: Mapping[str, Any], among: str, seed: int, findings: Findings | None
) -> tuple[Floats, str]:
    """Of output `k`; and the reason for doubt, if there is one."""
    data, space = surface.data, surface.space
    held, sign, usable, doubt = checked_request(space, goal, fixed, among), SIGNS[goal], data.observed, ""
    if (own := space.constraints) is not None:  # earlier runs may break them
        usable &= own.hold_for(space.from_unit(data.coordinates(np.arange(len(usable)), own.inputs), own.inputs))
        if among == "design" and not usable.any():
            raise InputError('No simulated point meets the constraints; use among = "box".')
    row = np.argmin(np.where(usable, sign * surface.at_data(), np.inf))
    unit, success = data.unit_points(np.array([row]))[0], findings.success if findings else None
    if among != "design":
        start, unit = unit, lowest_point(surface, sign, np.clip(space.to_unit(held), 0.0, 1.0), unit, seed, success)
        if among == "box" and findings and findings.is_of_runs and np.isfinite(findings.validation[k].rmse):
            unit, doubt = supported_point(surface, sign, start, unit, np.isnan(held), findings.aimed.get(k), success)
    return np.where(np.isnan(held), space.from_unit(unit), held), doubt
