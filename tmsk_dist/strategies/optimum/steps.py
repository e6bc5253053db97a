"""The course of a search for an optimum, which is its state."""

from typing import NamedTuple

import numpy as np

from tmsk_dist.checks import Floats
from tmsk_dist.observations.batch import State


class Step(NamedTuple):
    """What the runs before a round showed, which is all that the next round needs beside them."""

    runs: int  # spent by then
    since: int  # the first of the held-out points that confirm the centre, where inputs are uncertain
    confirmed: int  # -1 - k where held-out point k confirms the centre as the answer, and otherwise 0
    estimate: float  # of the output at the centre; NaN for a front
    error: float
    centre: Floats  # on the unit cube
    radius: Floats
    parameters: Floats  # of the models, end to end


def state_of(steps: list[Step]) -> State:
    if not steps:
        return {}
    return {
        "progress": np.array([step[:5] for step in steps], float),
        "state": np.array([np.concatenate(step[5:]) for step in steps]),
    }


def steps_in(state: State, d: int) -> list[Step]:
    rows = zip(state["progress"].tolist(), state["state"], strict=True) if state else ()
    return [
        Step(int(runs), int(since), int(confirmed), estimate, error, *np.split(arrays, [d, 2 * d]))
        for (runs, since, confirmed, estimate, error), arrays in rows
    ]
