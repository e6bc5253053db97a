"""The Dask cluster of a study, started only when there is work for it."""

from contextlib import ExitStack
from functools import cached_property
from typing import Any

from tmsk_dist.cluster.caller_state import dask_silenced, environment_kept
from tmsk_dist.cluster.connection import warn_if_open
from tmsk_dist.cluster.local import local_client, local_size
from tmsk_dist.cluster.managed import start_managed
from tmsk_dist.cluster.running import connect
from tmsk_dist.cluster.workers import Workers
from tmsk_dist.errors import TmskError
from tmsk_dist.execution.worker_checks import check_store, check_versions
from tmsk_dist.interrupts import uninterrupted
from tmsk_dist.specification.specification import Specification
from tmsk_dist.store.backend.location import Url


class Cluster:
    """Closes what it started itself, and never the caller's client or a scheduler that was already there."""

    def __init__(self, spec: Specification, client: Any = None) -> None:
        self.spec, self._client, self._started = spec, client, ExitStack()
        table = spec.cluster
        self.is_local = client is None and table.place == "local"
        if self.is_local:  # refused now, though the cluster may never start
            local_size(table.workers, table.memory_limit)

    def __enter__(self) -> "Cluster":
        return self

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        workers = vars(self).get("_unchecked")
        is_lost = workers is not None and workers.client.status != "running"
        with uninterrupted():  # or jobs would stay in the queue
            self._started.close()
        if workers and is_lost and isinstance(error, Exception) and not isinstance(error, TmskError):
            raise workers.lost_scheduler() from None

    @cached_property
    def workers(self) -> Workers:
        workers, store = self._unchecked, self.spec.store
        if not self.is_local:
            workers.wait()
            check_versions(workers)
        if not self.is_local or isinstance(store, Url):
            check_store(workers, store)
        return workers

    @cached_property
    def _unchecked(self) -> Workers:
        table, client, scale = self.spec.cluster, self._client, None
        if client is None:
            self._started.enter_context(dask_silenced())
            self._started.enter_context(environment_kept())
        if self.is_local:
            client = self._started.enter_context(local_client(table.workers, table.memory_limit))
        elif client is None and table.place == "running":
            client = connect(self.spec, self._started)
        elif client is None:
            client, scale = start_managed(self.spec, self._started)
        workers = self._started.enter_context(Workers(client, table.wait, scale))
        workers.slots()
        warn_if_open([client.scheduler.address, *workers.roster.threads])
        return workers
