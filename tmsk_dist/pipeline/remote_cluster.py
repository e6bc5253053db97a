"""Clusters beyond this process: a scheduler that is already running, or one that a Dask cluster class starts."""

import copy
import ipaddress
import logging
import math
import pkgutil
import re
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any
from urllib.parse import urlsplit

from tmsk_dist.errors import ClusterError, InputError
from tmsk_dist.pipeline.interrupts import uninterrupted
from tmsk_dist.pipeline.local_cluster import LOOPBACK, ON_LOOPBACK
from tmsk_dist.pipeline.study_file import Settings

log = logging.getLogger(__name__)
KINDS = {"slurm": "dask_jobqueue:SLURMCluster"}
CONNECT_SECONDS, CLOSE_SECONDS = 30.0, 3.0
JOB_DEFAULTS = {"cores": 1, "memory": "4GB", "processes": 1}  # Dask replaces an ended job only if it had one process
LOG_FOLDER = "worker-logs"


def connect(settings: Settings, started: ExitStack) -> Any:
    table = settings.file.cluster
    target: dict[str, Any] = {"address": table.address}
    if table.scheduler_file is not None:
        path, deadline = settings.resolve(table.scheduler_file), time.monotonic() + table.wait
        if not path.exists():
            log.info("Waiting for the scheduler file %s.", path)
        while not (path.exists() and path.read_bytes().rstrip().endswith(b"}")):  # Dask would wait for ever
            if time.monotonic() > deadline:
                raise ClusterError(f"No scheduler wrote {path} within {table.wait:g} s; start one, or mend the path.")
            time.sleep(0.1)
        target = {"scheduler_file": str(path)}
    security = _security(settings)
    try:
        return started.enter_context(_client(**target, security=security, timeout=min(table.wait, CONNECT_SECONDS)))
    except (OSError, ValueError, TypeError, RuntimeError, KeyError) as error:
        cause = error.__cause__ or error
        raise ClusterError(
            f"Cannot connect to the scheduler at {next(iter(target.values()))} ({_brief(cause)}); check that it runs, "
            "and that cluster.tls_ca_file, tls_cert and tls_key are given just when it uses TLS."
        ) from None


def start_managed(settings: Settings, started: ExitStack) -> tuple[Any, Callable[[int], None] | None]:
    """The client, and the function that asks for so many slots."""
    from distributed import SpecCluster

    table = settings.file.cluster
    kind = _cluster_class(str(table.kind))
    options, security = _options(kind, settings, started), _security(settings)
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
            raise ClusterError(f"Cannot start a worker of {table.kind}: {_brief(error)}") from None
        asked = count

    try:
        with uninterrupted():
            cluster = kind(**options)
            started.callback(_close, cluster)
        client = started.enter_context(_client(cluster))
    except Exception as error:  # each class has errors of its own
        raise ClusterError(f"Cannot start the cluster {table.kind}: {_brief(error)}; check cluster.options.") from None
    return client, scale if most else None


def warn_if_open(client: Any) -> None:
    info = client.scheduler_info()
    for address in [client.scheduler.address, *info.get("workers", ())]:
        parts = urlsplit(address)
        if parts.scheme not in ("tls", "wss", "inproc") and not is_loopback(parts.hostname or ""):
            log.warning("Warning: %s listens without TLS, so whoever can reach it can run code there.", address)
            return


@contextmanager
def dask_silenced() -> Iterator[None]:
    """Dask logs tracebacks of the same faults that reach the user as one line."""
    import distributed  # noqa: F401  # it sets up its loggers

    tops = ("distributed", "dask_jobqueue", "tornado", "asyncio")
    names = {*tops, *(name for name in logging.root.manager.loggerDict if name.startswith(tops))}
    loggers = [logger for logger in map(logging.getLogger, names) if logger.handlers or logger.name in tops]
    before = [(logger.handlers, logger.propagate) for logger in loggers]
    for logger in loggers:
        logger.handlers, logger.propagate = [logging.NullHandler()], False
    try:
        yield
    finally:
        for logger, state in zip(loggers, before, strict=True):
            logger.handlers, logger.propagate = state


def is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"


@contextmanager
def _client(address: Any = None, **options: Any) -> Iterator[Any]:
    from distributed import Client
    from distributed.versions import VersionMismatchWarning

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", VersionMismatchWarning)  # `worker_checks` refuses those that matter
        client = Client(address, set_as_default=False, **options)
    try:
        yield client
    finally:
        with suppress(Exception):  # it may be trying to reach a scheduler that has gone
            client.close(timeout=CLOSE_SECONDS)


