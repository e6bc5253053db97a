"""One writer to a store. The operating system holds the lock, so it dies with its process."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from tmsk_dist.errors import StoreBusyError
from tmsk_dist.store.files import writing


def _lock_file(store: Path) -> Path:
    # Beside the store, since Zarr warns of any foreign file inside one.
    return Path(f"{store.resolve()}.lock")


@contextmanager
def locked(store: Path, wait: float) -> Iterator[None]:
    lock = FileLock(_lock_file(store))
    with writing(_lock_file(store)):
        _lock_file(store).parent.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire(timeout=wait)
        except Timeout:
            raise StoreBusyError(
                f"Another run is using {store}; wait for it to end, or follow it with `tmsk status`."
            ) from None
    try:
        yield
    finally:
        lock.release()


def is_locked(store: Path) -> bool:
    if not _lock_file(store).exists():
        return False
    try:
        with FileLock(_lock_file(store), timeout=0.2):  # long enough to outwait another look like this one
            return False
    except Timeout:
        return True
    except OSError:  # not ours to open
        return False
