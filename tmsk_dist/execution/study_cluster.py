"""The Dask cluster of a study, started only when there is work for it."""

from contextlib import ExitStack
from functools import cached_property
from typing import Any

from tmsk_dist.cluster.caller_state import dask_silenced, environment_kept
from tmsk_dist.cluster.connection import warn_if_open
from tmsk_dist.cluster.dispatcher import Dispatcher
from tmsk_dist.cluster.local import local_client, local_size
from tmsk_dist.cluster.managed import start_managed
from tmsk_dist.cluster.own_slots import ENVIRONMENT, OwnSlots
from tmsk_dist.cluster.running import connect
from tmsk_dist.cluster.workers import Workers
from tmsk_dist.errors import TmskError
from tmsk_dist.execution.worker_checks import check_store, check_versions
from tmsk_dist.interrupts import uninterrupted
from tmsk_dist.simulators.forking import fork_server
from tmsk_dist.specification.specification import Specification
from tmsk_dist.store.backend.location import Url

MOST_OWN_RUNS = (
    1000  # of a local study whose runs need no cluster: beside more, its start is short, and the fits need it
)


class Cluster:
    """Closes what it started itself, and never the caller's client or a scheduler that was already there."""

    def __init__(self, spec: Specification, client: Any = None) -> None:
        self.spec, self._client, self._started = spec, client, ExitStack()
        table = spec.cluster
        self.is_local = client is None and table.place == "local"
        self.has_own_slots = self.is_local and spec.budget.runs <= MOST_OWN_RUNS
        if self.is_local:  # refused now, though the cluster may never start
            self._local_workers = local_size(table.workers, table.memory_limit)[0]

    def __enter__(self) -> "Cluster":
        return self

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        workers = vars(self).get("_unchecked")
        is_lost = workers is not None and not workers.is_up
        with uninterrupted():  # or jobs would stay in the queue
            self._started.close()
        if workers and is_lost and isinstance(error, Exception) and not isinstance(error, TmskError):
            raise workers.lost_scheduler() from None

    @cached_property
    def slots(self) -> Dispatcher:
        """Where the runs are made."""
        if not self.has_own_slots:
            return self.workers
        self._started.enter_context(fork_server(ENVIRONMENT)).start_soon()
        return self._started.enter_context(OwnSlots(self._local_workers))

    @cached_property
    def workers(self) -> Workers:
        workers, store = self._unchecked, self.spec.store
        if not self.is_local:
            workers.wait()
            check_versions(workers)
        if not self.is_local or isinstance(store, Url):
            check_store(workers, store)
        if isinstance(own := vars(self).get("slots"), OwnSlots):
            workers.meanwhile = own.catch_up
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
