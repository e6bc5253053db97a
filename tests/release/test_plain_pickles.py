"""No pickle depends on the package's inner names: new ones have none, and old ones load through a table."""

import importlib
import io
import pickle
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from released import PICKLES, STORES, assert_answers, recorded, unpack

import tmsk_dist as tmsk
from tmsk_dist.compat import old_names

RECORD = recorded(PICKLES)
FIRST = zipfile.ZipFile(Path(__file__).with_name("pickles.zip"))


class AfterEveryRename(pickle.Unpickler):
    """Loads as if no released module were left."""

    def find_class(self, module, name):
        is_ours = module.startswith("tmsk_dist.") and module != "tmsk_dist.errors"
        return old_names.find(module, name) if is_ours else super().find_class(module, name)


class PublicOnly(pickle.Unpickler):
    def find_class(self, module, name):
        assert not module.startswith("tmsk_dist") or (module == "tmsk_dist" and name in tmsk.__all__), (module, name)
        return super().find_class(module, name)


def through_a_new_pickle(value):
    pickled = pickle.dumps(value)
    assert b"tmsk_dist." not in pickled
    return PublicOnly(io.BytesIO(pickled)).load()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return unpack(STORES, unpack(PICKLES, tmp_path_factory.mktemp("released")))


@pytest.fixture
def load(folder):
    return lambda name: AfterEveryRename(io.BytesIO((folder / f"{name}.pickle").read_bytes())).load()


@pytest.mark.parametrize("name", RECORD["models"])
def test_a_released_model_loads_after_any_rename_and_pickles_by_public_names(load, name):
    model = load(f"models/{name}-used")
    again, x = through_a_new_pickle(model), np.array(RECORD["models"][name]["x"])
    assert_answers(again, RECORD["models"][name], name)
    xr.testing.assert_allclose(again.predict(x, noise=True), model.predict(x, noise=True), rtol=1e-9)


@pytest.mark.parametrize("name", [name for name in FIRST.namelist() if name.endswith(("used.pickle", "or.pickle"))])
def test_a_model_of_the_first_release_loads_after_any_rename(name):
    renamed = through_a_new_pickle(AfterEveryRename(FIRST.open(name)).load())
    as_found = pickle.load(FIRST.open(name))  # test_pickles.py holds this one to its answers
    renamed, as_found = (getattr(loaded, "model", loaded) for loaded in (renamed, as_found))
    x = renamed.space.from_unit(np.full((1, len(renamed.space)), 0.3))
    xr.testing.assert_allclose(renamed.predict(x), as_found.predict(x), rtol=1e-9)


@pytest.mark.parametrize("name", RECORD["kernels"])
def test_a_kernel(load, name):
    kernel, record = load(f"kernels/{name}"), RECORD["kernels"][name]
    kernel = through_a_new_pickle(kernel) if record["class"] in tmsk.__all__ else kernel
    assert_allclose(kernel(np.array(RECORD["unit"])[:, :2]), record["matrix"], rtol=1e-10)


@pytest.mark.parametrize("name", RECORD["spaces"])
def test_a_space(load, folder, name):
    space = through_a_new_pickle(load(f"spaces/{name}"))
    assert_allclose(space.from_unit(np.array(RECORD["unit"])[:, : len(space)]), RECORD["spaces"][name]["x"], rtol=1e-10)
    if name != "smooth":
        assert space == tmsk.open_model(folder / f"{name}.zarr").space


def test_a_design_regressors_and_a_study(load, folder, monkeypatch):
    assert_allclose(through_a_new_pickle(load("design")).points(), RECORD["design"], rtol=1e-12)
    x = pd.DataFrame(np.array(RECORD["unit"])[:, :2], columns=["a", "b"])
    for name in ("regressor", "frozen-regressor"):
        assert_allclose(through_a_new_pickle(load(name)).predict(x, return_std=True), RECORD["regressor"], rtol=1e-6)
    assert through_a_new_pickle(load("frozen-regressor")).allow_outside
    assert through_a_new_pickle(load("unfitted-regressor")).output_transform == "log"
    monkeypatch.chdir(folder)
    assert through_a_new_pickle(load("study")).status()["done"] == 50


@pytest.mark.parametrize("source", ["released", "fitted", "opened"])
def test_a_pickled_model_keeps_its_runs(load, folder, tmp_path, source):
    x = np.repeat(np.linspace(0, 1, 12), 2)[:, None]
    model = {
        "released": lambda: load("models/dated-curve-fresh"),
        "fitted": lambda: tmsk.fit(x, x[:, 0] + 0.01 * (-1) ** np.arange(24), kernel="smooth"),
        "opened": lambda: tmsk.open_model(folder / "saved/table.zarr"),
    }[source]()
    model.save(tmp_path / "before.zarr")
    through_a_new_pickle(model).save(tmp_path / "after.zarr")
    before, after = (tmsk.open_study(tmp_path / f"{name}.zarr") for name in ("before", "after"))
    assert len(after.runs()) == 24
    pd.testing.assert_frame_equal(after.runs(), before.runs())
    xr.testing.assert_equal(after.data["cross_validation"].to_dataset(), before.data["cross_validation"].to_dataset())


def test_a_pickle_of_a_later_release_is_refused(load):
    state = load("models/known-mean-fresh").__getstate__() | {"version": 99}
    with pytest.raises(tmsk.StoreError, match="newer release; upgrade"):
        tmsk.Model.__new__(tmsk.Model).__setstate__(state)


@pytest.mark.parametrize("path", old_names.RELEASED)
def test_a_released_name_imports_from_its_old_module(path):
    module = importlib.import_module(f"tmsk_dist.{path}")
    for entry in old_names.RELEASED[path].split():
        value = getattr(module, entry.partition("=")[0])
        assert value is getattr(tmsk, entry) if entry in tmsk.__all__ else isinstance(value, type)
    assert not hasattr(module, "Unheard")


def test_an_old_path_imports_in_a_new_process_and_a_wrong_one_does_not():
    code = "from tmsk_dist.store.study import Study; print(Study); import tmsk_dist.store.studies"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout.strip() == "<class 'tmsk_dist.Study'>"
    assert "No module named 'tmsk_dist.store.studies'" in done.stderr
