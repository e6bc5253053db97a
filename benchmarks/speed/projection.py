"""The driver's measured costs, from which docs/speed.md projects what limits a study on many workers."""

import time
from collections.abc import Iterator
from unittest import mock

import tmsk_dist as tmsk
from benchmarks.speed.measuring import Figure
from benchmarks.speed.studies import study_file
from tmsk_dist.cluster.local import local_client
from tmsk_dist.execution import simulation
from tmsk_dist.pipeline.session import Session


def driver_costs(tiny: bool) -> Iterator[Figure]:
    """The driver's process holds the scheduler too, and Python runs one of its threads at a time."""
    batches, runs = (20, 200) if tiny else (1000, 300_000)
    with local_client(2) as client:
        with mock.patch.object(simulation, "BATCH_SECONDS", 0.0):
            of_batch, _ = _processor_seconds(client, batches)
        of_run, of_save = _processor_seconds(client, runs)
    yield Figure("Driver and scheduler, for each batch", "processor time", 1e3 * of_batch, unit=" ms")
    yield Figure("Driver and scheduler, for each run in a full batch", "processor time", 1e6 * of_run, unit=" µs")
    yield Figure("A save to a local disk", "elapsed time", 1e3 * of_save, unit=" ms")
    for seconds in (0.005, 1.0, 60.0):
        per_batch = max(1.0, simulation.BATCH_SECONDS / seconds)
        load = (of_batch + per_batch * of_run) / (per_batch * seconds)
        work = f"Projected: workers that one driver can feed, at {seconds:g} s a run"
        measured = f"the driver is {100 * load:.0%} busy at 100 workers, and {1000 * load:.0%} at 1,000"
        yield Figure(work, measured, 1 / load, unit="")


def _processor_seconds(client: object, runs: int) -> tuple[float, float]:
    """For each run; and the elapsed time of a save."""
    spent, saves, run, save = [], [], simulation.Simulation.run, Session.save_runs

    def timed(function, clock, times):
        def call(*arguments):
            start = clock()
            function(*arguments)
            times.append(clock() - start)

        return call

    with (
        study_file(20, runs, 10) as study,
        mock.patch.object(simulation.Simulation, "run", timed(run, time.process_time, spent)),
        mock.patch.object(Session, "save_runs", timed(save, time.perf_counter, saves)),
    ):
        tmsk.run(study, client, progress=False)
    return sum(spent) / runs, sum(saves) / len(saves)
