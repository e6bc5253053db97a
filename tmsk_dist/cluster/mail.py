"""A task's side of its traffic with the driver.

All of it goes through the scheduler, and results are pushed. So nobody ever fetches from a worker, and one that
freezes holds up nothing but its own tasks.
"""

import asyncio
import pickle
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextvars import ContextVar
from functools import partial
from typing import Any, NamedTuple

import cloudpickle

INLINE_BYTES = 1 << 14  # a scheduler keeps a topic's last 1,000 events, so larger messages wait in its metadata
PIECE_BYTES = 1 << 22  # of a value in the metadata: Dask copies each several times, which is cheap in memory just freed
SCHEDULER_SECONDS = 120.0  # for it to answer
ASK_SECONDS = 1.0  # between a worker's questions on which of its tasks are still wanted
KEPT_VALUES = 2  # shared ones, on a worker: two studies may take turns on it

_task: ContextVar[tuple[str, int]] = ContextVar("task")
_values: dict[tuple[str, str], Any] = {}
_fetching = threading.Lock()
_wanted: dict[str, tuple[float, Future[Any]]] = {}  # by worker: when it last asked, and the answer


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


def deliver(job: str, number: int, call: bytes, *computed: Any) -> None:
    """The task that Dask runs."""
    function, *arguments = pickle.loads(call)
    _task.set((job, number))
    _send(function(*arguments, *computed), is_final=True)


def with_shared(function: Callable[..., Any], shared: Shared, item: Any) -> Any:
    return function(shared.get(), item)


def send_part(value: Any) -> None:
    """Hand in some of this task's results before it ends."""
    _send(value, is_final=False)


def has_sent_parts() -> bool:
    """Dask starts a lost worker's task again from the top, though the driver may have part of its results."""
    job, number = _task.get()
    return bool(note(job, "parts", str(number)))


def is_abandoned(since: float) -> bool:
    """Whether this task, running `since` then, is no longer wanted, as when its driver was killed. It never waits."""
    from distributed import get_worker

    worker, now = get_worker(), time.monotonic()
    if worker.status.name in ("closing", "closed"):  # as when it has lost its scheduler
        return True
    asked, answer = _wanted.get(worker.address, (0.0, None))
    if now < since + ASK_SECONDS or (answer is not None and not answer.done()):
        return False
    if now > asked + ASK_SECONDS:
        _wanted[worker.address] = now, _ask(worker, "processing", workers=[worker.address])
    is_known = answer is not None and asked > since and not answer.cancelled() and answer.exception() is None
    return is_known and answer is not None and worker.get_current_task() not in answer.result()[worker.address]


def note(*keys: str, worker: Any = None) -> Any:
    """What the driver has left in the scheduler's metadata, or None."""
    from distributed import get_worker

    value = _answer(worker or get_worker(), "get_metadata", keys=list(keys), default=False)
    return None if value is False else value


def _send(value: Any, is_final: bool) -> None:
    from distributed import get_worker

    (job, number), worker, data = _task.get(), get_worker(), cloudpickle.dumps(value)
    message: dict[str, Any] = {"number": number, "is_final": is_final}
    if len(data) <= INLINE_BYTES:
        message["data"] = data
    elif note(job, "open"):
        message["key"] = f"reply-{number}-{time.monotonic_ns()}"
        for key, piece in in_pieces(data):
            _answer(worker, "set_metadata", keys=[job, message["key"], key], value=piece)
    else:
        return
    worker.log_event(job, message)


def _answer(worker: Any, question: str, **arguments: Any) -> Any:
    try:
        return _ask(worker, question, **arguments).result(SCHEDULER_SECONDS)
    except (OSError, RuntimeError) as error:  # a broken line, or a closing worker: the driver tries again
        raise ConnectionError(f"the scheduler did not answer ({error!r})") from None


def _ask(worker: Any, question: str, **arguments: Any) -> Future[Any]:
    return asyncio.run_coroutine_threadsafe(getattr(worker.scheduler, question)(**arguments), worker.loop.asyncio_loop)
