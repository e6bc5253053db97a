"""A default study on a large cluster. Its runs sleep, so two cores can stand in for hundreds of slots."""

import copy
import logging
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest import mock

import dask
import numpy as np
import psutil
from distributed import Client, LocalCluster

import tmsk_dist as tmsk
from benchmarks.speed.crowd import crowd
from benchmarks.speed.measuring import Figure, surface, traffic_from_now, uniform
from tmsk_dist.cluster.local import ON_LOOPBACK, SETTINGS
from tmsk_dist.execution.simulation import Simulation

INPUTS, SIGMA = 40, 0.8
SIMULATOR = """
import time

import numpy as np

def simulate(x, rng, seconds, sigma):
    time.sleep(seconds * rng.lognormal(-sigma**2 / 2, sigma))
    return np.sin(3 * x) @ (1 / np.arange(1, len(x) + 1)) + x[0] * x[1] + rng.normal(scale=0.1)
"""
STUDY = """
store = "study.zarr"
simulator = {{ python = "sim.py:simulate", options = {{ seconds = {seconds}, sigma = {sigma} }} }}
inputs = {{ count = {d}, lower = 0.0, upper = 1.0 }}
budget = {{ runs = {runs} }}
"""


def slots_96(tiny: bool) -> Iterator[Figure]:
    with _local(*(2, 2) if tiny else (4, 24)) as client:
        yield from _study(client, 60, 0.01) if tiny else _study(client, 24_000, 1.0, whole=90)


def slots_400(tiny: bool) -> Iterator[Figure]:
    if not tiny:
        with _local(4, 100) as client:
            yield from _study(client, 100_000, 1.0, whole=80)


def single_threads(tiny: bool) -> Iterator[Figure]:
    """A task serves one worker, so this is the dearest kind of cluster for the driver."""
    with crowd(2 if tiny else 24) as (client, scheduler):
        yield from _study(client, *(30, 0.01) if tiny else (2400, 1.0), scheduler=scheduler, driver=1.5)


def many_workers(tiny: bool, count: int = 600) -> Iterator[Figure]:
    """The runs' lengths vary little, or the slowest of the last ones would add a third to so short a study."""
    if not tiny:
        with crowd(count) as (client, scheduler):
            yield from _study(client, 18_000, 10.0, 0.1, [f"design.width={4 * count}"], scheduler, running=90)


def thousand_workers(tiny: bool) -> Iterator[Figure]:
    """Their heartbeats, their tasks and their simulators need more than two cores."""
    yield from many_workers(tiny, 1000)


@contextmanager
def _local(workers: int, threads: int) -> Iterator[Client]:
    """Dask is set as for a study's own cluster. The scheduler is in the driver's process, and counts as its time."""
    options = {"n_workers": workers, "threads_per_worker": threads, "memory_limit": 0} | copy.deepcopy(ON_LOOPBACK)
    with dask.config.set(SETTINGS), LocalCluster(**options) as cluster, Client(cluster) as client:
        yield client


class _Marks(logging.Handler):
    """The time of each line of the log."""

    def __init__(self) -> None:
        super().__init__()
        self.marks: list[tuple[str, float]] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.marks.append((record.getMessage(), time.perf_counter()))

    def at(self, words: str) -> float:
        return next(moment for line, moment in self.marks if line.startswith(words))


def _study(
    client: Client,
    runs: int,
    seconds: float,
    sigma: float = SIGMA,
    overrides: Sequence[str] = (),
    scheduler: psutil.Process | None = None,
    **targets: float,
) -> Iterator[Figure]:
    """The processor's times are those while the driver waits for runs, so without its plans and its fits."""

    def clocks(simulation: Simulation) -> np.ndarray:
        of_scheduler = sum(scheduler.cpu_times()[:2]) if scheduler else 0.0
        return np.array([time.process_time(), of_scheduler, len(simulation.experiment.runs), len(tasks)])

    def counted_wait(simulation: Simulation, *arguments: Any, **options: Any) -> None:
        before = clocks(simulation)
        wait(simulation, *arguments, **options)
        waits.append(clocks(simulation) - before)
        ends.append(time.perf_counter())

    log, marks, threads = logging.getLogger("tmsk_dist"), _Marks(), list(client.nthreads().values())
    wait, waits, ends, tasks = Simulation.wait, [], [], []

    def counted_task(simulation: Simulation, item: Any, task: Any = Simulation.task) -> Any:
        tasks.append(len(item.rows))
        return task(simulation, item)

    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "sim.py").write_text(SIMULATOR)
        Path(folder, "study.toml").write_text(STUDY.format(seconds=seconds, sigma=sigma, d=INPUTS, runs=runs))
        log.addHandler(marks)
        log.setLevel(logging.INFO)
        traffic, start = traffic_from_now(client), time.perf_counter()
        try:
            with mock.patch.multiple(Simulation, wait=counted_wait, task=counted_task):
                study = tmsk.run(Path(folder, "study.toml"), client, overrides=overrides, progress=False)
        finally:
            log.removeHandler(marks)
        whole, moved = time.perf_counter() - start, traffic()
        busy, new = float(study.data["runs/seconds"].sum()) / sum(threads), uniform(1000, INPUTS)
        error = np.sqrt(np.mean((study.model.predict(new)["prediction"].values.ravel() - surface(new)) ** 2))
    work = f"{runs:,} runs on {len(threads):,} workers of {threads[0]} threads: slots busy over the whole study"
    measured = f"{busy:.0f} s of {whole:.0f} s; RMSE {error:.2g}; {moved}"
    yield Figure(work, measured, 100 * busy / whole, targets.get("whole"), unit="%")
    running, work = ends[-1] - marks.at("Round 1"), "The same, from the first run to the last"
    yield Figure(work, f"of {running:.0f} s", 100 * busy / running, targets.get("running"), unit="%")
    *spent, made, sent = np.sum(waits, axis=0)
    for who, taken in zip(["driver", "scheduler"][: 1 + bool(scheduler)], 1e3 * np.array(spent), strict=False):
        work, measured = f"The same: the {who}'s processor time for each run", f"{taken / sent:.2g} ms for each task"
        yield Figure(work, measured, taken / made, at_most=targets.get(who), unit=" ms")
