"""How many runs go into a batch, and how many a worker should hold, as the simulator's cost becomes known."""

import math
from typing import NamedTuple

# A task costs the driver several milliseconds, so it holds this many calls, within these seconds for each slot.
CALLS_PER_BATCH, BATCH_SECONDS = 48, (1.0, 24.0)
RESERVE_SECONDS = 4.0  # of runs left on a worker when it gets its next batch, which is ample for that to arrive
TASKS_PER_SECOND = 20  # from all workers: with more of them, batches last longer than that
GROWTH = 8  # the most by which a batch exceeds the one that it was sized by
LEAST_SHARE = 1 / 8  # of a full batch, down to which batches shrink as the runs give out
PIECES_PER_SLOT = 4  # of a batch: the slots of a worker even out their loads with them
PIECE_SECONDS = 2.0  # at most, unless one call takes longer
MEMORY = 0.5  # the old value's weight in the exponential moving average of a call's cost


class Sizes(NamedTuple):
    """In runs."""

    call: int
    batch: int
    reserve: int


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
            seconds = (max(limit, slots / threads / TASKS_PER_SECOND) for limit in BATCH_SECONDS)
            least, most = (limit * threads / self.call_seconds for limit in seconds)
            full = min(max(CALLS_PER_BATCH, least), most, self._most_calls)
        share = math.ceil(waiting * threads / slots / call)
        calls = max(1, int(min(full, share, max(share / 2, LEAST_SHARE * full))))
        reserve = min(calls, math.ceil(RESERVE_SECONDS * threads / (self.call_seconds or 1.0)))
        return Sizes(call, call * calls, call * reserve)

    def piece_size(self, runs: int, call: int, threads: int) -> int:
        most = math.inf if self.call_seconds is None else PIECE_SECONDS / self.call_seconds
        return call * max(1, int(min(runs // call // (PIECES_PER_SLOT * threads), most)))
