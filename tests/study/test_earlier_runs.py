"""`[data]` and `tmsk fit`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from studies import RUNS, Project, command, on, rows_of, truth

import tmsk_dist as tmsk


def earlier(count=40):
    x = np.random.default_rng(0).random((count, 3))
    return pd.DataFrame(x, columns=["x1", "x2", "x3"]).assign(y=truth(x))


def with_data(folder, rows, **tables):
    project = Project(folder, data={"file": "earlier.csv"}, **tables)
    project.write("earlier.csv", rows.to_csv(index=False))
    return project


@pytest.mark.slow
def test_earlier_runs_join_once_and_outside_the_budget(tmp_path, client, caplog):
    project = with_data(tmp_path, earlier())
    for rows, count in [(earlier(), 40), (earlier()[::-1], 40), (earlier(50), 50), (earlier(30), 50)]:
        project.write("earlier.csv", rows.to_csv(index=False))
        assert project.run(client).data["runs"].sizes["run"] == RUNS + count
        assert project.calls().total() == RUNS
    assert "20 runs that the data gave before are no longer there" in caplog.text


@pytest.mark.slow
def test_with_no_simulator_a_study_only_fits_and_can_go_on_later(tmp_path, client):
    project = with_data(tmp_path, earlier(), simulator=None, budget=None, design=None, model=None)
    study = project.run(client)
    assert study.status()["state"] == "finished"
    assert study.model.validation.r2 > 0.99
    study = project.change(simulator={"python": "sim.py:simulate"}, budget={"runs": 30}).run(client)
    assert (study.data["runs"].sizes["run"], project.calls().total()) == (70, 30)


def test_rows_that_cannot_be_used_are_counted(tmp_path, client, caplog):
    rows = earlier().assign(remark="checked")
    rows.loc[3, "x1"], rows.loc[[5, 6], "x2"] = 1.5, np.nan
    assert with_data(tmp_path, rows, simulator=None).run(client).data["runs"].sizes["run"] == 37
    for words in ("1 of 40 rows are outside", "2 of 40 rows have a gap", "remark"):
        assert words in caplog.text


@pytest.mark.slow
def test_tmsk_fit_makes_a_store_that_every_command_reads(tmp_path, client, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = (
        earlier().rename(columns={"y": "cost"}).assign(policy=["fifo", "edd"] * 20, case=lambda own: own.x1.map(hash))
    )
    rows = rows.assign(wait=rows.x1**2 + (rows.policy == "edd"), case="run " + rows.case.astype(str))
    rows.to_csv("runs.csv", index=False)
    code, out, err = command("fit", "runs.csv", "--outputs", "cost,wait", "--store", "runs.zarr", *on(client))
    assert code == 0, err
    assert "wait" in out
    assert f"Fitting {len(rows)} points." in err
    assert tmsk.open_model("runs.zarr").space.names == ("x1", "x2", "x3", "policy")
    code, out, err = command("predict", "runs.zarr", "runs.csv", "--noise")
    assert code == 0, err
    found = pd.DataFrame(rows_of(out))
    assert list(found.case) == list(rows.case)
    assert list(found.policy) == list(rows.policy)
    assert_allclose(found["wait_prediction"].astype(float), rows.wait, atol=0.01)
    for arguments in (["status"], ["report"], ["sobol"], ["best", "min", "--of", "cost"], ["slice", "x1", "policy"]):
        code, _, err = command(arguments[0], "runs.zarr", *arguments[1:])
        assert code == 0, err


@pytest.mark.parametrize(
    ("text", "words"),
    [("a,cost\n1,2\n2,3\n", "'y'"), ("a,y\n1,2\n2.5.1,3\n3,4\n", "2.5.1"), ("a,y\n", "row"), ("y\n1\n2\n", "input")],
)
def test_a_file_that_cannot_be_fitted_is_refused(tmp_path, text, words):
    (tmp_path / "runs.csv").write_text(text)
    code, _, err = command("fit", tmp_path / "runs.csv")
    assert code == 2
    assert words in err
    assert not (tmp_path / "runs.zarr").exists()


@pytest.mark.slow
@pytest.mark.parametrize("array", ["runs/value", "cross_validation/mse", "model/surface_0/reals"])
def test_damage_is_reported_and_mended_from_the_file(tmp_path, client, array):
    project = with_data(tmp_path, earlier(), simulator=None, budget=None, model={"kernel": "warped"})
    x = np.full((1, 3), 0.3)
    expected = project.run(client).model.predict(x).prediction
    for chunk in (project.store / array).rglob("*"):
        if chunk.is_file() and chunk.name != "zarr.json":
            chunk.write_bytes(b"cut")
    assert project.status()["state"] == "damaged"
    assert_allclose(project.run(client).model.predict(x).prediction, expected)
    assert (project.status()["state"], project.status()["done"]) == ("finished", 40)
