"""Real drivers, workers and simulators are killed, and the study still ends with the uninterrupted result."""

import json
import os
import random
import resource
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
from studies import PATIENCE, RUNS, Project, assert_same_results, command, is_alive, on, wait_until

from tmsk_dist.execution import pace
from tmsk_dist.interrupts import uninterrupted

GATE = 50  # calls that pass before the simulator stops to wait
ON_WORKERS = (
    "from tmsk_dist import cli; from tmsk_dist.execution import study_cluster; study_cluster.MOST_OWN_RUNS = 0; "
)
WITH_CLUSTER = ["-c", ON_WORKERS + "cli.main()"]  # a study this small would make its runs without one
TABLES = {"predict": {"sample": {"random": 600}}, "cluster": {"workers": 2}}


@pytest.fixture(scope="module")
def reference(tmp_path_factory, client):
    project = Project(tmp_path_factory.mktemp("reference"), **TABLES)
    project.run(client)
    assert sorted(project.calls().values()) == [1] * RUNS
    return project


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path, **TABLES)


@pytest.fixture
def gated(project):
    gate = project.write("gate", GATE)
    yield project
    gate.unlink(missing_ok=True)


def wait_at_gate(project, workers=2):
    """Until each worker is stuck in a run, and all the runs before those are in the store."""
    wait_until(lambda: len(project.held()) == workers, "every worker is held")
    wait_until(lambda: project.done() == project.calls().total() - workers, "the finished runs are saved")


def worker_of(pid):
    """Above a simulator's process are its keeper and the fork server."""
    return psutil.Process(pid).parents()[2]


def finish(project, client, reference):
    (project.folder / "gate").unlink(missing_ok=True)
    project.run(client)
    assert_same_results(project, reference)
    assert project.calls().keys() == reference.calls().keys()


@pytest.mark.parametrize(
    ("send", "number", "code"),
    [(os.kill, signal.SIGKILL, -9), (os.killpg, signal.SIGINT, 130), (os.kill, signal.SIGTERM, 3)],
    ids=["kill -9", "Ctrl-C", "SIGTERM"],
)
@pytest.mark.parametrize("program", [["-m", "tmsk_dist"], WITH_CLUSTER], ids=["own slots", "cluster"])
@pytest.mark.slow
def test_a_stopped_driver_leaves_no_process_and_loses_only_the_runs_in_flight(
    gated, client, reference, send, number, code, program
):
    with gated.driver("run", "study.toml", program=program) as driver:
        wait_at_gate(gated)
        send(driver.pid, number)
        assert driver.wait(PATIENCE) == code
        wait_until(lambda: not gated.processes(), "no process is left")
    if code > 0:
        assert gated.output().endswith(". Finished runs are saved; the same command carries on.\n")
        assert "Traceback" not in gated.output()
        assert not list((gated.folder / "scratch").iterdir())
    assert gated.status()["state"] == "unfinished"
    assert gated.tree()["runs"].sizes["run"] == gated.calls().total() - 2
    finish(gated, client, reference)
    assert gated.repeated() == gated.held().keys()


@pytest.mark.slow
def test_ctrl_c_while_the_workers_start_is_as_quiet(gated):
    def workers():
        return [child for child in psutil.Process(driver.pid).children() if "spawn_main" in str(child.cmdline())]

    with gated.driver("run", "study.toml", "--set", "cluster.workers=1", program=WITH_CLUSTER) as driver:
        wait_until(workers, "a worker is starting")
        os.killpg(driver.pid, signal.SIGINT)
        assert driver.wait(PATIENCE) == 130
        wait_until(lambda: not gated.processes(), "no process is left")
    assert "Traceback" not in gated.output()


@pytest.mark.slow
def test_a_running_study_shows_its_status_keeps_others_out_and_outlives_its_workers(gated, reference):
    with gated.driver("run", "study.toml", program=WITH_CLUSTER) as driver:
        wait_at_gate(gated)
        done = gated.calls().total() - 2
        code, out, _ = command("status", gated.file, "--json")
        assert code == 0
        assert {"state": "running", "done": done, "failed": 0, "left": RUNS - done}.items() <= json.loads(out).items()
        assert f"Runs: {done} done, 0 failed, {RUNS - done} left" in command("status", gated.store)[1]
        assert gated.tree()["runs"].sizes["run"] == done

        code, _, err = command("run", gated.file)
        assert code == 4
        assert "Another run is using" in err

        sockets = [socket for process in gated.processes() for socket in process.net_connections()]
        listeners = [socket.laddr.ip for socket in sockets if socket.status == psutil.CONN_LISTEN]
        assert len(listeners) >= 3
        assert set(listeners) == {"127.0.0.1"}

        held = gated.held()
        for pid in held.values():
            worker_of(pid).kill()
        wait_until(lambda: not any(map(is_alive, held.values())), "the simulators have followed their workers")
        (gated.folder / "gate").unlink()
        assert driver.wait(PATIENCE) == 0, gated.output()
        wait_until(lambda: not gated.processes(), "no process is left")
    assert_same_results(gated, reference)
    assert gated.repeated() == held.keys()


@pytest.mark.slow
def test_a_simulator_killed_from_outside_repeats_its_run_and_does_not_fail_it(gated, client, reference):
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(gated.run, client)
        try:
            wait_at_gate(gated)
            held = gated.held()
            for pid in held.values():
                os.kill(pid, signal.SIGKILL)
        finally:
            (gated.folder / "gate").unlink()
        running.result(PATIENCE)
    assert_same_results(gated, reference)
    assert gated.repeated() == held.keys()


