"""What a worker does for a study: it keeps simulators loaded, and makes batches of runs."""

import asyncio
import pickle
import shutil
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from distributed import get_worker
from distributed.utils import sync

from tmsk_dist.errors import SimulatorError
from tmsk_dist.simulators.host import Host
from tmsk_dist.simulators.spec import Result, SimulatorSpec

LONGEST_SECONDS = 4.0  # a batch starts no run after this; what is left goes back to the driver
HOLD_SECONDS = 2.0  # finished runs wait no longer for a slow one in their batch
IDLE_SECONDS = 600.0  # a driver that was killed never ends its job, so an unused simulator does not stay for ever

_idle: dict[str, list[Host]] = {}
_busy: dict[Host, str] = {}
_ended: set[str] = set()
_timers: dict[str, threading.Timer] = {}
_folders: dict[Host, str] = {}  # of files that were sent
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
    if _note(worker, job, str(number)):
        return Reply(pickle.dumps([]), 0.0)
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
        with _host(worker, job) as host:
            seconds = host.run(pickle.loads(order), LONGEST_SECONDS, report)
    except SimulatorError as error:
        fatal = str(error)
    return Reply(pickle.dumps(results), seconds, fatal)


async def load_simulator(job: str, dask_worker: Any) -> None:
    """Raises what would keep this worker from making a run. It takes no slot, so a busy worker answers too."""

    def load() -> None:
        with _host(dask_worker, job) as host:
            host.load()

    await asyncio.to_thread(load)


def end_job(job: str) -> None:
    """Dask cannot cancel a running task, so this stops the job's simulators itself."""
    with _guard:
        _ended.add(job)
        for host, its_job in _busy.items():
            host.stopping |= its_job == job
    _close_idle(job)


@contextmanager
def _host(worker: Any, job: str) -> Iterator[Host]:
    with _guard:
        idle = _idle[job].pop() if _idle.get(job) else None
    host = None
    try:
        host = idle or _new_host(worker, job)
        with _guard:
            host.stopping, _busy[host] = job in _ended, job
        yield host
    except OSError as error:
        raise SimulatorError(f"Cannot start the simulator's process: {error}.") from None
    finally:
        with _guard:
            if host is not None and _busy.pop(host, "") and not host.stopping:
                _idle.setdefault(job, []).append(host)
                _close_idle_later(job)
            elif host is not None:
                _close(host)


def _new_host(worker: Any, job: str) -> Host:
    """The job's description waits on the scheduler, so a worker that joins late gets it too."""
    if (description := _note(worker, job, "simulator")) is None:
        raise SimulatorError("The study that this batch belongs to has ended.")
    if versions := _note(worker, job, "versions"):
        from tmsk_dist.execution.worker_checks import mismatch, own_versions

        for name, here in own_versions().items():
            if problem := mismatch(f"The worker {worker.address}", name, here, versions[name]):
                raise SimulatorError(problem)
    spec: SimulatorSpec = pickle.loads(description)
    if (digests := _note(worker, job, "digests")) is None:
        return Host(spec)
    from tmsk_dist.execution.shipping import is_at_hand, unpack

    if is_at_hand(digests, spec):
        return Host(spec)
    folder = tempfile.mkdtemp(prefix="tmsk-files-", dir=worker.local_directory)
    host = Host(unpack(pickle.loads(_note(worker, job, "parcel")), spec, folder))
    _folders[host] = folder
    return host


def _note(worker: Any, job: str, key: str) -> Any:
    note = sync(worker.loop, worker.scheduler.get_metadata, keys=[job, key], default=False)
    return None if note is False else note


def _close(host: Host) -> None:
    host.close()
    if host in _folders:
        shutil.rmtree(_folders.pop(host), ignore_errors=True)


def _close_idle(job: str) -> None:
    with _guard:
        if job in _timers:
            _timers.pop(job).cancel()
        for host in _idle.pop(job, []):
            _close(host)


def _close_idle_later(job: str) -> None:
    if job in _timers:
        _timers[job].cancel()
    timer = _timers[job] = threading.Timer(IDLE_SECONDS, _close_idle, [job])
    timer.daemon = True
    timer.start()
