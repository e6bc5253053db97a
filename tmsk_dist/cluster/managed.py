"""A cluster that one of Dask's cluster classes starts."""

import asyncio
import copy
import logging
import pkgutil
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any

from tmsk_dist.checks import memory_limit, require_descriptors
from tmsk_dist.cluster.batch_jobs import BatchJobs
from tmsk_dist.cluster.connection import CLOSE_SECONDS, Site, brief, open_client, security_for
from tmsk_dist.cluster.job_queue import job_options
from tmsk_dist.cluster.local import DESCRIPTORS_PER_WORKER, LOOPBACK, ON_LOOPBACK
from tmsk_dist.errors import ClusterError, InputError
from tmsk_dist.interrupts import uninterrupted
from tmsk_dist.terms import spelt

log = logging.getLogger(__name__)
KINDS = {"slurm": "dask_jobqueue:SLURMCluster"}
CONNECTIONS_PER_WORKER = 3  # to the scheduler, for a worker on another machine


def start_managed(site: Site, started: ExitStack) -> tuple[Any, Callable[[int], None] | None]:
    """The client, and the function that asks for so many slots, which does not wait for them."""
    table = site.cluster
    kind = _cluster_class(str(table.kind))
    options, security = _options(kind, site, started), security_for(site)
    if security is not None:
        options["security"] = security
    is_queue, most = _descends(kind, "JobQueueCluster"), table.workers or 1
    each = DESCRIPTORS_PER_WORKER if _descends(kind, "LocalCluster") else CONNECTIONS_PER_WORKER
    require_descriptors(each * most, f"A cluster of {most:,} workers", f"lower {spelt('cluster.workers')}")
    try:
        with uninterrupted():
            cluster = kind(**options)
            started.callback(_close, cluster, **({"timeout": CLOSE_SECONDS} if is_queue else {}))
        client = started.enter_context(open_client(cluster))
    except Exception as error:  # each class has errors of its own
        raise ClusterError(f"Cannot start the cluster {table.kind}: {brief(error)}; check cluster.options.") from None
    if is_queue:
        jobs = BatchJobs(cluster, client, options, most)
        started.callback(jobs.close)
        return client, jobs.scale
    return client, _scaler(cluster, str(table.kind), most) if table.workers else None


def _scaler(cluster: Any, kind: str, most: int) -> Callable[[int], None]:
    from distributed import SpecCluster

    asked, starts, is_spec = 0, [], isinstance(cluster, SpecCluster)

    def scale(slots: int) -> None:
        nonlocal asked
        count = min(most, slots)
        try:
            cluster.scale(count)
            if count > asked and is_spec:
                log.info("Asking for %d worker%s.", count, "s" * (count > 1))
                starts.append(asyncio.run_coroutine_threadsafe(_started(cluster), cluster.loop.asyncio_loop))
            while starts and starts[0].done():
                starts.pop(0).result()
        except Exception as error:
            raise ClusterError(f"Cannot start a worker of {kind}: {brief(error)}") from None
        asked = count

    return scale


def _cluster_class(name: str) -> Any:
    try:
        kind = pkgutil.resolve_name(KINDS.get(name, name))
    except (ImportError, AttributeError, ValueError) as error:
        remedy = "install tmsk-dist[slurm]" if "dask_jobqueue" in str(error) else "install it, or correct the name"
        raise InputError(f"cluster.kind = {name!r} cannot be imported ({error}); {remedy}.") from None
    if not callable(kind):
        raise InputError(f'cluster.kind must name a class, as in "dask_jobqueue:PBSCluster"; got {name!r}.')
    return kind


def _options(kind: Any, site: Site, started: ExitStack) -> dict[str, Any]:
    """The user's options, over defaults that keep the classes that we know on loopback."""
    table = site.cluster
    if _descends(kind, "JobQueueCluster"):
        return job_options(kind, site, started)
    if _descends(kind, "LocalCluster"):
        defaults = copy.deepcopy(ON_LOOPBACK) | {"host": table.host or LOOPBACK}
        if table.workers:
            defaults |= {"n_workers": 0, "memory_limit": memory_limit() // table.workers}
        defaults |= {"protocol": "tls" if table.tls or table.tls_cert else "tcp", "silence_logs": logging.CRITICAL}
        return defaults | ({"security": True} if table.tls else {}) | table.options
    if stray := table.given("host", "tls"):
        raise InputError(f"cluster.{stray[0]} does not apply to {table.kind}; use that class's own, in options.")
    return dict(table.options)


def _descends(kind: Any, name: str) -> bool:
    return any(base.__name__ == name for base in getattr(kind, "__mro__", ()))


async def _started(cluster: Any) -> None:
    """Raises what kept a worker from starting, which Dask would only log."""
    await cluster
    for worker in list(cluster.workers.values()):
        await worker


def _close(cluster: Any, **limit: float) -> None:
    try:
        with suppress(AssertionError):  # Dask's last check trips over a worker that did not start
            cluster.close(**limit)
    except Exception as error:
        log.warning("The cluster did not close (%s); look for jobs that are left.", brief(error))