@pytest.mark.slow
def test_a_killed_drivers_simulators_end_on_a_cluster_that_lives_on(gated, client, reference):
    with gated.driver("run", "study.toml", *on(client)) as driver:
        wait_at_gate(gated)
        driver.kill()
    wait_until(lambda: not any(map(is_alive, gated.held().values())), "the simulators have ended")
    finish(gated, client, reference)
    assert gated.repeated() == gated.held().keys()


@pytest.mark.slow
def test_a_full_disk_stops_the_study_with_one_line_and_keeps_what_was_saved(gated, client, reference):
    if not hasattr(resource, "prlimit"):
        pytest.skip("only Linux can lower another process's limits")
    with gated.driver("run", "study.toml", *on(client)) as driver:
        wait_at_gate(gated)
        saved = set(gated.calls()) - set(gated.held())
        resource.prlimit(driver.pid, resource.RLIMIT_FSIZE, (700, 700))
        (gated.folder / "gate").unlink()
        assert driver.wait(PATIENCE) == 1
    assert " Error: Cannot write" in gated.output().splitlines()[-1]
    assert "Traceback" not in gated.output()
    assert gated.status()["damaged"] == []
    assert gated.tree()["runs"].sizes["run"] == len(saved)
    finish(gated, client, reference)
    assert not gated.repeated() & saved


@pytest.mark.slow
def test_kills_at_random_moments_always_end_with_the_uninterrupted_result(project, client, reference):
    rng, root = random.Random(3), project.store / "zarr.json"
    project.write("delay", 0.02)
    # Each moment is a random time after a sign of progress, so that they span the study on any machine.
    signs = [
        root.exists,
        lambda: project.calls().total() >= 20,
        lambda: len(project.calls()) >= 70,
        lambda: "Fitting" in project.output(),
        (project.store / "observations").exists,
        lambda: "Predicting" in project.output(),
    ]
    for sign in signs:
        saved, before = project.done(), project.calls().total()
        with project.driver("run", "study.toml", *on(client)) as driver:
            wait_until(lambda sign=sign: driver.poll() is not None or sign(), "the moment has come")
            time.sleep(rng.uniform(0, 0.15))
            driver.send_signal(rng.choice([signal.SIGKILL, signal.SIGKILL, signal.SIGINT]))
            driver.wait(PATIENCE)
        wait_until(lambda: not any(client.run(lambda dask_worker: len(dask_worker.state.executing)).values()), "idle")
        assert "Traceback" not in project.output()
        assert project.status()["damaged"] == []
        assert project.done() >= saved
        assert project.calls().total() - before <= RUNS - saved
        assert project.tree().attrs["format_version"] == 3
    finish(project, client, reference)


@pytest.mark.slow
def test_one_worker_in_a_script_without_a_main_guard_gives_the_same_result(project, reference):
    project.change(cluster={"workers": 1})
    project.write("script.py", "import tmsk_dist as tmsk\nprint('began')\nprint(tmsk.run('study.toml'), __file__)\n")
    with project.driver(program=["script.py"]) as driver:
        assert driver.wait(PATIENCE) == 0, project.output()
    assert project.output().count("began") == 1
    assert f"finished: {RUNS} runs done" in project.output()
    assert_same_results(project, reference)
    assert project.calls() == reference.calls()


@pytest.mark.slow
@pytest.mark.parametrize(("seconds", "growth"), [(0.0, 1), (1e3, 1000)], ids=["single runs", "large batches"])
def test_batching_changes_nothing(project, client, reference, monkeypatch, seconds, growth):
    monkeypatch.setattr(pace, "BATCH_SECONDS", (seconds, seconds))
    monkeypatch.setattr(pace, "GROWTH", growth)
    finish(project, client, reference)
    assert not project.repeated()


@pytest.mark.parametrize("arguments", [["--help"], ["status", "study.toml"], ["run", "study.toml"]], ids=" ".join)
def test_help_status_and_a_finished_study_load_no_heavy_library(reference, arguments):
    before = reference.files()
    with reference.driver(*arguments, program=["-X", "importtime", "-m", "tmsk_dist"]) as driver:
        assert driver.wait(PATIENCE) == 0
    imported = {line.rpartition("|")[2].strip() for line in reference.output().splitlines()}
    assert "typer" in imported
    assert not imported & {"numba", "dask", "distributed", "xarray", "scipy", "pandas"}
    assert reference.files() == before
    assert reference.calls().total() == RUNS


def test_an_interrupt_waits_for_the_step_in_hand():
    steps = []

    @uninterrupted()
    def save():
        signal.raise_signal(signal.SIGINT)
        steps.append("saved")

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            save()
    finally:
        signal.signal(signal.SIGINT, before)
    assert steps == ["saved"]


@pytest.mark.slow
def test_a_frozen_worker_holds_up_neither_the_study_nor_its_end(gated, reference):
    program = [
        "-c",
        ON_WORKERS + "from tmsk_dist.cluster import roster; roster.SILENT_SECONDS = 2; cli.main()",
    ]
    with gated.driver("run", "study.toml", program=program) as driver:
        wait_at_gate(gated)
        worker_of(min(gated.held().values())).suspend()
        (gated.folder / "gate").unlink()
        assert driver.wait(PATIENCE) == 0, gated.output()
        wait_until(lambda: not gated.processes(), "no process is left")
    assert "does not answer; other workers take over its work" in gated.output()
    assert_same_results(gated, reference)


@pytest.mark.slow
def test_ctrl_c_ends_a_study_whose_workers_are_all_frozen(gated):
    with gated.driver("run", "study.toml", program=WITH_CLUSTER) as driver:
        wait_at_gate(gated)
        for pid in gated.held().values():
            worker_of(pid).suspend()
        os.killpg(driver.pid, signal.SIGINT)
        assert driver.wait(PATIENCE) == 130
        wait_until(lambda: not gated.processes(), "no process is left")
    assert gated.done() == gated.calls().total() - 2
