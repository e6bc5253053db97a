"""The course of a search for an optimum."""

from typing import NamedTuple

from tmsk_dist.checks import Floats


class Step(NamedTuple):
    """What the runs before a round showed, which is all that the next round needs beside them."""

    runs: int  # spent by then
    since: int  # the first design point of this descent
    confirmed: int  # the held-out point that confirms the centre as the answer, or 0
    estimate: float  # of the output at the centre
    error: float
    centre: Floats  # on the unit cube
    radius: Floats
    parameters: Floats  # of the local models, end to end
