"""Sends a large value to each Dask worker once."""

from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any, TypeVar

from tmsk_dist.errors import TmskError

Result = TypeVar("Result")
ATTEMPTS = 4


def with_shared(client: Any, value: Any, work: Callable[[Any], Result]) -> Result:
    """Call `work` with a future of `value`. Scattered data dies with its workers, so then it all starts again."""
    from distributed import KilledWorker

    for _ in range(ATTEMPTS):
        client.wait_for_workers(1)
        try:
            return work(client.scatter([value], broadcast=True, hash=False)[0])
        except (CancelledError, KilledWorker, TimeoutError) as error:
            if client.status != "running":
                raise
            last = error
    raise TmskError(f"Workers were lost in each of {ATTEMPTS} attempts ({last}); give them more memory, and run again.")
