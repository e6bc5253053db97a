"""The simulators that a worker keeps loaded for its studies."""

import asyncio
import math
import pickle
import queue
import shutil
import tempfile
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from dask.system import CPU_COUNT

from tmsk_dist.cluster import mail
from tmsk_dist.cluster.station import Station
from tmsk_dist.errors import SimulatorError
from tmsk_dist.simulators.host import Host
from tmsk_dist.simulators.spec import SimulatorSpec

IDLE_SECONDS = 600.0  # a driver that was killed never ends its job, so an unused simulator does not stay for ever

# Processes start a few at a time, or with more slots than cores none could make a run until all had loaded. One that
# takes longer than this may be waiting and not computing, and holds up no other.
START_SECONDS = 3.0

Job = tuple[str, str]
Turn = queue.SimpleQueue[Host | None]  # gets an idle simulator, or None for leave to start one

_idle: dict[Job, list[Host]] = {}
_busy: dict[Host, Job] = {}
_ended: set[Job] = set()
_last_used: dict[Job, float] = {}
_folders: dict[Host, str] = {}  # of files that were sent
_waiting: deque[tuple[Job, Turn]] = deque()
_starting: set[Turn] = set()
_guard = threading.Lock()


async def load_simulator(job: Job, dask_worker: Any) -> None:
    """Raises what would keep this worker from making a run. It takes no slot, so a busy worker answers too."""

    def load() -> None:
        with host_for(mail.station_of(dask_worker), job):
            pass

    await asyncio.to_thread(load)


def end_job(job: Job) -> None:
    """Dask cannot cancel a running task, so this stops the job's simulators itself."""
    with _guard:
        _ended.add(job)
        for host, its_job in _busy.items():
            host.stopping |= its_job == job
        _deal()
    _close_idle(job)


def has_ended(job: Job) -> bool:
    return job in _ended


@contextmanager
def host_for(station: Station, job: Job) -> Iterator[Host]:
    """An idle one, or a new one. Those who wait for leave to start one take whichever comes first."""
    turn: Turn = queue.SimpleQueue()
    with _guard:
        _waiting.append((job, turn))
        _deal()
    idle, host = turn.get(), None
    try:
        try:
            if idle is None:
                station.later(START_SECONDS, _has_started, turn)
            host = idle or _new_host(station, job)
            with _guard:
                host.stopping, _busy[host] = job in _ended, job
            host.load()
        finally:
            _has_started(turn)
        yield host
    except (TimeoutError, ConnectionError):  # from the scheduler, so the driver tries again
        raise
    except OSError as error:
        raise SimulatorError(f"Cannot start the simulator's process: {error}.") from None
    finally:
        with _guard:
            if host is not None and _busy.pop(host, None) is not None and not host.stopping:
                _idle.setdefault(job, []).append(host)
                is_watched, _last_used[job] = job in _last_used, time.monotonic()  # before the loop can read it
                if not is_watched:
                    station.later(IDLE_SECONDS, _close_when_unused, station, job)
                _deal()
            elif host is not None:
                _close(host)


def _deal() -> None:
    """Serve those who wait, in order. The caller holds the guard."""
    while _waiting:
        job, turn = _waiting[0]
        if _idle.get(job):
            turn.put(_idle[job].pop())
        elif len(_starting) < CPU_COUNT or job in _ended:
            _starting.add(turn)
            turn.put(None)
        else:
            return
        _waiting.popleft()


def _has_started(turn: Turn) -> None:
    with _guard:
        _starting.discard(turn)
        _deal()


def _new_host(station: Station, job: Job) -> Host:
    """The job's description waits on the scheduler, so a worker that joins late gets it too."""
    if (description := station.note(*job, "simulator")) is None:
        raise SimulatorError("The study that this batch belongs to has ended.")
    if versions := station.note(*job, "versions"):
        from tmsk_dist.execution.worker_checks import local_versions, mismatch

        for name, here in local_versions().items():
            if problem := mismatch(f"The worker {station.address}", name, here, versions[name]):
                raise SimulatorError(problem)
    simulator: SimulatorSpec = pickle.loads(description)
    if (digests := station.note(*job, "digests")) is None:
        return Host(simulator, station.environment)
    from tmsk_dist.execution.shipping import is_at_hand, unpack

    if is_at_hand(digests, simulator):
        return Host(simulator)
    folder = tempfile.mkdtemp(prefix="tmsk-files-", dir=station.folder)
    host = Host(unpack(pickle.loads(station.note(*job, "parcel")), simulator, folder))
    _folders[host] = folder
    return host


def _close(host: Host) -> None:
    host.close()
    if host in _folders:
        shutil.rmtree(_folders.pop(host), ignore_errors=True)


def _close_idle(job: Job) -> None:
    with _guard:
        _last_used.pop(job, None)
        for host in _idle.pop(job, []):
            _close(host)


def _close_when_unused(station: Station, job: Job) -> None:
    if (left := _last_used.get(job, -math.inf) + IDLE_SECONDS - time.monotonic()) > 0:
        station.later(left, _close_when_unused, station, job)
    else:
        _close_idle(job)
