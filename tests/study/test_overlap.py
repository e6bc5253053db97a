"""Rounds that overlap, on workers with several slots."""

import copy
import signal
import threading
import time

import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster
from studies import Project, assert_same_results, wait_until

import tmsk_dist as tmsk
from tmsk_dist import InputError
from tmsk_dist.cluster.beside import beside
from tmsk_dist.cluster.local import ON_LOOPBACK
from tmsk_dist.cluster.workers import Workers
from tmsk_dist.emulators.fitting.runner import in_turn
from tmsk_dist.execution import pace, study_cluster
from tmsk_dist.execution.simulation import Simulation
from tmsk_dist.strategies.accuracy import Accuracy
from tmsk_dist.study import rounds

AUTO = {"budget": {"runs": 90}, "design": None}
THREADS = 6
TIMED = """
def simulate(x, rng):
    began, value = time.time(), logged(x, rng)
    note("times.log", f"{began},{time.time()}")
    return value
"""


@pytest.fixture(scope="module")
def threaded():
    with (
        LocalCluster(n_workers=1, threads_per_worker=THREADS, **copy.deepcopy(ON_LOOPBACK)) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory, client):
    project = Project(tmp_path_factory.mktemp("undisturbed"), **AUTO)
    project.run(client)
    return project


@pytest.mark.slow
def test_runs_are_made_and_saved_while_a_round_is_planned(tmp_path, threaded, undisturbed, monkeypatch):
    def slow_planner(strategy, observations, pending, *others):
        if pending.any():
            before = project.done()
            wait_until(lambda: project.done() == (observations.spent + pending).sum(), "the pending runs are saved")
            meanwhile.append(project.done() - before)
        return plan(strategy, observations, pending, *others)

    project, meanwhile, plan = Project(tmp_path, **AUTO), [], Accuracy.plan
    project.write("delay", 0.1)
    monkeypatch.setattr(Accuracy, "plan", slow_planner)
    project.run(threaded)
    assert sum(meanwhile) > 0
    assert_same_results(project, undisturbed)
    assert not project.repeated()


@pytest.mark.slow
@pytest.mark.parametrize("stop_at", [1, 3])
def test_a_study_stopped_as_it_plans_resumes_to_the_same_result(tmp_path, client, undisturbed, monkeypatch, stop_at):
    def interrupted(strategy, observations, pending, state, budget):
        if budget.rounds == stop_at:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            while True:
                time.sleep(0.01)
        return plan(strategy, observations, pending, state, budget)

    project, plan = Project(tmp_path, **AUTO), Accuracy.plan
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    monkeypatch.setattr(Accuracy, "plan", interrupted)
    with pytest.raises(KeyboardInterrupt):
        project.run(client)
    monkeypatch.undo()
    signal.signal(signal.SIGINT, before)
    wait_until(lambda: "tmsk-beside" not in [own.name for own in threading.enumerate()], "the planner ends")
    assert "tail" in project.tree()["design"].attrs
    project.run(client)
    assert_same_results(project, undisturbed)


@pytest.mark.slow
def test_few_tasks_fill_all_of_a_workers_slots_and_no_more(tmp_path, threaded):
    project = Project(tmp_path, TIMED)
    project.write("delay", 0.2)
    before = threaded.run(lambda dask_worker: dask_worker.state.executed_count)
    project.run(threaded)
    after = threaded.run(lambda dask_worker: dask_worker.state.executed_count)
    began, ended = np.array([line.split(",") for line in project.lines("times.log")], float).T
    assert ((began <= began[:, None]) & (began[:, None] < ended)).sum(axis=1).max() == THREADS
    assert sum(after.values()) - sum(before.values()) < len(began) / 3


@pytest.mark.parametrize(("runs", "width", "warnings"), [(48, None, 1), (32, None, 1), (48, 4 * THREADS, 0)])
@pytest.mark.slow
def test_narrow_rounds_are_pointed_out_once(tmp_path, threaded, monkeypatch, caplog, runs, width, warnings):
    monkeypatch.setattr(rounds, "IDLE_SECONDS", 0.0)
    monkeypatch.setattr(rounds, "IDLE_SHARE", 0.0)
    project = Project(tmp_path, budget={"runs": runs}, design=width and {"width": width})
    project.write("delay", 0.05)
    project.run(threaded)
    assert caplog.text.count(f"set design.width = {4 * THREADS} ") == warnings


