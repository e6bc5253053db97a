"""Each N.zip holds a study of format N, with its store as that release wrote it. They are never made again."""

import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from studies import RUNS, Project

import tmsk_dist as tmsk

ARCHIVES = sorted(Path(__file__).parent.glob("*.zip"))
KERNELS = {1: ["smooth", "anchored-brownian"], 2: ["smooth", "blend"], 3: ["warped", "warped"]}


@pytest.fixture(params=ARCHIVES, ids=lambda path: f"format {path.stem}")
def released(request, tmp_path):
    shutil.unpack_archive(request.param, tmp_path)
    return tmp_path


def test_the_current_format_has_an_archive(tmp_path, client):
    study = Project(tmp_path).run(client)
    assert study.status()["done"] == RUNS
    assert str(study.data.attrs["format_version"]) in [path.stem for path in ARCHIVES]


def test_it_opens_whole(released):
    study = tmsk.open_study(released / "study.zarr")
    now = study.status()
    assert (now["state"], now["damaged"], now["done"] + now["failed"]) == ("finished", [], 200)
    assert now["failed"] > 0
    assert sorted(now["predictions"]) == ["cut", "sample"]
    assert now["best"]["low"]["confirmed_runs"] == 4
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", ResourceWarning)
        xr.testing.assert_equal(xr.open_datatree(study.path, engine="zarr").load(), study.data.load())


def test_its_model_gives_the_stored_answers(released):
    study = tmsk.open_study(released / "study.zarr")
    assert list(study.data["model/kernel"].values) == KERNELS[study.data.attrs["format_version"]]
    for study in map(tmsk.open_study, released.glob("*.zarr")):
        stored = study.data["predictions/sample"].to_dataset()
        x = stored["x"].values
        found = study.model.predict(x, noise="noise" in stored)
        if "gradient" in stored:
            found = found.merge(study.model.gradient(x))
        for name in found.data_vars:
            np.testing.assert_allclose(found[name].squeeze(), stored[name].squeeze(), rtol=1e-5, atol=1e-9)


@pytest.mark.slow
def test_its_study_file_carries_on_from_its_runs(released, client):
    before = tmsk.open_study(released / "study.zarr").data["runs"].to_dataset().load()
    study = tmsk.run(released / "study.toml", client, add_runs=10, progress=False)
    assert study.status()["state"] == "finished"
    assert study.data["runs"].sizes["run"] == 210
    xr.testing.assert_equal(study.data["runs"].to_dataset().isel(run=slice(200)), before)
