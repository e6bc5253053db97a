"""A task's side of its traffic with the driver.

All of it goes through the scheduler, and results are pushed. So nobody ever fetches from a worker, and one that
freezes holds up nothing but its own tasks.
"""

import asyncio
import pickle
import threading
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import cloudpickle

from tmsk_dist.cluster.station import Station, Task

INLINE_BYTES = 1 << 14  # a scheduler keeps a topic's last 1,000 events, so larger messages wait in its metadata
PIECE_BYTES = 1 << 22  # of a value in the metadata: Dask copies each several times, which is cheap in memory just freed
SCHEDULER_SECONDS = 120.0  # for it to answer
AWAITED = "tmsk_awaited"  # starts the keys of the tasks that go before runs
KEPT_VALUES = 2  # shared ones, on a worker: two studies may take turns on it

_values: dict[tuple[str, str], Any] = {}
_fetching = threading.Lock()
_stations: dict[str, Station] = {}  # by worker


class Shared(NamedTuple):
    """A value that waits on the scheduler, so that it reaches each worker once, and late ones too."""

    job: str
    key: str

    def get(self, worker: Any = None) -> Any:
        with _fetching:
            if self not in _values:
                if (data := joined(partial(note, self.job, self.key, worker=worker))) is None:
                    raise TimeoutError("the work that this value belongs to has ended")
                for old in list(_values)[: 1 - KEPT_VALUES or None]:
                    del _values[old]
                _values[self] = pickle.loads(data)
            return _values[self]


def forget(job: str) -> None:
    for key in [key for key in _values if key[0] == job]:
        _values.pop(key, None)


def in_pieces(data: bytes) -> Iterator[tuple[str, Any]]:
    """Each with its key, and last their number."""
    firsts = range(0, len(data), PIECE_BYTES)
    for k, first in enumerate(firsts):
        yield str(k), data[first : first + PIECE_BYTES]
    yield "pieces", len(firsts)


def joined(read: Callable[[str], Any]) -> bytearray | None:
    """What `in_pieces` has cut up, from what is under each key. None where that has gone."""
    if (count := read("pieces")) is None:
        return None
    data = bytearray()
    for k in range(count):
        if (piece := read(str(k))) is None:
            return None
        data += piece
    return data


def deliver(job: str, number: int, meant_for: str, call: bytes, *computed: Any) -> None:
    """The task that Dask runs."""
    station = station_of()
    Task(station, job, number, station.address != meant_for).carry_out(*pickle.loads(call), *computed)


def with_shared(function: Callable[..., Any], shared: Shared, item: Any) -> Any:
    return function(shared.get(), item)


def note(*keys: str, worker: Any = None) -> Any:
    """What the driver has left in the scheduler's metadata, or None."""
    from distributed import get_worker

    value = _answer(worker or get_worker(), "get_metadata", keys=list(keys), default=False)
    return None if value is False else value


class WorkerStation(Station):
    def __init__(self, worker: Any) -> None:
        super().__init__(worker.address, worker.state.nthreads, worker.local_directory)
        self.worker = worker

    def note(self, *keys: str) -> Any:
        return note(*keys, worker=self.worker)

    def send(self, job: str, number: int, value: Any, is_final: bool) -> None:
        data = cloudpickle.dumps(value)
        message: dict[str, Any] = {"number": number, "is_final": is_final}
        if len(data) <= INLINE_BYTES:
            message["data"] = data
        elif self.note(job, "open"):
            message["key"] = f"reply-{number}-{time.monotonic_ns()}"
            for key, piece in in_pieces(data):
                _answer(self.worker, "set_metadata", keys=[job, message["key"], key], value=piece)
        else:
            return
        self.worker.log_event(job, message)

    def is_abandoned(self, number: int) -> bool:
        worker = self.worker
        is_closing = worker.status.name in ("closing", "closed")  # as when it has lost its scheduler
        return is_closing or getattr(worker.state.tasks.get(worker.get_current_task()), "state", "") == "cancelled"

    def is_needed(self) -> bool:
        tasks = list(self.worker.state.tasks.values()) if self.threads == 1 else []
        return any(task.state == "ready" and str(task.key).startswith(AWAITED) for task in tasks)

    def later(self, seconds: float, function: Callable[..., None], *arguments: Any) -> None:
        """On the worker's loop. Starting a thread while that profiles the stacks can deadlock Python 3.11."""
        self.worker.loop.add_callback(self.worker.loop.call_later, seconds, function, *arguments)


def station_of(worker: Any = None) -> Station:
    from distributed import get_worker

    worker = worker or get_worker()
    return _stations.get(worker.id) or _stations.setdefault(worker.id, WorkerStation(worker))


def _answer(worker: Any, question: str, **arguments: Any) -> Any:
    try:
        asked = getattr(worker.scheduler, question)(**arguments)
        return asyncio.run_coroutine_threadsafe(asked, worker.loop.asyncio_loop).result(SCHEDULER_SECONDS)
    except (OSError, RuntimeError) as error:  # a broken line, or a closing worker: the driver tries again
        raise ConnectionError(f"the scheduler did not answer ({error!r})") from None
