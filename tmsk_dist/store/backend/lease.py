"""The lock of a store where no operating system can hold one: a lease that its holder keeps renewing.

Leases are numbered objects, and the highest counts. Each is made by a write that fails if its number is taken, so of
two processes that find the last one expired, only one gets the next.
"""

import hashlib
import json
import os
import socket
import threading
import time
from contextlib import suppress
from typing import Any

import psutil

from tmsk_dist.errors import StorageError, StoreBusyError, StoreError
from tmsk_dist.store.backend.location import Location

LEASE_SECONDS = 60.0
RENEWALS = 6  # in the length of a lease
RELEASE_SECONDS = 3.0  # a lease that cannot be given back expires, so nobody need wait long for that


class Lease:
    def __init__(self, store: Location, folder: Location) -> None:
        self.store, self._folder = store, folder
        self._key, self._renewed = "", 0.0
        self._ended, self._guard = threading.Event(), threading.Lock()

    def is_held(self) -> bool:
        return self._is_live(self._last())

    def try_to_take(self) -> bool:
        if self._is_live(last := self._last()):
            return False
        self._key, self._renewed = f"{int(last or 0) + 1:012}", time.time()
        if not self._folder.create(self._key, _record(self._renewed + LEASE_SECONDS)):
            return False
        # The last one may have been half written, or renewed just then. Its holder looks for ours after writing.
        if self._last() != self._key or self._is_live(last):
            self._folder.delete([self._key])
            return False
        self._folder.delete([key for key in self._folder.keys() if key < self._key])  # noqa: SIM118
        self.store.before_change = self._confirm
        threading.Thread(target=self._keep, daemon=True).start()
        return True

    def release(self) -> None:
        self._ended.set()
        self.store.before_change = lambda: None
        if self._guard.acquire(timeout=RELEASE_SECONDS):
            self._folder.answer_seconds = RELEASE_SECONDS
            with suppress(StorageError, StoreError):
                self._folder.write(self._key, _record(0.0))
            self._guard.release()

    def _confirm(self) -> None:
        """A process that was suspended may have lost the store in the meantime."""
        if time.time() > self._renewed + LEASE_SECONDS / 2:
            self._renew()

    def _keep(self) -> None:
        while not self._ended.wait(LEASE_SECONDS / RENEWALS):
            with suppress(StorageError, StoreError):  # the next change to the store reports it
                self._renew()

    def _renew(self) -> None:
        with self._guard:
            if self._ended.is_set():
                return
            now = time.time()
            self._folder.write(self._key, _record(now + LEASE_SECONDS))
            if self._last() != self._key:
                self._renewed = 0.0
                raise StoreBusyError(f"Another run has taken over {self.store}, since this one was silent too long.")
            self._renewed = now

    def _last(self) -> str:
        return max(filter(str.isdigit, self._folder.keys()), default="")

    def _is_live(self, key: str) -> bool:
        try:
            record: dict[str, Any] = json.loads(self._folder.read(key)) if key else {}
        except FileNotFoundError:  # a newer one has just replaced it
            return True
        except ValueError:
            return False
        return time.time() < record.get("expires", 0) and (record["machine"] != _machine() or _runs(record["process"]))


def _record(expires: float) -> bytes:
    """No two are alike, so a writer knows its own."""
    record = {"expires": expires, "machine": _machine(), "process": os.getpid(), "token": os.urandom(8).hex()}
    return json.dumps(record).encode()


def _machine() -> str:
    """The same only where process numbers mean the same."""
    namespace = os.readlink(link) if os.path.islink(link := "/proc/self/ns/pid") else ""
    return hashlib.sha256(f"{socket.gethostname()} {psutil.boot_time()} {namespace}".encode()).hexdigest()[:16]


def _runs(process: int) -> bool:
    try:
        return psutil.Process(process).status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return psutil.pid_exists(process)
