"""A queue that refuses, limits and ends jobs. Its `sbatch` is a script, and its workers are real."""

import math
import os
import shlex
import signal
import sys
import time
from contextlib import ExitStack, suppress
from types import SimpleNamespace

import dask
import distributed  # noqa: F401  # its defaults must be there before one is changed
import pytest
from studies import wait_until

from tmsk_dist.cluster import batch_jobs
from tmsk_dist.cluster.cluster_table import ClusterTable
from tmsk_dist.cluster.job_queue import walltime_seconds
from tmsk_dist.cluster.managed import start_managed
from tmsk_dist.errors import ClusterError

# It gives the first line of `answers`, if any, as its refusal. A job's number is its process group's.
SBATCH = """#!/bin/sh
cd "$(dirname "$0")"
if [ -s answers ]; then head -n 1 answers >&2; sed -i 1d answers; exit 1; fi
cp "$1" script.$$
if [ -e pending ]; then setsid sleep 60 >>log 2>&1 & else setsid sh script.$$ >>log 2>&1 & fi
echo $! | tee -a jobs
"""
SCANCEL = """#!/bin/bash
echo "$1" >>"$(dirname "$0")/cancelled"
kill -KILL -- "-$1"
"""
LIMIT = "sbatch: error: QOSMaxSubmitJobPerUserLimit"


class Queue(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        for name, text in {"sbatch": SBATCH, "scancel": SCANCEL}.items():
            (folder / name).write_text(text)
            (folder / name).chmod(0o755)

    def start(self, workers, **options):
        table = ClusterTable(kind="slurm", workers=workers, options=options)
        self.client, self.scale = start_managed(SimpleNamespace(cluster=table, folder=self.folder), self)

    def refuse(self, *answers):
        (self.folder / "answers").write_text("".join(f"{answer}\n" for answer in answers))

    def lines(self, name):
        return (self.folder / name).read_text().splitlines() if (self.folder / name).exists() else []

    def until(self, slots, condition):
        wait_until(lambda: self.scale(slots) or condition(), "the queue has moved")

    def end_last_job(self):
        os.killpg(int(self.lines("jobs")[-1]), signal.SIGKILL)


@pytest.fixture
def queue(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(batch_jobs, "LOOK_SECONDS", 0.05)
    monkeypatch.setattr(batch_jobs, "PAUSE_SECONDS", (0.01, 0.05))
    with dask.config.set({"distributed.deploy.lost-worker-timeout": "0.1s"}), Queue(tmp_path) as made:
        yield made
    for job in set(made.lines("jobs")) - set(made.lines("cancelled")):
        with suppress(OSError):
            os.killpg(int(job), signal.SIGKILL)


def test_refusals_are_outlasted_and_a_limit_only_caps_the_jobs(queue, caplog):
    (queue.folder / "pending").touch()
    queue.refuse("sbatch: error: something odd", *["sbatch: error: Socket timed out on send/recv operation"] * 6)
    queue.start(3)
    queue.until(1, lambda: queue.lines("jobs"))
    queue.refuse(*[LIMIT] * 8)
    queue.until(9, lambda: len(queue.lines("jobs")) == 3)
    assert caplog.text.count(f"({LIMIT}); going on with 1, and trying again") == 1
    queue.close()
    assert sorted(queue.lines("cancelled")) == sorted(queue.lines("jobs"))


@pytest.mark.parametrize(("answer", "tries"), [("invalid partition", 1), ("something odd", batch_jobs.FIRST_JOB_TRIES)])
def test_a_first_job_that_is_refused_for_good_is_an_error(queue, answer, tries):
    queue.refuse(*[answer] * 10)
    queue.start(1)
    with pytest.raises(ClusterError, match=rf"Cannot submit a job \({answer}\)"):
        queue.until(1, lambda: False)
    assert len(queue.lines("answers")) == 10 - tries


@pytest.mark.slow
def test_a_job_of_several_processes_is_replaced_and_its_paths_may_have_spaces(queue):
    python, scratch = queue.folder / "my python", queue.folder / "my scratch"
    python.write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} "$@"\n')
    python.chmod(0o755)
    queue.start(2, cores=2, processes=2, python=str(python), local_directory=str(scratch))
    queue.until(2, lambda: len(queue.client.nthreads()) == 2)
    assert (len(queue.lines("jobs")), scratch.is_dir()) == (1, True)
    (queue.folder / "pending").touch()
    queue.end_last_job()
    queue.until(2, lambda: len(queue.lines("jobs")) == 2)


def test_a_job_that_ends_before_it_was_seen_is_replaced(queue, monkeypatch):
    queue.start(1, nanny=False)
    with monkeypatch.context() as blind:
        blind.setattr(queue.client, "processing", None)
        queue.until(1, queue.client.nthreads)
        (queue.folder / "pending").touch()
        queue.end_last_job()
        queue.until(1, lambda: not queue.client.nthreads())
    queue.until(1, lambda: len(queue.lines("jobs")) == 2)
    assert queue.lines("cancelled") == queue.lines("jobs")[:1]


@pytest.mark.slow
def test_a_run_that_is_longer_than_the_walltime_is_an_error(queue, caplog):
    def outlast_job(number):
        queue.until(1, lambda: len(queue.lines("jobs")) == number and any(queue.client.processing().values()))
        time.sleep(1.5)
        queue.end_last_job()

    queue.start(1, walltime="00:00:01", nanny=False)
    run = queue.client.submit(time.sleep, 600)
    outlast_job(1)
    queue.until(1, lambda: "without finishing a run" in caplog.text)
    outlast_job(2)
    with pytest.raises(ClusterError, match=r"longer than a job lasts.*walltime \(now 00:00:01\)"):
        queue.until(1, run.done)


@pytest.mark.parametrize(
    ("walltime", "system", "seconds"),
    [
        ("00:30:00", "slurm", 1800),
        (30, "slurm", 1800),
        ("2:30", "slurm", 150),
        ("2:30", "lsf", 9000),
        ("1-12", "slurm", 129_600),
        ("90", "pbs", 90),
        ("UNLIMITED", "slurm", math.inf),
        ("0", "slurm", math.inf),
    ],
)
def test_walltimes_are_read_as_each_system_does(walltime, system, seconds):
    assert walltime_seconds(walltime, system) == seconds
