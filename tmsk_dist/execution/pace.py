"""How many runs go into a batch, and how many a worker should hold, as the simulator's cost becomes known."""

import math
from typing import NamedTuple

# A task costs the driver several milliseconds, so it holds this many calls, within these seconds for each slot.
CALLS_PER_BATCH, BATCH_SECONDS = 48, (1.0, 8.0)
GROWTH = 8  # the most by which a batch exceeds the one that it was sized by
LEAST_SHARE = 1 / 16  # of a full batch, down to which batches shrink as the runs give out
PIECES_PER_SLOT = 4  # of a batch: the slots of a worker even out their loads with them
MEMORY = 0.5  # the old value's weight in the exponential moving average of a call's cost


class Sizes(NamedTuple):
    """In runs."""

    call: int
    batch: int


class Pace:
    def __init__(self, points_per_call: int | None) -> None:
        self.per_call, self._most_calls = points_per_call or 1, 1.0
        self.call_seconds: float | None = None

    def observe(self, calls: float, seconds: float) -> None:
        each = max(seconds / calls, 1e-9)
        self.call_seconds = MEMORY * (self.call_seconds or each) + (1 - MEMORY) * each
        self._most_calls = max(self._most_calls, GROWTH * calls)

    def sizes(self, waiting: int, threads: int, slots: int) -> Sizes:
        """For a worker with `threads` of all `slots`. They shrink towards the end, so that slots finish together."""
        call, full = max(1, min(self.per_call, math.ceil(waiting / slots))), 1.0
        if self.call_seconds is not None:
            least, most = (seconds * threads / self.call_seconds for seconds in BATCH_SECONDS)
            full = min(max(CALLS_PER_BATCH, least), most, self._most_calls)
        share = math.ceil(waiting * threads / slots / call)
        return Sizes(call, call * max(1, int(min(full, share, max(share / 2, LEAST_SHARE * full)))))


def piece_size(runs: int, call: int, threads: int) -> int:
    return call * max(1, runs // call // (PIECES_PER_SLOT * threads))
