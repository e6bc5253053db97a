"""The options and the job scripts of a cluster whose workers are batch jobs, as on Slurm."""

import copy
import logging
import math
import os
import re
import shlex
import sys
import tempfile
from contextlib import ExitStack
from typing import Any

from tmsk_dist.cluster.connection import Site, is_loopback
from tmsk_dist.cluster.local import LOOPBACK

log = logging.getLogger(__name__)
JOB_DEFAULTS = {"cores": 1, "memory": "4GB", "processes": 1}
LOG_FOLDER = "worker-logs"


def job_options(kind: Any, site: Site, started: ExitStack) -> dict[str, Any]:
    import dask

    table = site.cluster

    def given(key: str) -> Any:
        name = table.options.get("config_name") or kind.job_cls.config_name
        return table.options.get(key) or dask.config.get(f"jobqueue.{name}.{key}", None)

    defaults = JOB_DEFAULTS | {"log_directory": str(site.folder / LOG_FOLDER)}
    options: dict[str, Any] = table.options | {key: given(key) or value for key, value in defaults.items()}
    options["n_workers"] = 0  # `BatchJobs` submits them
    for key in ("walltime", "local_directory"):
        if given(key):
            options[key] = given(key)
    options["python"] = _as_word(given("python") or sys.executable)
    if re.fullmatch(r"[^'\"\\]* [^'\"\\]*", options.get("local_directory", "")):
        options["local_directory"] = f'"{options["local_directory"]}"'  # it may hold a node's own variables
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


def new_job(cluster: Any, name: str) -> Any:
    """A job that is not yet submitted. dask-jobqueue would write its paths into the script unquoted."""
    [spec] = cluster.new_worker_spec().values()
    options = spec["options"] | {"name": name}
    if security := copy.copy(options.get("security")):
        security.tls_worker_key = security.tls_worker_key or security.tls_worker_cert  # one file may hold both
        for key in ("tls_ca_file", "tls_worker_cert", "tls_worker_key"):
            setattr(security, key, _as_word(getattr(security, key)))
        options["security"] = security
    job = spec["cls"](cluster.scheduler.contact_address or cluster.scheduler.address, **options)
    if job.job_header and job.log_directory and shlex.quote(folder := str(job.log_directory)) != folder:
        literal = folder.replace("%", "%%") if job.config_name == "slurm" else folder
        job.job_header = re.sub(
            rf"(?<=[ =]){re.escape(folder)}(/\S*)", lambda path: shlex.quote(literal + path[1]), job.job_header
        )
    return job


def walltime_seconds(walltime: object, system: str) -> float:
    """Infinite for one that cannot be read."""
    if not (match := re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", str(walltime))):
        return math.inf
    parts = [int(part) for part in match[2].split(":")]
    if match[1] or (system == "lsf" and len(parts) == 2):
        units = [3600, 60, 1][: len(parts)]
    else:
        units = [60] if len(parts) == 1 and system in ("slurm", "lsf") else [3600, 60, 1][-len(parts) :]
    return 86400 * int(match[1] or 0) + sum(map(math.prod, zip(parts, units, strict=True))) or math.inf


def _as_word(path: Any) -> Any:
    """What is not a file here may be a command, or hold a node's own variables."""
    return shlex.quote(str(path)) if path and os.path.exists(path) else path
