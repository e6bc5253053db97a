"""Work on all of this machine's cores, for loops that release the GIL. The results are those of one core."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import numpy as np

Item = TypeVar("Item")
Result = TypeVar("Result")
KEPT_BYTES = 31 << 20
MOST_THREADS = 4  # each holds a block of points, and Python's own share of the work leaves little for more


def keep_freed_blocks() -> None:
    """Once glibc has freed a block this large, it keeps smaller ones for reuse. Otherwise each block of points pays for
    fresh pages, which doubles the time. The block is never touched, so it costs nothing."""
    np.empty(KEPT_BYTES, np.uint8)


def on_cores(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """As `map`. Items are drawn only as they are needed."""
    keep_freed_blocks()
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    is_confined = os.environ.get("OMP_NUM_THREADS") == "1"  # as in a worker, which has one core to itself
    threads = 1 if is_confined else min(cores, MOST_THREADS)
    if threads == 1:
        yield from map(function, items)
        return
    pool, running = ThreadPoolExecutor(threads, "tmsk-core"), deque[Future[Result]]()
    try:
        for item in items:
            running.append(pool.submit(function, item))
            if len(running) > threads:
                yield running.popleft().result()
        yield from (future.result() for future in running)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
