"""One writer to a store. Where it can, the operating system holds the lock, so that it dies with its process."""

import errno
import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from tmsk_dist.errors import StoreBusyError
from tmsk_dist.store.backend.lease import Lease
from tmsk_dist.store.backend.location import Folder, Location, Url, writing
from tmsk_dist.terms import by_caller

RETRY_SECONDS = 0.25
HELD = (errno.EAGAIN, errno.EACCES)
NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.EINVAL)  # some Lustre and NFS mounts


@contextmanager
def locked(store: Location, wait: float) -> Iterator[None]:
    deadline = time.monotonic() + wait
    with ExitStack() as held:
        while not _try_to_lock(store, held):
            if time.monotonic() > deadline:
                raise StoreBusyError(
                    f"Another run is using {store}; wait for it to end, or follow it with "
                    f"{by_caller('tmsk.open_study(store).status()', '`tmsk status`')}."
                )
            time.sleep(RETRY_SECONDS)
        yield


def is_locked(store: Location) -> bool:
    if isinstance(store, Folder):
        with suppress(OSError), open(_beside(store, ".lock"), "rb") as file:  # it may be missing, or not ours to open
            if _flock(file.fileno(), fcntl.LOCK_SH) is False:
                return True
    return _lease(store).is_held()


def _try_to_lock(store: Location, held: ExitStack) -> bool:
    lease = _lease(store)
    if isinstance(store, Folder):
        with writing(path := _beside(store, ".lock")), ExitStack() as attempt:
            path.parent.mkdir(parents=True, exist_ok=True)
            attempt.callback(os.close, descriptor := os.open(path, os.O_RDWR | os.O_CREAT, 0o666))
            if is_ours := _flock(descriptor, fcntl.LOCK_EX):
                attempt.callback(_flock, descriptor, fcntl.LOCK_UN)  # a forked child may still have it open
                if not lease.is_held():  # by a machine that mounts the folder without flock
                    held.push(attempt.pop_all())
                    return True
            if is_ours is not None:
                return False
    if is_taken := lease.try_to_take():
        held.callback(lease.release)
    return is_taken


def _flock(descriptor: int, operation: int) -> bool | None:
    """Whether the lock was granted, or None where the file system has no such locks."""
    try:
        fcntl.flock(descriptor, operation | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno not in (*HELD, *NO_FLOCK):
            raise
        return False if error.errno in HELD else None
    return True


def _lease(store: Location) -> Lease:
    return Lease(store, Folder(_beside(store, ".lease")) if isinstance(store, Folder) else Url(f"{store}.lock"))


def _beside(store: Folder, suffix: str) -> Path:
    """Zarr warns of any foreign file inside a store."""
    return Path(f"{store.path.resolve()}{suffix}")
