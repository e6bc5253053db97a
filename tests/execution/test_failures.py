"""A failed run is recorded, and harms no other."""

import json

import numpy as np
import pytest
from studies import RUNS, Project, assert_same_results, command, is_alive, on, truth, wait_until

from tmsk_dist.errors import SimulatorError

CODE = """
import ctypes, resource, sys

def raises():
    raise ValueError("the queue is unstable")

def segfaults():
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    ctypes.string_at(0)

def hangs():
    note("hung.log", os.getpid())
    time.sleep(600)

FAULTS = {
    (0.5, 0.5, 0.5): raises,
    (0.25, 0.5, 0.5): lambda: float("nan"),
    (0.75, 0.5, 0.5): lambda: -np.inf,
    (0.5, 0.25, 0.5): lambda: "3.2",
    (0.5, 0.75, 0.5): lambda: None,
    (0.5, 0.5, 0.25): hangs,
    (0.5, 0.5, 0.75): segfaults,
    (0.125, 0.5, 0.5): lambda: sys.exit(3),
    (0.875, 0.5, 0.5): lambda: os._exit(7),
    (0.5, 0.125, 0.5): lambda: os.kill(os.getpid(), 9),
}

def simulate(x, rng):
    y = logged(x, rng)
    return FAULTS[tuple(x)]() if tuple(x) in FAULTS and os.path.exists("broken") else y
"""
EXPECTED = {
    (0.5, 0.5, 0.5): (1, "ValueError: the queue is unstable (at sim.py, line"),
    (0.25, 0.5, 0.5): (2, "output 'y' is nan"),
    (0.75, 0.5, 0.5): (2, "output 'y' is -inf"),
    (0.5, 0.25, 0.5): (3, "got '3.2'"),
    (0.5, 0.75, 0.5): (3, "got None"),
    (0.5, 0.5, 0.25): (4, "timeout of 3 s"),
    (0.5, 0.5, 0.75): (5, "died of signal 11"),
    (0.125, 0.5, 0.5): (1, "SystemExit: 3"),
    (0.875, 0.5, 0.5): (5, "exited with code 7"),
    (0.5, 0.125, 0.5): (5, "died of signal 9"),
}
TABLES = {
    "simulator": {"python": "sim.py:simulate", "timeout": 3},
    "budget": {"runs": 80, "replications": 1, "validation": 9},
    "model": {"noise": 1e-4},
}


@pytest.fixture(scope="module")
def broken(tmp_path_factory, client):
    project = Project(tmp_path_factory.mktemp("broken"), CODE, **TABLES)
    project.write("broken", "")
    project.run(client)
    return project


@pytest.mark.parametrize("place", EXPECTED, ids=[words for _, words in EXPECTED.values()])
def test_each_failure_is_kept_with_its_point_and_message(broken, place):
    tree, (outcome, words) = broken.tree(), EXPECTED[place]
    (point,) = np.flatnonzero((tree["design/x"].values == place).all(axis=1))
    (row,) = np.flatnonzero(tree["runs/point"] == point)
    assert tree["runs/outcome"][row] == outcome
    assert words in tree["runs/message"].values[row]
    assert np.isnan(tree["runs/value"][row]).all()
    assert tree["observations/replications"][point] == 0


def test_the_other_runs_are_made_once_and_the_fit_goes_on_without_the_centre(broken, client):
    study = broken.run(client)
    # Only the run that is killed is tried again, since that signal usually comes from outside.
    assert sorted(broken.calls().values()) == [1] * 79 + [3]
    x = np.array(list(EXPECTED))
    np.testing.assert_allclose(study.model.predict(x)["prediction"], truth(x), atol=0.1)
    wait_until(lambda: not is_alive(int(broken.lines("hung.log")[0])), "the run that hung has been ended")


def test_status_counts_and_shows_them(broken):
    now = json.loads(command("status", broken.store, "--json")[1])
    assert (now["state"], now["done"], now["failed"], now["left"]) == ("finished", 70, 10, 0)
    assert {failure["outcome"] for failure in now["failures"]} == {
        *("exception", "not finite", "wrong type", "timeout", "crash")
    }
    assert "Runs: 70 done, 10 failed, 0 left" in command("status", broken.store)[1]


@pytest.mark.slow
def test_a_retry_makes_only_the_failed_runs_and_ends_as_if_none_had_failed(broken, client, tmp_path):
    project, clean = broken.copy(tmp_path / "mended"), Project(tmp_path / "clean", CODE, **TABLES)
    (project.folder / "broken").unlink()
    code, out, _ = command("run", project.file, "--retry-failed", *on(client))
    assert code == 0
    assert "Runs: 80 done, 0 failed, 0 left" in out
    assert (project.calls() - broken.calls()).total() == 10
    clean.run(client)
    for group in ("observations", "model", "validation"):
        assert project.tree()[group].equals(clean.tree()[group])


@pytest.mark.slow
def test_a_study_whose_first_runs_all_fail_stops_early_and_starts_afresh_when_mended(tmp_path, client):
    code = "def simulate(x, rng):\n    logged(x, rng)\n    time.sleep(0.05)\n    return {}['licence']"
    project = Project(tmp_path / "hopeless", code, budget={"runs": 5000})
    exit_code, _, err = command("run", project.file, *on(client))
    assert exit_code == 1
    assert "runs all failed: KeyError: 'licence' (at sim.py, line" in err.splitlines()[-1]
    assert project.calls().total() < 500
    assert project.status()["failed"] >= 10

    mended, clean = Project(project.folder), Project(tmp_path / "clean")
    assert mended.run(client).status()["done"] == RUNS
    clean.run(client)
    assert_same_results(mended, clean)


@pytest.mark.parametrize(
    ("code", "simulator", "words"),
    [
        ("import not_installed", {}, "No module named 'not_installed'"),
        ("def broken(:", {}, "SyntaxError"),
        ("os._exit(5)", {}, "exited with code 5"),
        ("", {"python": "sim.py:simulat"}, "has no 'simulat'"),
        ("", {"options": {"rate": 1}}, "unexpected keyword argument 'rate'"),
        ("def simulate(): return 1", {}, r"is called as simulate\(x, rng, \*\*options\)"),
    ],
)
def test_a_simulator_that_cannot_load_says_why_and_fails_no_run(tmp_path, client, code, simulator, words):
    project = Project(tmp_path, code, simulator={"python": "sim.py:simulate"} | simulator)
    with pytest.raises(SimulatorError, match=words):
        project.run(client)
    assert project.status()["failed"] == project.calls().total() == 0


def test_a_simulators_full_disk_stops_the_study_and_fails_no_run(tmp_path, client):
    project = Project(tmp_path, "import errno\ndef simulate(x, rng):\n    raise OSError(errno.ENOSPC, 'full')")
    with pytest.raises(SimulatorError, match="ran out of disk"):
        project.run(client)
    assert project.status()["failed"] == 0


def test_a_retry_is_made_even_where_the_budget_has_been_lowered(broken, client, tmp_path):
    project = broken.copy(tmp_path)
    (project.folder / "broken").unlink()
    assert project.run(client, "budget.runs=40", retry_failed=True).status()["failed"] == 0
    assert (project.calls() - broken.calls()).total() == 10
