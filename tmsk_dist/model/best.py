"""The best point of one output's surface, in the user's units."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tmsk_dist.analysis.optimum import lowest_point
from tmsk_dist.analysis.winners_curse import supported_point
from tmsk_dist.checks import Floats
from tmsk_dist.emulators.fitting.findings import Findings
from tmsk_dist.emulators.surface import Surface
from tmsk_dist.errors import InputError
from tmsk_dist.questions.best import held_inputs

SIGNS = {"min": 1.0, "max": -1.0}


def best_point(
    surface: Surface, k: int, goal: str, fixed: Mapping[str, Any], among: str, seed: int, findings: Findings | None
) -> tuple[Floats, str]:
    """The best point of output `k`, and the reason for doubt, if there is one."""
    data, space = surface.data, surface.space
    held, sign, usable, doubt = held_inputs(space, goal, fixed, among), SIGNS[goal], data.observed, ""
    if (constraints := space.constraints) is not None:  # earlier runs may break them
        unit = data.coordinates(np.arange(len(usable)), constraints.inputs)
        usable &= constraints.hold_for(space.from_unit(unit, constraints.inputs))
        if among == "design" and not usable.any():
            raise InputError('No simulated point meets the constraints; use among = "box".')
    row = np.argmin(np.where(usable, sign * surface.at_data(), np.inf))
    unit, success = data.unit_points(np.array([row]))[0], findings.success if findings else None
    if among != "design":
        start, unit = unit, lowest_point(surface, sign, np.clip(space.to_unit(held), 0.0, 1.0), unit, seed, success)
        if among == "box" and findings and findings.is_of_runs and np.isfinite(findings.validation[k].rmse):
            unit, doubt = supported_point(
                surface, sign, start, unit, np.isnan(held), findings.confirmation.get(k), success
            )
    return np.where(np.isnan(held), space.from_unit(unit), held), doubt
