"""A study whose bounds, choices or data change keeps every run that is good."""

import numpy as np
import pandas as pd
import pytest
from studies import RUNS, Project, command, truth

import tmsk_dist as tmsk

NAMES = ["x1", "x2", "x3"]


@pytest.fixture(scope="module")
def finished(tmp_path_factory, client):
    project = Project(tmp_path_factory.mktemp("finished"))
    project.run(client)
    return project


@pytest.fixture
def project(finished, tmp_path):
    return finished.copy(tmp_path)


def runs_of(project):
    return tmsk.open_study(project.store).runs()


def assert_keeps(project, earlier, columns=(*NAMES, "y")):
    assert len(earlier[list(columns)].merge(runs_of(project)[list(columns)])) == len(earlier)


@pytest.mark.slow
def test_narrower_bounds_use_the_runs_within_and_keep_the_others(project, client):
    first = runs_of(project)
    outside = int((abs(first.x1 - 0.5) > 0.2).sum())
    narrower = ("inputs.lower=[0.3, 0, 0]", "inputs.upper=[0.7, 1, 1]")  # the centre is a point of both designs
    study = project.run(client, *narrower)
    second = study.runs()
    assert 0 < outside == (second.role == "set aside").sum() == len(second) - RUNS
    assert_keeps(project, first)
    assert not project.repeated()
    x = np.array([[0.4, 0.5, 0.5], [0.6, 0.3, 0.7]])
    np.testing.assert_allclose(study.model.predict(x)["prediction"], truth(x), atol=0.05)
    assert study.model.space.upper.tolist() == [0.7, 1, 1]
    assert (project.status()["left"], len(project.tree()["set_aside/value"])) == (0, outside)

    study.model.save(project.folder / "copy.zarr")
    pd.testing.assert_frame_equal(tmsk.open_study(project.folder / "copy.zarr").runs(), second)
    assert set(project.run(client).runs().role) == {"given"}  # the bounds are as at first, and the budget is spent
    assert_keeps(project, second)
    assert project.calls().total() == len(second) == len(runs_of(project))


def test_bounds_with_no_run_within_lose_none_and_damage_costs_only_its_chunk(project):
    first, elsewhere = runs_of(project), ("--set", "inputs.lower=2", "--set", "inputs.upper=3")
    for _ in range(2):
        code, out, _ = command("ask", project.file, *elsewhere)
        assert (code, len(out.splitlines())) == (0, 1 + RUNS)
        assert_keeps(project, first)
    (project.store / "set_aside/seconds/c/0").unlink()
    assert "damaged" in command("ask", project.file)[2]
    assert command("ask", project.file, *elsewhere)[0] == 0
    assert not project.status()["damaged"]
    assert_keeps(project, first)


def test_another_change_beside_the_bounds_is_still_refused(project):
    before = project.files()
    code, _, err = command("ask", project.file, "--set", "inputs.upper=0.5", "--set", "seed=2")
    assert (code, project.files()) == (2, before)
    assert "seed was 1" in err


@pytest.mark.slow
def test_choices_and_constraints_may_change(tmp_path, client):
    def simulate(a, policy):
        return a + {"fifo": 0, "edd": 10, "aged": 20}[policy]

    def run(policies, **more):
        inputs, quick = {"a": (0, 1), "policy": policies}, ["model.kernel=smooth"]
        return tmsk.run(
            simulate, client, inputs=inputs, runs=24, store=tmp_path / "s.zarr", overrides=quick, progress=False, **more
        )

    first = run(["fifo", "edd"]).runs()
    study = run(["aged", "fifo"], constraints=["a <= 0.8"])
    runs = study.runs()
    assert (runs.y == list(map(simulate, runs.a, runs.policy))).all()
    aside = runs[runs.role == "set aside"]
    assert sorted(aside.y) == sorted(first.y[(first.policy == "edd") | (first.a > 0.8)])
    assert study.model.predict({"a": 0.5, "policy": "fifo"})["prediction"].item() == pytest.approx(0.5, abs=0.05)


def test_rows_of_data_join_once_under_any_bounds(tmp_path):
    project = Project(tmp_path, simulator=None, data={"file": "old.csv"})
    rows = pd.DataFrame(np.random.default_rng(0).random((12, 3)), columns=NAMES).assign(y=np.arange(12) + 0.5)
    rows.to_csv(tmp_path / "old.csv", index=False)
    for upper in (0.8, 0.5, 1):
        assert command("ask", project.file, "--set", f"inputs.upper={upper}")[0] == 0
    assert sorted(runs_of(project).y) == sorted(rows.y)


def test_a_corrected_row_names_the_setting_that_removes_its_wrong_value(project, client):
    project.change(data={"file": "old.csv"})
    for value in (70.5, 0.2):
        project.write("old.csv", f"x1,x2,x3,y\n0.1,0.2,0.3,{value}\n0.3,0.2,0.1,0.6\n")
        _, _, err = command("ask", project.file)
    assert "replace = true" in err
    runs = project.run(client, "data.replace=true").runs()
    assert (sorted(runs.y[runs.role == "given"]), len(runs)) == ([0.2, 0.6], RUNS + 2)


def test_a_told_run_is_not_taken_for_data_that_were_set_aside(tmp_path):
    project = Project(tmp_path, simulator=None, data={"file": "old.csv", "replace": True})
    project.write("old.csv", "x1,x2,x3,y\n0.1,0.1,0.1,1.5\n")
    assert command("ask", project.file)[0] == 0
    project.write("old.csv", "x1,x2,x3,y\n0.1,0.1,0.1,1.5\n0.9,0.9,0.9,2.5\n")
    assert command("ask", project.file)[0] == 0
    told = project.write("told.csv", "x1,x2,x3,y\n0.2,0.2,0.2,3.5\n")
    assert command("tell", project.file, told, "--set", "inputs.upper=0.5")[0] == 0
    assert command("ask", project.file)[0] == 0
    assert sorted(runs_of(project).y) == [1.5, 2.5, 3.5]
