"""Shares the macro-replications among any number of processes, through lock files."""

import logging
import warnings
from contextlib import suppress
from pathlib import Path

from distributed import Client
from filelock import FileLock, Timeout
from threadpoolctl import threadpool_limits

from benchmarks.paper import summary
from benchmarks.paper.problems import Problem
from benchmarks.paper.protocol import MacroReplication
from tmsk_dist.cluster.local import local_client


def work(chosen: list[Problem], folder: Path, address: str | None) -> None:
    """Take the macro-replications that nobody else has, the first of every problem before any second."""
    logging.getLogger("tmsk_dist").setLevel(logging.ERROR)
    warnings.filterwarnings("ignore", "Ill-conditioned|An ill-conditioned|Singular matrix")  # of a tiny ridge penalty
    order = sorted(
        ((number, own) for own in chosen for number in range(own.macro_replications)),
        key=lambda job: (job[0], -job[1].d),
    )
    with Client(address) if address else local_client(1) as client, threadpool_limits(1):
        for number, problem in order:
            path = summary.result_path(folder, problem, number)
            with suppress(Timeout), FileLock(path.with_suffix(".lock"), timeout=0):
                if not path.exists():
                    replication = MacroReplication(problem, number, folder / "studies", client)
                    replication.run().to_netcdf(path.with_suffix(".partial"), engine="h5netcdf")
                    path.with_suffix(".partial").rename(path)
                    replication.discard_stores()
                    print(f"{problem.name}: macro-replication {number + 1} is done.", flush=True)
