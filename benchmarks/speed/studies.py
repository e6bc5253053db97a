"""The pipeline's own cost, through `tmsk run`."""

import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import zarr

import tmsk_dist as tmsk
from benchmarks.commands import run_study
from benchmarks.speed.measuring import Figure, versus
from tmsk_dist.simulators.spec import run_generator

SIMULATOR = """
import time

def simulate(x, rng, seconds=0.0):
    end = time.perf_counter() + seconds
    while time.perf_counter() < end:  # busy, so the pipeline has to share the cores with it
        pass
    return x[0] + rng.normal()
"""
STUDY = """
store = "study.zarr"
simulator = {{ python = "sim.py:simulate", options = {{ seconds = {seconds} }} }}
inputs = {{ count = {d}, lower = 0.0, upper = 1.0 }}
budget = {{ runs = {runs}, replications = {each}, validation = 0 }}
design = {{ strategy = "random" }}
model = {{ gamma = {gamma}, variance = 1.0, noise = 1.0 }}
cluster = {{ workers = 2 }}
"""


@contextmanager
def study_file(d: int, runs: int, each: int, seconds: float = 0.0) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "sim.py").write_text(SIMULATOR)
        Path(folder, "study.toml").write_text(STUDY.format(d=d, runs=runs, each=each, seconds=seconds, gamma=1 / d))
        yield Path(folder, "study.toml")


def slow_simulator(tiny: bool) -> Iterator[Figure]:
    runs = 100 if tiny else 20_000
    with study_file(20, runs, 10, 0.005) as study:
        usage = run_study(study)
        inside = float(tmsk.open_study(study.with_suffix(".zarr")).data["runs/seconds"].sum()) / 2
    spent = usage.when("Fitting") - usage.when("Round 1")
    work = f"A 5 ms simulator, {runs:,} runs on two workers: the time in it, from the first run to the last save"
    measured = f"{inside:.1f} s of {spent:.1f} s; the whole command takes {usage.seconds:.1f} s"
    yield Figure(work, measured, 100 * inside / spent, at_least=90, unit="%")


def trivial_simulator(tiny: bool) -> Iterator[Figure]:
    runs, each, scope = 1000 if tiny else 1_000_000, 10, {}
    with study_file(20, runs, each) as study:
        usage = run_study(study)
    exec(SIMULATOR, scope)
    design, simulate = tmsk.sparse_grid(tmsk.Space.unit(20), runs // each), scope["simulate"]
    points, keys, start = design.points(), design.keys.tolist(), time.perf_counter()
    for x, key in zip(points, keys, strict=True):
        for replication in range(each):
            simulate(x, run_generator(0, key, replication))
    bare = time.perf_counter() - start
    work = f"A trivial simulator, {runs:,} runs: from the command's start to the last save, against a bare serial loop"
    ours = usage.when("Fitting")
    measured = f"{versus(ours, bare)}; with the fit of {len(design):,} points, {usage.seconds:.3g} s"
    yield Figure(work, measured, ours / bare, at_most=3)


def out_of_core(tiny: bool) -> Iterator[Figure]:
    d, n, count, rows = (50, 100, 200, 50) if tiny else (16_675, 30_000, 100_000, 250)
    seconds, peak, rng = {}, 0, np.random.default_rng(0)
    with study_file(d, n, 1) as study:
        x = zarr.create_array(study.with_name("x.zarr"), shape=(count, d), chunks=(rows, d), dtype=float)
        for first in range(0, count, 4 * rows):
            x[first : first + 4 * rows] = rng.random((min(4 * rows, count - first), d))
        run_study(study)
        shutil.copytree(study.with_suffix(".zarr"), study.with_name("fitted"))
        for workers in (2, 1) if tiny else (2, 1, 2):  # the first also evens out what the system has cached
            shutil.rmtree(study.with_suffix(".zarr"))
            shutil.copytree(study.with_name("fitted"), study.with_suffix(".zarr"))
            usage = run_study(study, ["predict.x.points=x.zarr", f"cluster={{workers={workers}, memory_limit='1GB'}}"])
            seconds[workers], peak = usage.when("Store:") - usage.when("Predicting"), max(peak, usage.largest_bytes)
    work = f"{count:,} points of {d:,} inputs, with MSE, from Zarr to Zarr"
    yield Figure(f"{work}: two workers against one", versus(seconds[2], seconds[1]), seconds[1] / seconds[2], 1.7)
    yield Figure("The same: the largest process", "workers limited to 1 GB", peak / 1e9, at_most=1, unit=" GB")
