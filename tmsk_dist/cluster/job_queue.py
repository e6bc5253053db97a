"""The options of a cluster whose workers are batch jobs, as on Slurm."""

import logging
import tempfile
from contextlib import ExitStack
from typing import Any

from tmsk_dist.cluster.connection import Site, is_loopback
from tmsk_dist.cluster.local import LOOPBACK

log = logging.getLogger(__name__)
JOB_DEFAULTS = {"cores": 1, "memory": "4GB", "processes": 1}  # Dask replaces an ended job only if it had one process
LOG_FOLDER = "worker-logs"


def job_options(kind: Any, site: Site, started: ExitStack) -> dict[str, Any]:
    import dask

    table = site.cluster

    def given(key: str) -> Any:
        name = table.options.get("config_name") or kind.job_cls.config_name
        return table.options.get(key) or dask.config.get(f"jobqueue.{name}.{key}", None)

    defaults = JOB_DEFAULTS | {"log_directory": str(site.folder / LOG_FOLDER)}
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
            tempfile.TemporaryDirectory(prefix=".tmsk-tls-", dir=site.folder, ignore_cleanup_errors=True)
        )
    return options
