"""Names in a store suit every file system, and a store's own name promises no other format."""

import numpy as np
import pytest
from studies import Project, command, rows_of

import tmsk_dist as tmsk
from tmsk_dist.store.backend.location import folded
from tmsk_dist.store.backend.snapshot import Snapshot
from tmsk_dist.store.hierarchy import Hierarchy
from tmsk_dist.store.naming import array_names
from tmsk_dist.variables import BEST_POINT

CODE = """
import pandas as pd

def simulate(x, rng):
    def curve(value, axis, count):
        return pd.Series(value * np.arange(1.0, count + 1), pd.Index(np.arange(count), name=axis))
    return {"y": x[0], "V": curve(x[0], "X", 3), "v": curve(x[1], "x", 4)}
"""


@pytest.fixture(scope="module")
def project(tmp_path_factory, client):
    project = Project(
        tmp_path_factory.mktemp("cases"),
        CODE,
        inputs={"names": ["T", "t"], "lower": 0.0, "upper": 1.0},
        budget={"runs": 20, "replications": 1},
        predict={"Plane": {"slice": ["T", "t"], "size": 3}, "at": {"points": "points.csv"}},
        sensitivity={"samples": 256},
        best={"low": {"goal": "min", "output": "y", "among": "design"}},
    )
    project.write("points.csv", "T,t,Case,case,MSE\n0.5,0.5,a,b,c\n")
    project.run(client, confirm=2)
    return project


def assert_distinct(project):
    paths = [str(path) for path in project.store.rglob("*")]
    assert len(set(map(folded, paths))) == len(paths)


def test_names_that_differ_only_in_case_get_folders_of_their_own(project):
    assert_distinct(project)
    plane = project.tree()["predictions/Plane"]
    assert (plane["t_input"].long_name, plane["v_prediction_own"].true_name) == ("t", "v_prediction")
    at = {"T": 0.5, "t_input": 0.0}
    np.testing.assert_allclose(plane["V_prediction"].sel(at), [0.5, 1, 1.5], atol=0.1)
    assert plane["v_prediction_own"].sel(at).size == 4
    assert project.status()["best"]["low"]["x"].keys() == {"T", "t"}


def test_a_stored_answer_is_printed_under_its_true_names(project):
    stored, fresh = (rows_of(command("sobol", project.store, *flags)[1]) for flags in ([], ["--samples", "256"]))
    for column in ("output", "X"):
        assert [row[column] for row in stored] == [row[column] for row in fresh]
    assert {row["output"] for row in stored} == {"y", "V", "v"}


def test_a_set_replaces_one_that_is_spelt_in_another_case(project, tmp_path, client):
    twin = project.copy(tmp_path).change(predict={"plane": {"slice": ["t"]}})
    assert twin.run(client).status()["predictions"] == ["at", "plane"]
    assert_distinct(twin)


def test_forms_of_one_letter_count_as_one_name():
    composed, decomposed = "\u00e9", "e\u0301"
    names = array_names([composed, decomposed, "\u00c9", "Zarr.JSON"], (), "own")
    assert names == [composed, f"{decomposed}_own", "\u00c9_own_own", "Zarr.JSON_own"]


def test_a_commit_keeps_a_folder_that_another_spelling_has_taken_over():
    class IgnoringCase(Snapshot):
        is_same = staticmethod(lambda key, other: key.lower() == other.lower())

        def read(self, key):
            return super().read(key.lower())

        def write(self, key, data, durable=True):
            super().write(key.lower(), data)

        def keys(self, below=""):
            return super().keys(below.lower())

    store = Hierarchy.open_or_new(IgnoringCase())
    for group, value in (("best/Low", 1.0), ("best/low", 2.0)):
        store.make_room(group)
        store.put(f"{group}/x", np.array([value]), variable=BEST_POINT["x"])
        store.commit()
    store.tidy()
    assert store.read("best/low/x").tolist() == [2.0]


@pytest.mark.parametrize("name", ["m.onnx", "m.pkl", "m.joblib", "m.NC", "m.h5", "m.json", "m.zarr.zip"])
def test_a_name_of_another_format_is_refused(project, tmp_path, name):
    with pytest.raises(tmsk.InputError, match=r"Zarr folder.*End the name in \.zarr"):
        tmsk.open_model(project.store).save(tmp_path / name)
    code, _, err = command("run", project.file, "--set", f"store='{tmp_path / name}'")
    assert (code, list(tmp_path.iterdir())) == (2, [])
    assert "End the name in .zarr" in err


def test_any_other_name_serves_and_a_store_keeps_the_name_that_it_has(project, tmp_path):
    model = tmsk.open_model(project.store)
    model.save(tmp_path / "v1.2")
    model.save((tmp_path / "v1.2").rename(tmp_path / "old.pkl"))
    assert tmsk.open_model(tmp_path / "old.pkl").space == model.space
