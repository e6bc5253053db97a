"""Times a simulator's silence, and notices when it is silent because one of its processes was stopped by a signal."""

import os
import time
from contextlib import suppress

import psutil

LOOK_SECONDS = 1.0
FROZEN_LOOKS = 5  # in a row
_LISTS_CHILDREN = os.path.exists("/proc/thread-self/children")


class Silence:
    """The seconds since a process was last heard from, less those in which it, or this process, stood still."""

    def __init__(self, pid: int) -> None:
        self._pid = pid
        self.end()

    def end(self) -> None:
        self.seconds = 0.0
        self._ticked = self._looked = time.monotonic()
        self._stopped: dict[tuple[int, float], int] = {}  # the looks in a row at which each was stopped

    def tick(self) -> None:
        now = time.monotonic()
        if not self._stopped:  # a long step means that the whole job was suspended
            self.seconds += min(now - self._ticked, LOOK_SECONDS)
        self._ticked = now
        if now > self._looked + LOOK_SECONDS:
            self.look()

    def look(self) -> bool:
        """Whether the process, or any that descends from it, is stopped now."""
        self._looked = time.monotonic()
        self._stopped = {one: self._stopped.get(one, 0) + 1 for one in _stopped(self._pid)}
        return bool(self._stopped)

    @property
    def is_frozen(self) -> bool:
        return max(self._stopped.values(), default=0) >= FROZEN_LOOKS


def _stopped(pid: int) -> list[tuple[int, float]]:
    """Each with its CPU time, which tells one that is only being throttled."""
    stopped = []
    for member in filter(_may_be_stopped, (pid, *descendants(pid))):
        with suppress(psutil.Error):
            if (process := psutil.Process(member)).status() == psutil.STATUS_STOPPED:
                stopped.append((member, sum(process.cpu_times()[:2])))
    return stopped


def _may_be_stopped(pid: int) -> bool:
    """A tenth of psutil's cost, where the system lists its processes as files."""
    with suppress(OSError):
        return _read(f"/proc/{pid}/stat").rpartition(b") ")[2].startswith(b"T")
    return True


def _read(path: str) -> bytes:
    with open(path, "rb", buffering=0) as file:
        return file.readall()


def descendants(pid: int) -> list[int]:
    """psutil reads every process of the machine for this, which is too slow for each slot in each second."""
    children: list[int] = []
    with suppress(OSError, psutil.Error):
        if not _LISTS_CHILDREN:
            return [process.pid for process in psutil.Process(pid).children(recursive=True)]
        for thread in os.listdir(f"/proc/{pid}/task"):
            children += map(int, _read(f"/proc/{pid}/task/{thread}/children").split())
    return [member for child in children for member in (child, *descendants(child))]
