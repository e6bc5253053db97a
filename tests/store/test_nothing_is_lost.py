"""No command or call removes a stored run, or writes over what it reads, unless it is asked to."""

import json
import os
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from studies import Project, command

import tmsk_dist as tmsk

QUICK = ("--set", "model.kernel=anchored-brownian")


def table(count, seed, scale=1.0, policies=("fifo", "edd")):
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame({"a": scale * rng.random(count), "policy": np.resize(policies, count)})
    return rows.assign(y=rows.a + rng.normal(0, 0.01, count))


def fit(path, rows, *flags):
    path.parent.mkdir(exist_ok=True)
    rows.to_csv(path, index=False)
    return command("fit", path, "--store", path.parents[1] / "all.zarr", *QUICK, *flags)


def assert_has(store, *tables):
    expected = pd.concat(tables).sort_values(["a", "y"], ignore_index=True)
    stored = tmsk.open_study(store).runs()[expected.columns].sort_values(["a", "y"], ignore_index=True)
    pd.testing.assert_frame_equal(stored, expected, check_dtype=False)


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("second", ["tue/runs.csv", "mon/runs.csv", "mon/more.csv"])
@pytest.mark.slow
def test_a_second_file_adds_its_rows_whatever_their_range(tmp_path, second):
    monday, tuesday = table(20, 0), table(9, 1, 3.0, ("edd", "aged"))[["y", "policy", "a"]]
    for name, rows in [("mon/runs.csv", monday), (second, tuesday), ("mon/runs.csv", monday)]:
        code, _, err = fit(tmp_path / name, rows)
        assert code == 0, err
    assert_has(tmp_path / "all.zarr", monday, tuesday)
    assert tmsk.open_model(tmp_path / "all.zarr").space.choices == {"policy": ["aged", "edd", "fifo"]}
    assert fit(tmp_path / second, tuesday, "--replace")[0] == 0
    assert_has(tmp_path / "all.zarr", tuesday)


@pytest.mark.slow
def test_flags_that_repeat_by_chance_in_another_file_are_runs_of_their_own(tmp_path):
    monday, tuesday = (table(12, 0).assign(y=np.arange(12) % period > 0).astype({"y": int}) for period in (2, 3))
    assert fit(tmp_path / "mon/runs.csv", monday)[0] == fit(tmp_path / "tue/runs.csv", tuesday)[0] == 0
    assert_has(tmp_path / "all.zarr", monday, tuesday)


@pytest.mark.slow
def test_other_columns_take_a_store_only_if_their_file_has_its_runs(tmp_path):
    rows, store = table(12, 0).assign(cost=np.arange(12.0) ** 0.5), tmp_path / "all.zarr"
    assert fit(tmp_path / "mon/runs.csv", rows, "--outputs", "cost", "--inputs", "a")[0] == 0
    assert fit(tmp_path / "mon/runs.csv", rows, "--inputs", "a,policy")[0] == 0
    before = files(store)
    code, _, err = fit(tmp_path / "tue/runs.csv", table(12, 1).rename(columns={"a": "b"}))
    assert (code, files(store)) == (2, before)
    assert "--replace" in err
    assert_has(store, rows.drop(columns="cost"))


@pytest.fixture(scope="module")
def finished(tmp_path_factory, client):
    code = """
    def simulate(x, rng):
        return {"y": logged(x, rng), "level": x[0] * np.arange(4) + rng.normal(size=4)} if x[1] < 0.8 else 1 / 0
    """
    project = Project(
        tmp_path_factory.mktemp("finished"),
        code,
        simulator={"python": "sim.py:simulate", "files": ["tables"]},
        inputs={"file": "inputs.csv"},
        data={"file": "old.csv", "outputs": ["y", "level"]},
        budget={"runs": 48, "replications": 2, "validation": 12},
        best={"low": {"goal": "min", "output": "y", "among": "design"}},
        predict={"at": {"points": "points.csv"}},
    )
    project.write("inputs.csv", "name,lower,upper\nx1,0,1\nx2,0,1\nx3,0,1\n")
    project.write("old.csv", "x1,x2,x3,y,level[0],level[1],level[2],level[3]\n0.1,0.2,0.3,0.2,0,0.1,0.2,0.3\n")
    project.write("points.csv", "x1,x2,x3\n0.5,0.5,0.5\n")
    project.write("tables/rates.csv", "1\n")
    project.run(client, confirm=3)
    return project


@pytest.fixture
def project(finished, tmp_path):
    return finished.copy(tmp_path)


def test_a_copy_is_whole_even_onto_itself_or_when_its_origin_is_gone(project):
    runs, copy = tmsk.open_study(project.store).runs(), project.folder / "copy.zarr"
    tree = project.tree().map_over_datasets(xr.Dataset.compute)  # DataTree.load skips an array named as a group
    assert set(runs.role) == {"design", "validation", "confirmation", "given"}
    assert set(runs.outcome) == {"ok", "exception"}
    model = tmsk.open_model(project.store)
    shutil.rmtree(project.store)
    for _ in range(2):
        model.save(copy)
        model = tmsk.open_model(copy)
        pd.testing.assert_frame_equal(tmsk.open_study(copy).runs(), runs)
        xr.testing.assert_equal(tmsk.open_study(copy).data.load(), tree)
    assert not list(project.folder.glob("*replaced*"))


