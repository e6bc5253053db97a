"""Prediction sets of each kind, and `tmsk predict`."""

import pickle
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from studies import Project, command, rows_of, truth

import tmsk_dist as tmsk

NAMES = ["x1", "x2", "x3"]
X = np.random.default_rng(0).uniform(0.2, 0.8, (600, 3))
FILES = ["points.csv", "points.npy", "array.zarr", "labelled.zarr", "labelled.nc", "columns.nc"]


@pytest.fixture(scope="module")
def finished(tmp_path_factory, client):
    sets = {name.replace(".", "-"): {"points": name} for name in FILES} | {
        "random": {"random": 600},
        "levels": {"random": 100, "levels": 4, "mse": False},
        "plane": {"slice": ["x3", "x1"], "size": 5, "at": {"x2": 0.3}},
        "line": {"slice": ["x2"]},
        "beyond": {"points": "beyond.csv", "allow_outside": True},
    }
    project = Project(tmp_path_factory.mktemp("finished"), predict=sets)
    folder, table = project.folder, pd.DataFrame(X, columns=NAMES)
    table[NAMES[::-1]].assign(note="é").to_csv(folder / "points.csv", sep=";", decimal=",", encoding="cp1252")
    np.save(folder / "points.npy", X)
    zarr.create_array(folder / "array.zarr", data=X, chunks=(70, 2))
    labelled = xr.Dataset({"x": (("input", "point"), X.T[::-1])}, {"input": np.array(NAMES[::-1], object)})
    labelled.to_zarr(folder / "labelled.zarr", consolidated=False)
    labelled.to_netcdf(folder / "labelled.nc")
    table[NAMES[::-1]].to_xarray().to_netcdf(folder / "columns.nc")
    project.write("beyond.csv", "x1,x2,x3\n1.5,0.5,0.5\n1,0.5,0.5\n")
    project.run(client)
    return project


@pytest.fixture(scope="module")
def model(finished):
    return tmsk.open_study(finished.store).model


@pytest.fixture(scope="module")
def sets(finished):
    return finished.tree()["predictions"]


def assert_predicts(found, model, x):
    for name, expected in model.predict(x).items():
        np.testing.assert_allclose(np.asarray(found[name], float).ravel(), expected, rtol=1e-9)


@pytest.mark.parametrize("name", FILES)
def test_each_kind_of_file_gives_the_models_values(finished, sets, model, name):
    assert_predicts(sets[name.replace(".", "-")], model, X)
    code, out, _ = command("predict", finished.store, finished.folder / name)
    table = pd.DataFrame(rows_of(out))
    assert code == 0
    assert list(table) == [*NAMES, "prediction", "mse", *["column_1", "note"] * (name == "points.csv")]
    np.testing.assert_array_equal(table[NAMES].astype(float), X)
    assert_predicts(table, model, X)


def test_random_points_are_kept_beside_their_values(sets, model):
    x = sets["random/x"].values
    assert len(np.unique(x)) == 1800
    np.testing.assert_allclose(x.mean(axis=0), 0.5, atol=0.05)
    assert_predicts(sets["random"], model, x)
    np.testing.assert_allclose(np.unique(sets["levels/x"]), [0.2, 0.4, 0.6, 0.8])
    assert "mse" not in sets["levels"]


def test_a_slice_has_its_inputs_as_dimensions(sets, model):
    assert sets["plane/mse"].dims == ("x3", "x1", "output")
    assert sets["line/prediction"].sizes == {"x2": 41, "output": 1}
    assert_predicts(sets["plane"].sel(x1=0.25, x3=1), model, [0.25, 0.3, 1])
    assert sets["line/prediction"].sel(x2=0.75).item() == pytest.approx(truth(np.array([0.5, 0.75, 0.5])), abs=0.05)


def test_points_outside_are_refused_unless_allowed(finished, sets):
    assert sets["beyond/prediction"][0] == sets["beyond/prediction"][1]
    beyond, written = finished.folder / "beyond.csv", finished.folder / "out.csv"
    code, _, err = command("predict", finished.store, beyond, "-o", written)
    assert (code, written.exists()) == (2, False)
    assert "line 2, column 'x1': 1.5 is outside the bounds" in err
    assert command("predict", finished.file, beyond, "-o", written, "--allow-outside", "--no-mse")[0] == 0
    assert list(pd.read_csv(written)) == [*NAMES, "prediction"]


def test_rounding_error_at_a_bound_is_not_outside(finished):
    edge = finished.write("edge.csv", "x1,x2,x3\n1.0000000000000002,-1e-17,0.5\n1,0,0.5\n")
    first, second = rows_of(command("predict", finished.store, edge)[1])
    assert first["prediction"] == second["prediction"]


