"""The surfaces of the cheaper fidelities. Each is fitted as any other, with those below it as its guides."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tmsk_dist.checks import Floats
from tmsk_dist.emulators.fitting.preparation import FitSettings, Output, as_output
from tmsk_dist.emulators.fitting.runner import Runner
from tmsk_dist.emulators.fitting.selection import Chosen
from tmsk_dist.emulators.fitting.sources import choose_with_sources
from tmsk_dist.emulators.fitting.trials import Problem
from tmsk_dist.emulators.gp.fit import SPARE_POINTS
from tmsk_dist.emulators.surface import Candidate, Conditions
from tmsk_dist.emulators.transformed import Transform
from tmsk_dist.observations.observations import Observations


class Guide(NamedTuple):
    candidate: Candidate
    shares: Floats  # of its MSE, that more runs at each depth would lower


def cheaper_surfaces(
    observations: Observations, outputs: Mapping[int, Output], settings: FitSettings, run: Runner, quick: bool
) -> dict[int, list[Guide]]:
    """By the outputs' places, the cheapest first. They take the predicted level's transform where their runs allow."""
    guides: dict[int, list[Guide]] = {k: [] for k in outputs}
    deepest = 0 if observations.depth is None else int(observations.depth.max())
    for depth in range(deepest, 0, -1):
        level, problems = observations.at_depth(depth), {}
        for k, output in outputs.items():
            values, points = level.results(k)
            if len(np.unique(points)) <= SPARE_POINTS or not np.ptp(values):
                continue
            with np.errstate(all="ignore"):
                transform = output.transform if np.isfinite(output.transform.of_runs(values)).all() else Transform()
            own = as_output(level, settings, k, transform)
            data, below = own.data(level, level.unit_scattered()), [guide.candidate for guide in guides[k]]
            problems[k] = Problem(data, settings.specification, Conditions(own.noise.log_sd, quick), below)
        for k, chosen in zip(problems, choose_with_sources([*problems.values()], run), strict=True):
            guides[k].append(Guide(chosen.candidate, _shares(chosen, guides[k], np.eye(deepest + 1)[depth])))
    return guides


def error_shares(chosen: Chosen, guides: Sequence[Guide]) -> tuple[float, ...]:
    """Of the predicted level's MSE, by depth from 1."""
    return tuple(_shares(chosen, guides, np.eye(len(guides[0].shares))[0])[1:].tolist()) if guides else ()


def _shares(chosen: Chosen, guides: Sequence[Guide], own: Floats) -> Floats:
    return own + sum(share * (guide.shares - own) for share, guide in zip(chosen.inherited, guides, strict=False))
