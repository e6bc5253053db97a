"""Studies and saved models as the second release wrote them; see tests/release/record_second_release.py."""

import importlib.util
import shutil
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from released import STORES, assert_answers, recorded, unpack

import tmsk_dist as tmsk

RECORD = recorded(STORES)


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    return unpack(STORES, tmp_path_factory.mktemp("stores"))


@pytest.fixture
def simulators(stores, tmp_path, monkeypatch):
    """The released simulators, in a current folder of their own."""
    monkeypatch.chdir(tmp_path)
    path = shutil.copy(stores / "simulators_as_released.py", tmp_path)
    spec = importlib.util.spec_from_file_location("simulators_as_released", path)
    module = importlib.util.module_from_spec(spec)
    monkeypatch.setitem(sys.modules, spec.name, module)
    spec.loader.exec_module(module)
    return module


def assert_runs_kept(study, name):
    expected = pd.DataFrame(RECORD["studies"][name]["runs"])
    runs = expected[["role", "point", "replication"]].merge(pd.DataFrame(study.runs().to_dict("list")), how="left")
    pd.testing.assert_frame_equal(runs[list(expected)], expected, rtol=1e-12, atol=1e-14)


def test_the_stores_hold_every_class_of_surface():
    held = {name for record in RECORD["models"].values() for name in record["surfaces"]}
    kinds = {"MarkovSurface", "DenseSurface", "InducedSurface", "NetworkSurface"}
    assert held == kinds | {"Blend", "Flagged", "Transformed", "WithScenarios"}


@pytest.mark.parametrize("name", RECORD["studies"])
def test_a_study_opens_whole(stores, name):
    study, expected = tmsk.open_study(stores / f"{name}.zarr"), RECORD["studies"][name]["status"] | {"damaged": []}
    status = study.status()
    assert {key: status[key] for key in expected} == expected
    assert_runs_kept(study, name)
    assert study.data.load()["runs"].sizes["run"] == expected["done"] + expected["failed"]


@pytest.mark.parametrize("path", RECORD["models"])
def test_a_model_answers_as_it_did(stores, path):
    assert_answers(tmsk.open_model(stores / path), RECORD["models"][path], path)


def test_plain_xarray_reads_a_curve(stores):
    plain = xr.open_datatree(stores / "curve.zarr", engine="zarr").load()
    xr.testing.assert_equal(plain, tmsk.open_study(stores / "curve.zarr").data.load())


def resume(start, simulate, arguments, name, stores, client):
    store = shutil.copytree(stores / f"{name}.zarr", f"{name}.zarr")
    # The release knew a function by its bytecode, and so took it for edited under another version of Python.
    is_other_python = list(sys.version_info[:2]) != RECORD["python"]
    study = start(simulate, client, store=store, accept_edit=is_other_python, progress=False, **arguments)
    status = study.status()
    assert (status["state"], status["failed"], status["damaged"]) == ("finished", 0, [])
    assert_runs_kept(study, name)
    with open("calls.log") as calls:
        assert 0 < len(calls.readlines()) == status["done"] - RECORD["studies"][name]["status"]["done"]
    assert status["done"] == arguments["runs"]
    return study


def test_an_unfinished_study_of_a_function_resumes(stores, simulators, client):
    study = resume(tmsk.run, simulators.queue, simulators.QUEUE, "unfinished-function", stores, client)
    prediction = study.model.predict({"rate": 2.0, "servers": 3, "policy": "priority"})["prediction"].item()
    assert prediction == pytest.approx(2 * np.log(2) + 0.9 + 1, abs=0.15)


def test_an_unfinished_search_resumes(stores, simulators, client):
    study = resume(tmsk.optimize, simulators.bowl, simulators.BOWL, "unfinished-search", stores, client)
    np.testing.assert_allclose(study.data["best/optimum/x"], [0.3, 0.6], atol=0.1)


@pytest.mark.slow
def test_a_finished_study_of_a_curve_takes_more_runs(stores, simulators, client):
    shutil.copytree(stores / "curve.zarr", "curve.zarr")
    study = tmsk.run(shutil.copy(stores / "curve.toml", "."), client, add_runs=10, progress=False)
    assert (study.status()["state"], study.status()["done"]) == ("finished", 50)
    assert_runs_kept(study, "curve")