def test_a_replaced_model_is_kept_if_it_has_other_runs(tmp_path, caplog):
    first, more, other = table(10, 0), pd.concat([table(10, 0), table(4, 1)], ignore_index=True), table(8, 2)
    for rows, overwrite in [(first, False), (more, False), (other, False), (first, True)]:
        model = tmsk.fit(rows[["a", "policy"]], rows.y, kernel="anchored-brownian")
        model.save(tmp_path / "m.zarr", overwrite=overwrite)
        assert_has(tmp_path / "m.zarr", rows)
    (kept,) = tmp_path.glob("*replaced*")
    assert_has(kept, more)
    assert f"14 runs that this model lacks. That store is kept as {kept}" in caplog.text


def test_a_study_a_fit_and_a_saved_model_do_not_take_each_others_store(project):
    model, folder = tmsk.open_model(project.store), project.folder
    model.save(folder / "saved.zarr")
    asked = Project(folder / "asked", simulator=None)
    assert command("ask", asked.file)[0] == 0
    project.write("other/film.partial", "mine")
    table(12, 0).to_csv(folder / "runs.csv", index=False)
    before = files(folder)
    for path in (project.store, project.store / "best/mine", folder / "other"):
        with pytest.raises(tmsk.InputError, match="overwritten"):
            model.save(path, overwrite=True)
    for store in ("saved.zarr", "other", "study.zarr/search"):
        assert command("run", project.file, "--set", f"store={store}")[0] in (1, 2)
    for store in (folder / "saved.zarr", asked.store, project.store):
        assert command("fit", folder / "runs.csv", "--store", store, "--replace")[0] == 2
    assert files(folder) == before


@pytest.mark.parametrize("name", ["../mine", "{folder}/mine", "best/../../mine", "..\\mine", "", "runs/.", "separator"])
def test_a_store_that_names_a_node_outside_itself_is_refused(project, name):
    project.write("mine/c/0", "mine")
    document = json.loads((project.store / "zarr.json").read_text())
    nodes = document["consolidated_metadata"]["metadata"]
    if name == "separator":
        nodes["runs/seconds"]["chunk_key_encoding"]["configuration"]["separator"] = "/../../../../mine/c/"
    else:
        nodes[name.format(folder=project.folder)] = nodes["runs/seconds"]
    (project.store / "zarr.json").write_text(json.dumps(document))
    before = files(project.folder)
    for arguments in (["run", project.file, "--retry-failed"], ["status", project.store], ["ask", project.file]):
        code, _, err = command(*arguments)
        assert code == 1
        assert "zarr.json" in err
    assert files(project.folder) == before


@pytest.mark.parametrize("folder", ["model", "runs/point/c", "runs/value", "search"])
def test_nothing_is_changed_through_a_link_in_a_store(project, folder):
    mine, linked = project.folder / "mine", project.store / folder
    linked.mkdir(exist_ok=True)
    linked.rename(mine)
    linked.symlink_to(mine)
    project.write("mine/7.partial", "mine")
    before = files(mine)
    told = project.write("told.csv", (project.folder / "old.csv").read_text().replace("0.1,", "0.15,"))
    code, _, err = command("tell", project.file, told)
    assert (code, files(mine)) == (1, before)
    assert "symbolic link" in err


VERBS = ["predict points.csv", "sobol", "propagate", "slice x1", "best min", "export", "report", "ask"]


@pytest.mark.parametrize("verb", VERBS)
def test_no_command_writes_over_its_inputs(project, verb, monkeypatch):
    monkeypatch.chdir(project.folder)
    os.symlink("old.csv", "soft.csv")
    os.link("points.csv", "hard.csv")
    os.symlink("study.toml", "alias.csv")
    os.symlink("study.zarr", "linked")
    before, (verb, *arguments) = files(project.folder), verb.split()
    inputs = ["study.toml", "sim.py", "points.csv", "old.csv", "inputs.csv", "tables/rates.csv", "tables/../old.csv"]
    for output in [*inputs, "soft.csv", "hard.csv", "study.zarr/zarr.json", "linked/runs/point/c/0", "linked/a.html"]:
        code, _, err = command(verb, "study.toml", *arguments, "-o", output)
        assert code == 2, output
        assert "overwritten" in err
    for output in () if verb == "ask" else ("study.toml", "alias.csv", "sim.py", "old.csv", "study.zarr/zarr.json"):
        assert command(verb, "study.zarr", *arguments, "-o", output)[0] == 2, output
    assert files(project.folder) == before


def test_an_earlier_output_is_replaced(project):
    output = project.write("runs.csv", "old")
    assert command("export", project.file, "-o", output)[0] == 0
    assert output.read_text().startswith("x1,")


def test_a_prediction_set_cannot_take_the_place_of_its_points(project):
    code, _, err = command("run", project.file, "--set", "predict.at.points=study.zarr/predictions/at")
    assert code == 2
    assert "would overwrite its own points" in err
