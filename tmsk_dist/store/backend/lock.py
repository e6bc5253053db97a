"""One writer to a store. In a folder the operating system holds the lock, so it dies with its process."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from tmsk_dist.errors import StoreBusyError
from tmsk_dist.store.backend.lease import Lease
from tmsk_dist.store.backend.location import Location, Url, writing


def _lock_file(store: Location) -> Path:
    # Beside the store, since Zarr warns of any foreign file inside one.
    return Path(f"{Path(str(store)).resolve()}.lock")


@contextmanager
def locked(store: Location, wait: float) -> Iterator[None]:
    busy = StoreBusyError(f"Another run is using {store}; wait for it to end, or follow it with `tmsk status`.")
    lock = Lease(store) if isinstance(store, Url) else FileLock(_lock_file(store))
    if isinstance(lock, Lease):
        deadline = time.monotonic() + wait
        while not lock.try_to_take():
            if time.monotonic() > deadline:
                raise busy
            time.sleep(0.5)
    else:
        with writing(_lock_file(store)):
            _lock_file(store).parent.mkdir(parents=True, exist_ok=True)
            try:
                lock.acquire(timeout=wait)
            except Timeout:
                raise busy from None
    try:
        yield
    finally:
        lock.release()


def is_locked(store: Location) -> bool:
    if isinstance(store, Url):
        return Lease(store).is_held()
    if not _lock_file(store).exists():
        return False
    try:
        with FileLock(_lock_file(store), timeout=0.2):  # long enough to outwait another look like this one
            return False
    except Timeout:
        return True
    except OSError:  # not ours to open
        return False
