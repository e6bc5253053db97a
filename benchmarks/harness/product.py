"""tmsk-dist as a method, through its public interface."""

import hashlib
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from distributed import Client, LocalCluster

import tmsk_dist as tmsk
from benchmarks.harness.trials import Case, Method

SOURCES = sorted(Path(tmsk.__file__).parent.rglob("*.py"), key=Path.as_posix)
REVISION = hashlib.sha256("".join(path.read_text(encoding="utf-8") for path in SOURCES).encode()).hexdigest()[:8]


def product(run: Callable[[Case], Any], **settings: Any) -> Method:
    """Any change to the package makes this method's rows stale."""
    return Method(run, revision=REVISION, **settings)


@contextmanager
def studied(case: Case, start: Callable[..., Any] = tmsk.run, **arguments: Any) -> Iterator[tuple[tmsk.Study, float]]:
    """A finished study, and its processor seconds outside the simulator.

    The cluster lives in this process and the simulator in another, which is what parts the two times.
    """
    problem, loopback = case.problem, "127.0.0.1:0"  # Dask's HTTP servers would listen on every interface
    if "inputs" not in arguments:
        is_named = isinstance(problem.inputs, dict)
        arguments["inputs"] = problem.inputs if is_named else tmsk.Space(problem.lower, problem.upper)
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            processes=False,
            memory_limit=0,
            protocol="tcp://",
            host="127.0.0.1",
            dashboard_address=loopback,
            worker_dashboard_address=loopback,
            scheduler_kwargs={"dashboard": False},
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        began, store = time.process_time(), Path(folder) / "study.zarr"
        simulate = arguments.pop("simulate", problem.simulate)
        study = start(simulate, client, runs=case.budget, seed=case.seed, store=store, progress=False, **arguments)
        if failed := study.status()["failed"]:
            raise RuntimeError(f"{failed} runs of {problem.name} failed, so the study is not scored.")
        yield study, time.process_time() - began
