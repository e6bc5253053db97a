"""A scheduler that is already running."""

import logging
import time
from contextlib import ExitStack
from typing import Any

from tmsk_dist.cluster.connection import Site, brief, open_client, security_for
from tmsk_dist.errors import ClusterError

log = logging.getLogger(__name__)
CONNECT_SECONDS = 30.0


def connect(site: Site, started: ExitStack) -> Any:
    table = site.cluster
    target: dict[str, Any] = {"address": table.address}
    if table.scheduler_file is not None:
        path, deadline = site.resolve(table.scheduler_file), time.monotonic() + table.wait
        if not path.exists():
            log.info("Waiting for the scheduler file %s.", path)
        while not (path.exists() and path.read_bytes().rstrip().endswith(b"}")):  # Dask would wait for ever
            if time.monotonic() > deadline:
                raise ClusterError(f"No scheduler wrote {path} within {table.wait:g} s; start one, or fix the path.")
            time.sleep(0.1)
        target = {"scheduler_file": str(path)}
    security = security_for(site)
    try:
        return started.enter_context(open_client(**target, security=security, timeout=min(table.wait, CONNECT_SECONDS)))
    except (OSError, ValueError, TypeError, RuntimeError, KeyError) as error:
        cause = error.__cause__ or error
        raise ClusterError(
            f"Cannot connect to the scheduler at {next(iter(target.values()))} ({brief(cause)}); check that it runs, "
            "and that cluster.tls_ca_file, tls_cert and tls_key are given just when it uses TLS."
        ) from None
