"""A Dask client, for work that must outlast the loss of workers and must not wait for ever."""

import logging
import math
import queue
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from itertools import islice
from typing import Any

from tmsk_dist.errors import ClusterError

log = logging.getLogger(__name__)
COUNT_SECONDS = 2.0  # between counts of the workers
REPLY_SECONDS = (5.0, 120.0)  # the least and the most that the scheduler gets to answer
WORTH_SECONDS = 20.0  # of work for each worker that is asked for
MOST_LOSSES = 10  # of work with its worker, in a row
SAVED = "Finished runs are saved"


class Workers:
    def __init__(self, client: Any, patience: float = math.inf, scale: Callable[[int], None] | None = None) -> None:
        """`patience` is the seconds to wait with no worker. `scale` asks a cluster of our own for workers."""
        self.client, self.patience, self._scale = client, patience, scale
        self.reply_seconds = min(max(patience, REPLY_SECONDS[0]), REPLY_SECONDS[1])
        self._wanted, self._slots, self._losses = 1, 0, 0
        self._counted, self._empty_since = -math.inf, math.inf
        self._shared: tuple[Any, Any] | None = None

    def want_for(self, tasks: int, seconds: float) -> None:
        """Ask for as many workers as this many tasks, of so many seconds each, can keep busy."""
        self._wanted = max(self._wanted, min(tasks, math.ceil(tasks * seconds / WORTH_SECONDS)))

    def slots(self) -> int:
        """How many tasks can run at once."""
        if self.client.status != "running":
            raise self.lost_scheduler()
        if time.monotonic() > self._counted + (COUNT_SECONDS if self._slots else 0.2):
            self._count()
        return self._slots

    def wait(self) -> None:
        """Until there is a worker."""
        while not self.slots():
            time.sleep(0.1)

    def lost_scheduler(self) -> ClusterError:
        return ClusterError(f"The connection to the scheduler was lost. {SAVED}; run again when it is back.")

    def result(self, future: Any) -> tuple[bool, Any]:
        """Whether the task ended, and its result. One that was lost with its worker is for the caller to repeat."""
        from distributed import KilledWorker

        try:
            value = future.result(timeout=None if future.status == "pending" else self.reply_seconds)
        except (KilledWorker, CancelledError, TimeoutError) as error:
            if self.client.status != "running":
                raise self.lost_scheduler() from None
            self._losses += 1 + MOST_LOSSES // 3 * isinstance(error, KilledWorker)  # Dask has tried that one thrice
            if self._losses > MOST_LOSSES + 2 * self._slots:
                raise ClusterError(
                    f"The workers keep dying ({type(error).__name__}). {SAVED}; give them more memory, and run again."
                ) from None
            self._counted = -math.inf
            return False, None
        except ImportError as error:
            raise ClusterError(f"A worker lacks a package ({error}); install the same ones as here.") from None
        self._losses = 0
        return True, value

    def map(self, submit: Callable[[Any, Any], Any], shared: Any, items: Iterable[Any]) -> Iterator[tuple[int, Any]]:
        """The place and the result of each item's future, `submit(future of shared, item)`, as they end.

        Only a few exist at a time, and items are drawn as needed. `shared` travels to each worker once, and again
        only if all its copies are lost.
        """
        undrawn = enumerate(items)
        waiting = deque(islice(undrawn, 1))
        running: dict[int, tuple[Any, Any]] = {}
        ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        try:
            while waiting or running:
                slots = self.slots()
                while waiting and len(running) < 2 * slots and (held := self._share(shared)) is not None:
                    place, item = waiting.popleft()
                    running[place] = item, (future := submit(held, item))
                    future.add_done_callback(lambda _, place=place: ended.put(place))
                    waiting.extend(islice(undrawn, 0 if waiting else 1))
                try:
                    place = ended.get(timeout=0.2)
                except queue.Empty:
                    continue
                item, future = running.pop(place)
                has_ended, value = self.result(future)
                if has_ended:
                    yield place, value
                else:
                    waiting.appendleft((place, item))
        finally:
            with suppress(Exception):  # the cluster may be gone
                self.client.cancel([future for _, future in running.values()])

    def _share(self, value: Any) -> Any:
        if self._shared is None or self._shared[0] is not value or self._shared[1].status != "finished":
            try:  # the driver sends one copy, which the workers pass on
                self._shared = value, self.client.scatter([value], broadcast=True, hash=False, direct=False)[0]
            except (OSError, KeyError, ValueError):  # a worker has just gone
                self._counted = -math.inf
                self._losses += 1
                if self._losses > MOST_LOSSES + 2 * self._slots:
                    raise
                return None
        return self._shared[1]

    def _count(self) -> None:
        if self._scale is not None:
            self._scale(self._wanted)  # this also replaces those that have reached their walltime
        try:
            slots = sum(self.client.nthreads(callback_timeout=self.reply_seconds).values())
        except OSError:
            raise self.lost_scheduler() from None
        self._slots, self._counted = slots, time.monotonic()
        if not slots and self._empty_since == math.inf:
            log.info("Waiting for a worker.")
        self._empty_since = math.inf if slots else min(self._empty_since, self._counted)
        if self._counted - self._empty_since > self.patience:
            raise ClusterError(
                f"The cluster has had no worker for {self.patience:g} s. {SAVED}; "
                "check the workers' logs, or raise cluster.wait, and run again."
            )
