"""The Dask task that makes a batch of runs, on a worker."""

import pickle
import threading
import time
from typing import NamedTuple

from distributed import get_worker

from tmsk_dist.errors import SimulatorError
from tmsk_dist.simulators.host import Host
from tmsk_dist.simulators.spec import Result

LONGEST_SECONDS = 4.0  # a batch starts no run after this; what is left goes back to the driver
HOLD_SECONDS = 2.0  # finished runs wait no longer for a slow one in their batch

_idle: dict[str, list[Host]] = {}
_busy: dict[Host, str] = {}
_ended: set[str] = set()
_guard = threading.Lock()


class Reply(NamedTuple):
    results: bytes  # pickled, so that Dask does not walk through every run
    seconds: float
    fatal: str | None = None


def run_batch(job: str, number: int, order: bytes) -> Reply:
    """`job` names one call of `run`. Its simulators stay loaded between batches, and it is its events' topic."""
    spec, batch = pickle.loads(order)
    with _guard:
        host = _idle[job].pop() if _idle.get(job) else Host(spec)
        host.stopping = job in _ended
        _busy[host] = job
    results: list[Result] = []
    sent, held_since = 0, 0.0

    def report(new: list[Result]) -> None:
        nonlocal sent, held_since
        if sent == len(results):
            held_since = time.monotonic()
        results.extend(new)
        if sent < len(results) and time.monotonic() - held_since > HOLD_SECONDS:
            get_worker().log_event(job, {"number": number, "results": pickle.dumps(results[sent:])})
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
    return Reply(pickle.dumps(results), seconds, fatal)


def end_job(job: str) -> None:
    """Dask cannot cancel a running task, so this stops the job's simulators itself."""
    with _guard:
        _ended.add(job)
        for host in _idle.pop(job, []):
            host.close()
        for host, its_job in _busy.items():
            host.stopping |= its_job == job
