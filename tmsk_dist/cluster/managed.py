"""A cluster that one of Dask's cluster classes starts."""

import copy
import logging
import math
import pkgutil
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any

from tmsk_dist.cluster.connection import Site, brief, open_client, security_for
from tmsk_dist.cluster.job_queue import job_options
from tmsk_dist.cluster.local import LOOPBACK, ON_LOOPBACK
from tmsk_dist.errors import ClusterError, InputError
from tmsk_dist.interrupts import uninterrupted

log = logging.getLogger(__name__)
KINDS = {"slurm": "dask_jobqueue:SLURMCluster"}


def start_managed(site: Site, started: ExitStack) -> tuple[Any, Callable[[int], None] | None]:
    """The client, and the function that asks for so many slots."""
    from distributed import SpecCluster

    table = site.cluster
    kind = _cluster_class(str(table.kind))
    options, security = _options(kind, site, started), security_for(site)
    if security is not None:
        options["security"] = security
    is_queue = _descends(kind, "JobQueueCluster")
    most = table.workers or (1 if is_queue else None)
    threads = options["cores"] / options["processes"] if is_queue else 1
    asked = 0

    def scale(slots: int) -> None:
        nonlocal asked
        count = min(most or 1, math.ceil(slots / threads))
        try:
            cluster.scale(count)
            if count > asked and isinstance(cluster, SpecCluster):
                log.info("Asking for %d worker%s.", count, "s" * (count > 1))
                cluster.sync(_submitted, cluster)
        except Exception as error:
            raise ClusterError(f"Cannot start a worker of {table.kind}: {brief(error)}") from None
        asked = count

    try:
        with uninterrupted():
            cluster = kind(**options)
            started.callback(_close, cluster)
        client = started.enter_context(open_client(cluster))
    except Exception as error:  # each class has errors of its own
        raise ClusterError(f"Cannot start the cluster {table.kind}: {brief(error)}; check cluster.options.") from None
    return client, scale if most else None


def _cluster_class(name: str) -> Any:
    try:
        found = pkgutil.resolve_name(KINDS.get(name, name))
    except (ImportError, AttributeError, ValueError) as error:
        remedy = "install tmsk-dist[slurm]" if "dask_jobqueue" in str(error) else "install it, or correct the name"
        raise InputError(f"cluster.kind = {name!r} cannot be imported ({error}); {remedy}.") from None
    if not callable(found):
        raise InputError(f'cluster.kind must name a class, as in "dask_jobqueue:PBSCluster"; got {name!r}.')
    return found


def _options(kind: Any, site: Site, started: ExitStack) -> dict[str, Any]:
    """The user's options, over defaults that keep the classes that we know on loopback."""
    table = site.cluster
    if _descends(kind, "JobQueueCluster"):
        return job_options(kind, site, started)
    if _descends(kind, "LocalCluster"):
        defaults = (
            copy.deepcopy(ON_LOOPBACK) | {"host": table.host or LOOPBACK} | ({"n_workers": 0} if table.workers else {})
        )
        defaults |= {"protocol": "tls" if table.tls or table.tls_cert else "tcp", "silence_logs": logging.CRITICAL}
        return defaults | ({"security": True} if table.tls else {}) | table.options
    if stray := table.given("host", "tls"):
        raise InputError(f"cluster.{stray[0]} does not apply to {table.kind}; use that class's own, in options.")
    return dict(table.options)


def _descends(kind: Any, name: str) -> bool:
    return any(base.__name__ == name for base in getattr(kind, "__mro__", ()))


async def _submitted(cluster: Any) -> None:
    """Raises what the batch system answered, which Dask would only log."""
    await cluster
    for job in list(cluster.workers.values()):
        await job


def _close(cluster: Any) -> None:
    try:
        with suppress(AssertionError):  # Dask's last check trips over a job that was refused
            cluster.close()
    except Exception as error:
        log.warning("The cluster did not close (%s); look for jobs that are left.", brief(error))
