"""The Dask cluster of a study, started only when there is work for it."""

from contextlib import ExitStack
from functools import cached_property
from typing import Any

from tmsk_dist.errors import TmskError
from tmsk_dist.model.workers import Workers
from tmsk_dist.pipeline.local_cluster import local_client, local_size
from tmsk_dist.pipeline.study_file import ClusterTable


class Cluster(ExitStack):
    """Closes what it started itself, and never the caller's client."""

    def __init__(self, table: ClusterTable, client: Any = None) -> None:
        super().__init__()
        self._table, self._client = table, client
        if client is None and table.address is None:  # refused now, though the cluster may never start
            local_size(table.workers, table.memory_limit)

    @cached_property
    def workers(self) -> Workers:
        table = self._table
        if self._client is not None:
            return Workers(self._client)
        if table.address is None:
            return Workers(self.enter_context(local_client(table.workers, table.memory_limit)))
        return Workers(self.enter_context(_connect(table.address)))


def _connect(address: str) -> Any:
    from distributed import Client

    try:
        return Client(address, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise TmskError(f"Cannot reach the scheduler at {address} ({error}); check cluster.address.") from None
