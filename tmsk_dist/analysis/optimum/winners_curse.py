"""The winner's curse: a search seeks out a surface's errors, so follow it from the best run only as far as is sure."""

from collections.abc import Sequence

import numpy as np

from tmsk_dist.analysis.optimum.criteria import Averaged, Criterion
from tmsk_dist.analysis.optimum.scenarios import in_scenarios
from tmsk_dist.checks import Floats, Mask
from tmsk_dist.emulators.fitting.validation import HeldOut
from tmsk_dist.emulators.surface import Surface

SURE = 2.0  # standard errors, by which a gain must stand out
REFUTED = 3.0  # and by which a run must fall short of its prediction
STEPS = 20  # on the way from one point to the other
ADVICE = "To spend runs on the optimum itself, run an optimisation (tmsk.optimize, or [optimize] in a study file)."


def supported_point(
    surface: Surface,
    sign: float,
    start: Floats,
    end: Floats,
    free: Mask,
    confirmation: HeldOut | None,
    cost: Averaged,
    limits: Sequence[Criterion],
) -> tuple[Floats, str]:
    """The farthest point from `start` towards `end` whose gain is sure; and why it is not `end`, if it is not.

    `confirmation` has held-out runs at earlier surfaces' extremes. Their shortfall counts against this surface.
    `cost` has the scenarios over which the surface is averaged.
    """
    space, shares = surface.space, np.linspace(0.0, 1.0, STEPS + 1)
    way = np.where(free, space.rounded(start + shares[:, None] * (end - start)), end)
    way[-1] = end
    each, weights = in_scenarios(way, cost.inputs, cost.scenarios), np.kron(np.eye(len(way)), cost.weights)
    costs, covariance = sign * weights @ surface.predict(each, mse=False)[0], surface.covariance(each, each)
    covariance = weights @ covariance @ weights.T
    doubt = np.sqrt(np.maximum(covariance.diagonal() + covariance[0, 0] - 2 * covariance[0], 0.0))
    shortfall = _shortfall(surface, sign, costs[0], confirmation)
    is_kept = np.all([space.allows(way), *(limit.every(way)[:, 0] <= 0 for limit in limits)], axis=0)
    is_gain = costs[0] - costs >= SURE * doubt + shortfall * shares
    if is_gain[-1] or not is_kept[0] or costs[0] <= costs[-1]:
        return end, ""
    k = int(np.argmin(np.where(is_gain & is_kept, costs + shortfall * shares, np.inf)))
    reason = "that gain is within its error, so the answer stays near the best runs."
    if shortfall:
        reason = f"runs at its extremes fell short by {shortfall:.3g}, so the answer stays near the runs."
    return way[k], f"The emulator predicts {sign * costs[-1]:.4g} elsewhere, but {reason} {ADVICE}"


def _shortfall(surface: Surface, sign: float, start: float, confirmation: HeldOut | None) -> float:
    """The most by which runs were clearly worse than predicted, where the prediction beats that at the start."""
    if confirmation is None or not len(confirmation.y):
        return 0.0
    mean, mse = surface.predict(confirmation.unit)
    short = np.nan_to_num(sign * (confirmation.y - mean))
    return float(short[(sign * mean < start) & (short > REFUTED * np.sqrt(mse + confirmation.noise))].max(initial=0.0))
