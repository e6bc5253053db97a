"""A default study on a large cluster. Its runs sleep, so two cores can stand in for hundreds of slots."""

import copy
import logging
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partialmethod
from pathlib import Path
from unittest import mock

import dask
import numpy as np
from distributed import Client, LocalCluster

import tmsk_dist as tmsk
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
    yield from _study(2, 2, 60, 0.01) if tiny else _study(4, 24, 24_000, 1.0, at_least=85)


def slots_400(tiny: bool) -> Iterator[Figure]:
    yield from () if tiny else _study(4, 100, 100_000, 1.0, at_least=75)


def single_threads(tiny: bool) -> Iterator[Figure]:
    """A task serves one worker, so this is the dearest kind of cluster for the driver."""
    yield from () if tiny else _study(24, 1, 2400, 1.0)


class _Marks(logging.Handler):
    """The elapsed and the processor time at each line of the log."""

    def __init__(self) -> None:
        super().__init__()
        self.marks: list[tuple[str, float, float]] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.marks.append((record.getMessage(), time.perf_counter(), time.process_time()))

    def at(self, words: str) -> np.ndarray:
        return np.array(next(times for line, *times in self.marks if line.startswith(words)))


def _study(workers: int, threads: int, runs: int, seconds: float, at_least: float | None = None) -> Iterator[Figure]:
    """Dask is set as for a study's own cluster. The scheduler is in the driver's process, and counts as its time."""
    log, marks, slots = logging.getLogger("tmsk_dist"), _Marks(), workers * threads
    with (
        tempfile.TemporaryDirectory() as folder,
        dask.config.set(SETTINGS),
        LocalCluster(
            n_workers=workers, threads_per_worker=threads, memory_limit=0, **copy.deepcopy(ON_LOOPBACK)
        ) as own,
        Client(own) as client,
    ):
        Path(folder, "sim.py").write_text(SIMULATOR)
        Path(folder, "study.toml").write_text(STUDY.format(seconds=seconds, sigma=SIGMA, d=INPUTS, runs=runs))
        log.addHandler(marks)
        log.setLevel(logging.INFO)
        waits, idle, traffic = np.zeros(3), _idle_share(5 * seconds), traffic_from_now(client)
        start = np.array([time.perf_counter(), time.process_time()])
        try:
            with mock.patch.object(Simulation, "wait", partialmethod(_counted_wait, Simulation.wait, waits)):
                study = tmsk.run(Path(folder, "study.toml"), client, progress=False)
        finally:
            log.removeHandler(marks)
        whole, processor = [time.perf_counter(), time.process_time()] - start
        moved = traffic()
        busy, new = float(study.data["runs/seconds"].sum()) / slots, uniform(1000, INPUTS)
        error = np.sqrt(np.mean((study.model.predict(new)["prediction"].values.ravel() - surface(new)) ** 2))
    running = (marks.at("Fitting") - marks.at("Round 1"))[0]
    work = f"{runs:,} runs on {workers} workers of {threads} threads: slots busy over the whole study"
    measured = f"{busy:.0f} s of {whole:.0f} s; RMSE {error:.2g}; {moved}"
    yield Figure(work, measured, 100 * busy / whole, at_least, unit="%")
    yield Figure("The same, from the first run to the last", f"of {running:.0f} s", 100 * busy / running, unit="%")
    work = "The same: the driver's processor time for each run"
    measured = f"{1e3 * processor / runs:.2g} ms with its start, its plans and its part of the fit"
    yield Figure(work, measured, 1e3 * waits[0] / waits[2], at_most=at_least and 1.0, unit=" ms")
    measured = f"{idle:.1%} of a core"
    yield Figure(
        "The same, less what the idle cluster takes",
        measured,
        1e3 * (waits[0] - idle * waits[1]) / waits[2],
        unit=" ms",
    )


def _idle_share(seconds: float) -> float:
    start = time.process_time()
    time.sleep(seconds)
    return (time.process_time() - start) / seconds


def _counted_wait(simulation: Simulation, wait: Callable[..., None], totals: np.ndarray, **options: bool) -> None:
    before = np.array([time.process_time(), time.perf_counter(), len(simulation.experiment.runs)])
    wait(simulation, **options)
    totals += [time.process_time(), time.perf_counter(), len(simulation.experiment.runs)] - before