def test_a_changed_file_of_points_is_predicted_again(finished, model, client, tmp_path):
    project = finished.copy(tmp_path)
    np.save(tmp_path / "points.npy", X[:7] / 2)
    project.run(client)
    assert_predicts(project.tree()["predictions/points-npy"], model, X[:7] / 2)


@pytest.mark.slow
def test_outputs_names_cannot_become_formulas(tmp_path, client):
    project = Project(tmp_path, "def simulate(x, rng):\n    return {'=1+1': logged(x, rng), '@b': x[0]}")
    project.run(client)
    (row,) = rows_of(command("predict", project.store, project.write("one.csv", "x1,x2,x3\n0.5,0.5,0.5\n"))[1])
    assert list(row)[3:] == ["'=1+1_prediction", "'=1+1_mse", "'@b_prediction", "'@b_mse"]
    assert [float(row[name]) for name in list(row)[3::2]] == pytest.approx([1, 0.5], abs=0.05)


@pytest.mark.slow
def test_quick_blocks_share_tasks_and_keep_their_order(tmp_path, client):
    np.save(tmp_path / "points.npy", X)
    project = Project(
        tmp_path, predict={"file": {"points": "points.npy"}, "plane": {"slice": ["x1", "x2"], "size": 20}}
    )
    with (
        mock.patch("tmsk_dist.study.point_files.MOST_ROWS", 5),  # 200 blocks
        mock.patch.object(client, "submit", wraps=client.submit) as submit,
    ):
        project.run(client)
    calls = [pickle.loads(call.args[4]) for call in submit.call_args_list]
    batches = [call[3][1] for call in calls if getattr(call[1], "__name__", "") == "_predict_batch"]
    assert sum(map(len, batches)) == 200 > len(batches)
    model, found = tmsk.open_study(project.store).model, project.tree()["predictions"]
    assert_predicts(found["file"], model, X)
    np.testing.assert_allclose(found["plane/prediction"][..., 0], model.slice("x1", "x2", size=20)["prediction"])


def test_a_files_other_columns_stay_beside_the_predictions(finished, client, tmp_path):
    project = finished.copy(tmp_path)
    text = "site,x1,x2,x3,mse,kg/h,site\n007,0.1,0.2,0.3,-1.50,=A1,a\nb c,0.4,0.5,0.6,,2,b\n"
    columns = {name: ("case", X[:2, j].astype(np.float32)) for j, name in enumerate(NAMES)}
    dataset = xr.Dataset(columns | {"site": ("case", ["n", "s"]), "scale": 2.0}, {"case": [10, 20]})
    dataset.to_netcdf(tmp_path / "sites.nc")
    header, first, second = command("predict", project.store, project.write("sites.csv", text))[1].splitlines()
    assert header == "x1,x2,x3,prediction,mse,site,mse_given,kg/h,site_given"
    assert first.endswith(",007,-1.50,'=A1,a")
    assert second.endswith(",b c,,2,b")
    _, out, err = command("predict", project.store, tmp_path / "sites.nc")
    assert [(row["site"], row["case"]) for row in rows_of(out)] == [("n", "10"), ("s", "20")]
    assert "not used: 'scale'" in err

    project.change(predict={"csv": {"points": "sites.csv"}, "nc": {"points": "sites.nc"}}).run(client)
    stored = project.tree()["predictions"]
    assert stored["csv/site"].values.tolist() == ["007", "b c"]
    assert stored["csv/kg_h"].attrs["long_name"] == "kg/h"
    assert stored["nc/case"].values.tolist() == [10, 20]
    assert stored["nc/site"].dims == ("point",)


@pytest.mark.slow
def test_any_input_can_be_sliced(tmp_path, client):
    stored_as = {
        "flow/h": "flow_h",
        "output": "output_input",
        "mse": "mse_input",
        "..": "_",
        "__a\\b": "_a_b",
        "zarr.json": "zarr.json_input",
        "lower": "lower_input",
        "é" * 200: "é" * 120,
    }
    names = list(stored_as)
    sets = {f"s{k}": {"slice": names[k : k + 2], "size": 3, "interval": 0.9} for k in range(0, len(names), 2)}
    project = Project(tmp_path, inputs={"names": names, "lower": 0, "upper": 1}, predict=sets)
    model = project.run(client).model
    for key, table in sets.items():
        found, pair = project.tree()["predictions"][key], table["slice"]
        assert found["prediction"].dims == (*map(stored_as.get, pair), "output")
        assert [found[stored_as[name]].attrs["long_name"] for name in pair] == pair
        np.testing.assert_allclose(found["prediction"][..., 0], model.slice(*pair, size=3)["prediction"])
    rows = rows_of(command("slice", project.store, "flow/h", "output", "--size", 3)[1])
    assert list(rows[0]) == ["flow/h", "output_input", "prediction", "mse"]
    assert [float(row["prediction"]) for row in rows] == model.slice(*names[:2], size=3)[
        "prediction"
    ].values.ravel().tolist()