@pytest.mark.slow
def test_one_slot_is_never_too_many(monkeypatch, caplog):
    monkeypatch.setattr(rounds, "IDLE_SECONDS", 0.0)
    monkeypatch.setattr(rounds, "IDLE_SHARE", 0.0)
    study = tmsk.optimize(lambda a: (a - 0.3) ** 2, inputs={"a": (0.0, 1.0)}, runs=16, workers=1, progress=False)
    assert study.status()["done"] == 16
    assert "too narrow" not in caplog.text


def test_a_width_needs_rounds(tmp_path, client):
    with pytest.raises(InputError, match=r'width.*strategy = "auto"'):
        Project(tmp_path, design={"strategy": "random", "width": 10}).run(client)


def test_work_beside_the_loop_uses_the_workers_and_passes_on_its_errors(client):
    with Workers(client) as workers:
        assert beside(workers, lambda run: run(np.multiply, 2, [1, 2]) + run(np.add, 2, [5]), workers.map) == [2, 4, 7]
        with pytest.raises(ZeroDivisionError):
            beside(workers, lambda _: 1 / 0, in_turn)


def test_a_small_study_needs_no_cluster_and_ends_as_it_does_on_one(tmp_path, client, monkeypatch):
    code = "def simulate(x, rng): return logged(x, rng) + hash('a') % 7 + int(os.environ['OMP_NUM_THREADS'])"
    on_workers, alone = Project(tmp_path / "workers", code), Project(tmp_path / "alone", code)
    on_workers.run(client)
    monkeypatch.setattr(study_cluster, "local_client", None)
    alone.run(None)
    assert_same_results(alone, on_workers)
    wait_until(
        lambda: not any("fork_server" in str(own.cmdline()) for own in psutil.Process().children()), "none is left"
    )


@pytest.mark.slow
def test_a_small_studys_runs_go_on_while_a_cluster_fits(tmp_path, undisturbed, monkeypatch):
    def fit_and_wait(workers, *arguments):
        if project.done() < 90:
            workers.serve(lambda: project.done() == project.calls().total() == project.tree()["design/planned"].sum())
        return fit(workers, *arguments)

    project, fit = Project(tmp_path, **AUTO), Workers.map
    project.write("delay", 0.05)
    monkeypatch.setattr(rounds, "FEWEST_FOR_WORKERS", 1)
    monkeypatch.setattr(Workers, "map", fit_and_wait)
    project.run(None)
    assert_same_results(project, undisturbed)


@pytest.mark.slow
def test_a_long_batch_makes_way_for_a_task_that_is_awaited(tmp_path, client, monkeypatch):
    def plan_meanwhile(simulation, **_):
        simulation.pace.observe(1000, 1000 * 2.0)  # so that a piece is one run, and a batch is all that a worker gets
        simulation.workers.serve(lambda: project.calls().total() >= 2)
        simulation.workers.map(lambda _, k: k, None, [1, 2])
        raise InterruptedError(project.calls().total())

    project = Project(tmp_path)
    project.write("delay", 0.5)
    monkeypatch.setattr(pace, "BATCH_SECONDS", (1e3, 1e3))
    monkeypatch.setattr(Simulation, "wait", plan_meanwhile)
    with pytest.raises(InterruptedError) as made:
        project.run(client)
    assert made.value.args[0] < 30  # a batch has that many at least


def test_batches_last_longer_on_more_workers_so_that_tasks_stay_few():
    ten_seconds = pace.Pace(None)
    ten_seconds.observe(10, 100.0)
    few, many = (ten_seconds.sizes(10**6, 1, workers) for workers in (10, 2000))
    assert (few.batch, few.reserve) == (2, 1)
    assert 2000 / (many.batch * 10.0) == pace.TASKS_PER_SECOND
