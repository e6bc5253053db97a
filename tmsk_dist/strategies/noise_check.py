"""Whether the simulator is noisy, from the first few repeated runs."""

from collections.abc import Sequence

import numpy as np

from tmsk_dist.checks import Floats
from tmsk_dist.emulators.fitting.preparation import as_output
from tmsk_dist.emulators.transformed import Transform
from tmsk_dist.observations.observations import Observations
from tmsk_dist.strategies.budget import Budget

FIRST_REPEATS = 3  # points that are run twice. The centre alone would not do: noise may vanish just there.
FEWEST_REPEATS = 2  # that must agree, since noise may vanish in part of the space
NOISE_PROBES = 16  # points of each kind that get three runs
BY_CHANCE = 1e-3  # equal repeats that are less probable than this under noise show that there is none


def is_noisy(
    observations: Observations, budget: Budget, names: Sequence[str] = (), by_chance: float = BY_CHANCE
) -> bool | None:
    """In these outputs, or in any. None while the repeats so far could have been equal by chance."""
    places = [observations.outputs.index(name) for name in names or observations.outputs]
    noises = [as_output(observations, budget.model, k, Transform()).noise for k in places]
    if any(np.isfinite(noise.log_sd) and not noise.is_zero for noise in noises):
        return True
    if budget.model.noise is not None and all(noise.is_zero for noise in noises):
        return False
    replications, mean, _ = observations.statistics
    tie = max(_tie_chance(column[~np.isnan(column)]) for column in mean[observations.scattered_points].T[places])
    repeated = int((replications > 1).sum())
    return False if repeated >= NOISE_PROBES or (repeated >= FEWEST_REPEATS and tie**repeated < by_chance) else None


def _tie_chance(values: Floats) -> float:
    """The probability that two of the values are equal, as counts and 0/1 outputs easily are."""
    counts = np.unique(values, return_counts=True)[1]
    return float(counts @ (counts - 1)) / max(len(values) * (len(values) - 1), 1)
