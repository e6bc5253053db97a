"""A batch of runs on a worker. One task serves all of the worker's slots, since each task costs the driver time."""

import queue
import time
from functools import partial
from typing import NamedTuple

from tmsk_dist.checks import Ints
from tmsk_dist.cluster.station import Station, current_task
from tmsk_dist.errors import SimulatorError
from tmsk_dist.execution.hosts import Job, has_ended, host_for
from tmsk_dist.simulators.spec import Batch, Result

LONGEST_SECONDS = 4.0  # a piece of a batch starts no run after this; what is left goes back to the driver
# Finished runs wait no longer for the rest of their batch. With several slots they are sent sooner, down to the
# second figure, since they also tell the driver that the worker has room.
HOLD_SECONDS = (2.0, 1.0)
LOOK_SECONDS = 0.5


class Reply(NamedTuple):
    rows: Ints  # the driver's numbers for the batch's runs
    results: list[Result]
    calls: float = 0.0
    seconds: float = 0.0
    fatal: str | None = None


class _Cost(NamedTuple):
    calls: float
    seconds: float


def run_batch(job: Job, rows: Ints, batch: Batch, piece_size: int) -> Reply:
    """`job` is where the driver has left the simulator's description. It stays loaded between batches."""
    if (task := current_task()).has_sent_parts():  # the driver sends the rest again
        return Reply(rows, [])
    station, began = task.station, time.monotonic()
    making, hold = _Making(station, job, batch), max(HOLD_SECONDS[0] / station.threads, HOLD_SECONDS[1])
    pieces = range(0, len(batch.point), piece_size)
    for first in pieces:
        station.in_slot(partial(making.make, first, piece_size))
    unsent: list[Result] = []
    left, calls, seconds, held_since = len(pieces), 0.0, 0.0, began
    try:
        while left and not task.is_abandoned():
            making.is_cut_short |= station.is_needed()
            news = making.next_news()
            if isinstance(news, SimulatorError):
                return Reply(rows, unsent, fatal=str(news))
            if isinstance(news, BaseException):
                raise news
            if isinstance(news, _Cost):
                left, calls, seconds = left - 1, calls + news.calls, seconds + news.seconds
                continue
            held_since = held_since if unsent else time.monotonic()
            unsent += news
            if time.monotonic() - held_since > hold - LOOK_SECONDS:
                task.send_part(Reply(rows, unsent))
                unsent = []
        return Reply(rows, unsent, calls, seconds)
    finally:
        making.is_over = True


class _Making:
    """What a batch's pieces share. Each sends results as they come, and then its cost or its error."""

    def __init__(self, station: Station, job: Job, batch: Batch) -> None:
        self.station, self.job, self.batch, self.is_over = station, job, batch, False
        self.is_cut_short = False  # its other pieces go back to the driver
        self._news: queue.SimpleQueue[list[Result] | _Cost | BaseException] = queue.SimpleQueue()

    def next_news(self) -> list[Result] | _Cost | BaseException:
        try:
            return self._news.get(timeout=LOOK_SECONDS)
        except queue.Empty:
            return []

    def make(self, first: int, size: int) -> None:
        made = 0

        def report(results: list[Result]) -> None:
            nonlocal made
            host.stopping |= self.is_over
            if results:
                made += len(results)
                self._news.put([(first + run, *rest) for run, *rest in results])  # type: ignore[misc]

        if self.is_over or self.is_cut_short or has_ended(self.job):
            return self._news.put(_Cost(0.0, 0.0))
        try:
            with host_for(self.station, self.job) as host:
                seconds = host.run(self.batch.part(slice(first, first + size)), LONGEST_SECONDS, report)
        except BaseException as error:
            return self._news.put(error)
        self._news.put(_Cost(made / (host.simulator.points_per_call or 1), seconds))
