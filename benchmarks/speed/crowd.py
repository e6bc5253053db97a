"""A real scheduler in a process of its own, and real workers, many to a process, all on loopback."""

import asyncio
import logging
import multiprocessing
import os
import resource
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import dask
import psutil
from distributed import Client, Scheduler, Worker

from tmsk_dist.cluster.local import LOOPBACK, SETTINGS
from tmsk_dist.cluster.own_slots import ENVIRONMENT

WORKERS_PER_PROCESS = 100
# Each worker watches its whole process and that one's event loop, which a hundred need not do every few seconds.
SHARING = {"distributed.admin.system-monitor.interval": "1h", "distributed.admin.tick.interval": "10s"}
PLACE = {"host": LOOPBACK, "dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}


@contextmanager
def crowd(workers: int) -> Iterator[tuple[Client, psutil.Process]]:
    """A client of so many one-thread workers, and the scheduler's process."""
    start = multiprocessing.get_context("spawn").Process
    with tempfile.TemporaryDirectory() as folder:
        counts = [min(WORKERS_PER_PROCESS, workers - first) for first in range(0, workers, WORKERS_PER_PROCESS)]
        processes = [start(target=_serve, args=(folder, count)) for count in (0, *counts)]
        try:
            for process in processes:
                process.start()
            with Client(scheduler_file=str(Path(folder, "scheduler.json"))) as client:
                client.wait_for_workers(workers, timeout=600)
                yield client, psutil.Process(processes[0].pid)
        finally:
            for process in reversed(processes):
                process.kill()
                process.join()


def _serve(folder: str, workers: int) -> None:
    """The scheduler, if there are no workers."""

    async def serve() -> None:
        place = PLACE | {"scheduler_file": str(Path(folder, "scheduler.json")), "local_directory": folder}
        servers = [await Worker(nthreads=1, memory_limit=0, **place) for _ in range(workers)]
        await (servers[0] if workers else await Scheduler(**place)).finished()

    logging.disable(logging.WARNING)
    os.environ |= ENVIRONMENT
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    with dask.config.set(SETTINGS | (SHARING if workers else {})):
        asyncio.run(serve())
