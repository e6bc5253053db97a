"""What all kinds of cluster share: the client, TLS, and short messages."""

import ipaddress
import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Protocol
from urllib.parse import urlsplit

from tmsk_dist.cluster.cluster_table import ClusterTable
from tmsk_dist.errors import InputError

log = logging.getLogger(__name__)
CLOSE_SECONDS = 2.0


class Site(Protocol):
    """What a cluster needs to know of a study file."""

    @property
    def cluster(self) -> ClusterTable: ...

    @property
    def folder(self) -> Path: ...

    def resolve(self, path: str) -> Path: ...


def warn_if_open(addresses: list[str]) -> None:
    for address in addresses:
        parts = urlsplit(address)
        if parts.scheme not in ("tls", "wss", "inproc") and not is_loopback(parts.hostname or ""):
            log.warning(
                "Warning: %s listens without TLS, so whoever can reach it can run code there; use TLS unless you "
                "trust the whole network.",
                address,
            )
            return


def is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"


@contextmanager
def open_client(address: Any = None, **options: Any) -> Iterator[Any]:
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


def security_for(site: Site) -> Any:
    from distributed import Security

    table, paths = site.cluster, {}
    if table.tls_cert is None:
        return None
    for key in table.given("tls_ca_file", "tls_cert", "tls_key"):
        paths[key] = site.resolve(getattr(table, key))
        if not paths[key].is_file():
            raise InputError(f"cluster.{key} must name a file, but there is none at {paths[key]}; correct the path.")
    certificates = {
        f"tls_{role}_{part}": str(paths[f"tls_{part}"])
        for role in ("client", "scheduler", "worker")
        for part in ("cert", "key")
        if f"tls_{part}" in paths
    }
    return Security(require_encryption=True, tls_ca_file=str(paths["tls_ca_file"]), **certificates)


def brief(error: BaseException) -> str:
    """One line, without the list of options that dask-jobqueue adds: they may hold secrets."""
    return " ".join(re.split(r"\. Very likely|job_kwargs=", str(error))[0].split())[-400:] or type(error).__name__