def _cluster_class(name: str) -> Any:
    try:
        found = pkgutil.resolve_name(KINDS.get(name, name))
    except (ImportError, AttributeError, ValueError) as error:
        remedy = "install tmsk-dist[slurm]" if "dask_jobqueue" in str(error) else "install it, or correct the name"
        raise InputError(f"cluster.kind = {name!r} cannot be imported ({error}); {remedy}.") from None
    if not callable(found):
        raise InputError(f'cluster.kind must name a class, as in "dask_jobqueue:PBSCluster"; got {name!r}.')
    return found


def _options(kind: Any, settings: Settings, started: ExitStack) -> dict[str, Any]:
    """The user's options, over defaults that keep the classes that we know on loopback."""
    table = settings.file.cluster
    if _descends(kind, "JobQueueCluster"):
        return _job_options(kind, settings, started)
    if _descends(kind, "LocalCluster"):
        defaults = (
            copy.deepcopy(ON_LOOPBACK) | {"host": table.host or LOOPBACK} | ({"n_workers": 0} if table.workers else {})
        )
        defaults |= {"protocol": "tls" if table.tls or table.tls_cert else "tcp", "silence_logs": logging.CRITICAL}
        return defaults | ({"security": True} if table.tls else {}) | table.options
    if stray := table.given("host", "tls"):
        raise InputError(f"cluster.{stray[0]} does not apply to {table.kind}; use that class's own, in options.")
    return dict(table.options)


def _job_options(kind: Any, settings: Settings, started: ExitStack) -> dict[str, Any]:
    import dask

    table = settings.file.cluster

    def given(key: str) -> Any:
        name = table.options.get("config_name") or kind.job_cls.config_name
        return table.options.get(key) or dask.config.get(f"jobqueue.{name}.{key}", None)

    defaults = JOB_DEFAULTS | {"log_directory": str(settings.folder / LOG_FOLDER)}
    options: dict[str, Any] = table.options | {key: given(key) or value for key, value in defaults.items()}
    scheduler = {"dashboard": False, "dashboard_address": f"{LOOPBACK}:0", **(given("scheduler_options") or {})}
    if table.host is not None or not (given("interface") or {"host", "interface"} & scheduler.keys()):
        scheduler["host"] = table.host or LOOPBACK
    is_private = is_loopback(str(scheduler.get("host", "")).rpartition(":")[0] or scheduler.get("host", ""))
    if is_private:
        log.info("The scheduler listens on this machine only; for workers on other nodes, set cluster.host.")
    options["scheduler_options"] = scheduler
    # A worker and its HTTP server would each listen on every interface.
    quiet = ["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0", *("--host", LOOPBACK) * is_private]
    options["worker_extra_args"] = [*quiet, *(given("worker_extra_args") or ())]
    if (not is_private if table.tls is None else table.tls) and table.tls_cert is None:
        options["security"] = True  # a certificate for this run alone
        options["shared_temp_directory"] = given("shared_temp_directory") or started.enter_context(
            tempfile.TemporaryDirectory(prefix=".tmsk-tls-", dir=settings.folder, ignore_cleanup_errors=True)
        )
    return options


def _security(settings: Settings) -> Any:
    from distributed import Security

    table, paths = settings.file.cluster, {}
    if table.tls_cert is None:
        return None
    for key in table.given("tls_ca_file", "tls_cert", "tls_key"):
        paths[key] = settings.resolve(getattr(table, key))
        if not paths[key].is_file():
            raise InputError(f"cluster.{key} must name a file, but there is none at {paths[key]}; correct the path.")
    own = {
        f"tls_{role}_{part}": str(paths[f"tls_{part}"])
        for role in ("client", "scheduler", "worker")
        for part in ("cert", "key")
        if f"tls_{part}" in paths
    }
    return Security(require_encryption=True, tls_ca_file=str(paths["tls_ca_file"]), **own)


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
        log.warning("The cluster did not close (%s); look for jobs that are left.", _brief(error))


def _brief(error: BaseException) -> str:
    """One line, without the list of options that dask-jobqueue adds: they may hold secrets."""
    return " ".join(re.split(r"\. Very likely|job_kwargs=", str(error))[0].split())[-400:] or type(error).__name__
