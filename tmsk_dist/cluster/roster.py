"""Which workers of a cluster can take work, as their heartbeats show."""

import logging
from typing import Any

log = logging.getLogger(__name__)
SILENT_SECONDS = 10.0  # twenty heartbeats of a small cluster, and five of one with 200 workers
SECONDS_PER_WORKER = 0.025  # five heartbeats of a larger one, since Dask allows 200 a second in all
LOOK_SECONDS, WORKERS_PER_SECOND = 2.0, 100  # between looks at the workers: the least, and the most that are read


class Roster:
    def __init__(self) -> None:
        self.threads: dict[str, int] = {}  # of the workers that are well
        self.slots = 0
        self.unwell: dict[str, str] = {}  # what is wrong with each of the others
        self._beats: dict[str, tuple[float, float]] = {}  # each worker's last heartbeat, and the silence since

    @property
    def look_seconds(self) -> float:
        return max(LOOK_SECONDS, len(self._beats) / WORKERS_PER_SECOND)

    def update(self, workers: dict[str, dict[str, Any]], elapsed: float) -> None:
        """`workers` is the scheduler's list. Its clock is not ours, so silence is a heartbeat that stays the same."""
        beats, unwell = {}, {}
        # A far longer step means that the driver was held up, and perhaps the scheduler with it.
        elapsed = min(elapsed, 2 * self.look_seconds)
        newest = max((worker["last_seen"] for worker in workers.values()), default=0.0)
        for address, worker in workers.items():
            # At first sight, it has been silent for as long as it lags behind the others.
            last, silence = self._beats.get(address, (worker["last_seen"], newest - worker["last_seen"]))
            if address in self._beats:
                silence = silence + elapsed if worker["last_seen"] == last else 0.0
            beats[address] = worker["last_seen"], silence
            if silence > max(SILENT_SECONDS, SECONDS_PER_WORKER * len(workers)):
                unwell[address] = "does not answer"
            elif worker.get("status") == "paused":
                unwell[address] = "is paused, as it is short of memory"
        for address in unwell.keys() - self.unwell.keys():
            log.warning(
                "The worker %s %s; other workers take over its work, so no run is lost.", address, unwell[address]
            )
        self._beats, self.unwell = beats, unwell
        self.threads = {address: worker["nthreads"] for address, worker in workers.items() if address not in unwell}
        self.slots = sum(self.threads.values())

    def trouble(self) -> str:
        """A few words on the first worker that is unwell."""
        return next((f" (the worker {address} {fault})" for address, fault in self.unwell.items()), "")
