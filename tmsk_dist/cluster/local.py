"""Workers on this machine, with every listener on loopback."""

import asyncio
import logging
import signal
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing import active_children, resource_tracker
from typing import Any

from tmsk_dist.checks import memory_limit as machine_memory
from tmsk_dist.checks import require_descriptors, require_memory
from tmsk_dist.cluster.caller_state import environment_kept, shared_by_threads
from tmsk_dist.errors import ClusterError, InputError
from tmsk_dist.interrupts import uninterrupted
from tmsk_dist.terms import spelt

log = logging.getLogger(__name__)
LOOPBACK = "127.0.0.1"
ON_LOOPBACK: dict[str, Any] = {
    "host": LOOPBACK,
    # Dask's HTTP servers ignore `host`, and would listen on every interface.
    "dashboard_address": f"{LOOPBACK}:0",
    "worker_dashboard_address": f"{LOOPBACK}:0",
    "scheduler_kwargs": {"dashboard": False},
}
SETTINGS: dict[str, Any] = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    # These two feed a dashboard, which is off. At Dask's rates they take more of the driver than 100 slots' runs do.
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.tick.interval": "500ms",
    "distributed.scheduler.active-memory-manager.start": False,  # it would drop a resting worker's model
    "distributed.worker.memory.pause": False,  # a task holds that memory, so a paused worker would never go on
    # Dask's default returns every freed array to the system, which can double the time of NumPy code.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
}
START_SECONDS = 300.0  # for a worker to join; imports from a busy network file system can take minutes
CLOSE_SECONDS = 2.0  # after this a worker is killed
BYTES_PER_WORKER = 1e8  # before it does any work
DESCRIPTORS_PER_WORKER = 12  # in the driver, which holds the scheduler and each worker's nanny


@contextmanager
def local_client(workers: int | None = None, memory_limit: str | None = None) -> Iterator[Any]:
    from distributed import Client

    workers, limit = local_size(workers, memory_limit)
    log.info("Starting %d local worker%s.", workers, "s" * (workers > 1))
    with (
        tempfile.TemporaryDirectory(prefix="tmsk-dask-", ignore_cleanup_errors=True) as scratch,
        environment_kept(),
        _dask_configured(),
        _main_hidden(),
        ExitStack() as started,
    ):
        with uninterrupted(), _deaf_children():  # Dask cannot close a cluster that is half started
            cluster = _start(workers, limit, scratch)
            started.callback(_close, cluster)
            client = started.enter_context(Client(cluster, set_as_default=False))
        yield client


def local_size(workers: int | None, memory_limit: str | None) -> tuple[int, int]:
    """The number of workers and the memory of each, with room made for their open files."""
    from dask.system import CPU_COUNT
    from dask.utils import parse_bytes

    workers = workers or CPU_COUNT
    require_memory(BYTES_PER_WORKER * workers, f"A cluster of {workers:,} workers", f"lower {spelt('cluster.workers')}")
    require_descriptors(
        DESCRIPTORS_PER_WORKER * workers, f"A cluster of {workers:,} workers", f"lower {spelt('cluster.workers')}"
    )
    try:  # Dask's own default is a share for each CPU, however few the workers
        return workers, machine_memory() // workers if memory_limit is None else parse_bytes(memory_limit)
    except ValueError:
        raise InputError(f'cluster.memory_limit must be a size such as "4GB"; got {memory_limit!r}.') from None


def _start(workers: int, memory_limit: int, scratch: str) -> Any:
    from distributed import LocalCluster, Nanny

    class LastingNanny(Nanny):
        """A cluster closes a nanny for good if, 15 s after a death, no worker has the name that it gave.

        A slow restart or a second death is enough for that. Under another name, the nanny goes on restarting.
        """

        def __init__(self, scheduler: str, name: int, **options: Any) -> None:
            super().__init__(scheduler, name=f"local-{name}", **options)

    others = set(active_children())
    try:
        return LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            worker_class=LastingNanny,
            memory_limit=memory_limit,
            local_directory=scratch,
            death_timeout=START_SECONDS,
            silence_logs=logging.CRITICAL,
            preload=["tmsk_dist.cluster.local_worker"],
            **ON_LOOPBACK | {"scheduler_kwargs": ON_LOOPBACK["scheduler_kwargs"] | {"local_directory": scratch}},
        )
    except Exception as error:
        for process in set(active_children()) - others:
            if process.name.startswith("Dask Worker"):  # Python would wait for a frozen one as it exits
                process.kill()
        # Dask may trip over the half-started worker, and then the timeout is only the context of its error.
        if not isinstance(error, TimeoutError) and not isinstance(error.__context__, TimeoutError):
            raise
        raise ClusterError(
            f"The local workers did not start within {START_SECONDS:g} s; lower {spelt('cluster.workers')}, and run "
            "again."
        ) from None


def _close(cluster: Any) -> None:
    """Dask would give a frozen worker five seconds, and then wait for it again."""

    async def end_workers() -> None:
        await asyncio.gather(*(nanny.close(timeout=CLOSE_SECONDS) for nanny in cluster.workers.values()))

    with suppress(Exception):
        cluster.sync(end_workers, callback_timeout=2 * CLOSE_SECONDS)
    with suppress(Exception):
        cluster.close(timeout=CLOSE_SECONDS)


@contextmanager
def _deaf_children() -> Iterator[None]:
    """Workers started from here do not hear Ctrl-C until they have left the terminal's process group."""
    resource_tracker.ensure_running()  # starting it would unblock the signal
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@shared_by_threads
@contextmanager
def _dask_configured() -> Iterator[None]:
    import dask

    with dask.config.set(SETTINGS):
        yield


@shared_by_threads
@contextmanager
def _main_hidden() -> Iterator[None]:
    """Workers need nothing from the caller's script, and without a `__main__` guard they would run it again."""
    main = vars(sys.modules["__main__"])
    saved: dict[str, Any] = {key: main.pop(key) for key in ("__file__", "__spec__") if key in main}
    main["__spec__"] = None
    try:
        yield
    finally:
        main.update(saved)
