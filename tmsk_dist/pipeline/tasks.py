"""The Dask task that makes a batch of runs, on a worker."""

import pickle
import threading
import time
from typing import NamedTuple

from distributed import get_worker
from distributed.utils import sync

from tmsk_dist.errors import SimulatorError
from tmsk_dist.simulators.host import Host
from tmsk_dist.simulators.spec import Result

LONGEST_SECONDS = 4.0  # a batch starts no run after this; what is left goes back to the driver
HOLD_SECONDS = 2.0  # finished runs wait no longer for a slow one in their batch
IDLE_SECONDS = 600.0  # a driver that was killed never ends its job, so an unused simulator does not stay for ever

_idle: dict[str, list[Host]] = {}
_busy: dict[Host, str] = {}
_ended: set[str] = set()
_timers: dict[str, threading.Timer] = {}
_guard = threading.Lock()


class Reply(NamedTuple):
    results: bytes  # pickled, so that Dask does not walk through every run
    seconds: float
    fatal: str | None = None


def run_batch(job: str, number: int, order: bytes) -> Reply:
    """`job` names one call of `run`. Its simulators stay loaded between batches, and it is its events' topic."""
    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    # Dask starts a lost worker's task again from the top. If some of its runs are saved, the driver sends the rest.
    if sync(worker.loop, worker.scheduler.get_metadata, keys=[job, str(number)], default=False):
        return Reply(pickle.dumps([]), 0.0)
    spec, batch = pickle.loads(order)
    with _guard:
        host = _idle[job].pop() if _idle.get(job) else Host(spec)
        host.stopping = job in _ended
        _busy[host] = job
    results: list[Result] = []
    sent, held_since = 0, 0.0

    def report(new: list[Result]) -> None:
        nonlocal sent, held_since
        host.stopping |= task.state == "cancelled"  # its driver has gone
        if sent == len(results):
            held_since = time.monotonic()
        results.extend(new)
        if sent < len(results) and time.monotonic() - held_since > HOLD_SECONDS:
            worker.log_event(job, {"number": number, "results": pickle.dumps(results[sent:])})
            sent = len(results)

    seconds, fatal = 0.0, None
    try:
        seconds = host.run(batch, LONGEST_SECONDS, report)
    except SimulatorError as error:
        fatal = str(error)
    except OSError as error:
        fatal = f"Cannot start the simulator's process: {error}."
    finally:
        with _guard:
            del _busy[host]
            if host.stopping:
                host.close()
            else:
                _idle.setdefault(job, []).append(host)
                _close_idle_later(job)
    return Reply(pickle.dumps(results), seconds, fatal)


def end_job(job: str) -> None:
    """Dask cannot cancel a running task, so this stops the job's simulators itself."""
    with _guard:
        _ended.add(job)
        for host, its_job in _busy.items():
            host.stopping |= its_job == job
    _close_idle(job)


def _close_idle(job: str) -> None:
    with _guard:
        if job in _timers:
            _timers.pop(job).cancel()
        for host in _idle.pop(job, []):
            host.close()


def _close_idle_later(job: str) -> None:
    if job in _timers:
        _timers[job].cancel()
    timer = _timers[job] = threading.Timer(IDLE_SECONDS, _close_idle, [job])
    timer.daemon = True
    timer.start()
