"""A store's tree and a model's answers can be written as NetCDF and as Zarr."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tmsk_dist as tmsk

pytestmark = pytest.mark.filterwarnings("ignore::zarr.errors.ZarrUserWarning", "ignore:.*Zarr V3 specification")
A = np.linspace(0, 1, 12)


def written(found, path):
    found.to_zarr(path / "found.zarr", mode="w")
    found.to_netcdf(path / "found.nc")
    return xr.load_dataset(path / "found.nc")


def test_a_tree_is_written_whole_and_keeps_its_attributes_as_tables(tmp_path):
    x = pd.DataFrame({"a": A, "policy": ["fifo", "edd"] * 6})
    tmsk.fit(x, A, kernel="smooth").save(tmp_path / "m.zarr")
    tree = tmsk.open_study(tmp_path / "m.zarr").data
    tree.to_netcdf(tmp_path / "m.nc")
    tree["inputs"].to_netcdf(tmp_path / "inputs.nc")
    with xr.open_datatree(tmp_path / "m.nc") as read:
        xr.testing.assert_equal(read, tree)
        assert json.loads(read.attrs["settings"]) == tree.attrs["settings"]
    assert json.loads(xr.load_dataset(tmp_path / "inputs.nc").attrs["choices"]) == {"policy": ["edd", "fifo"]}
    xr.testing.assert_identical(tree, xr.open_datatree(tmp_path / "m.zarr", engine="zarr"))


def test_choices_of_several_types_are_written_as_text(tmp_path):
    x = pd.DataFrame({"a": A, "depth": pd.Series(["auto", 8, None] * 4, dtype=object)})
    found = tmsk.fit(x, A, space={"a": (0, 1), "depth": ["auto", 8, None]}, kernel="smooth").slice("depth")
    assert written(found, tmp_path)["depth"].values.tolist() == ["auto", "8", "None"]
    assert found["depth"].values.tolist() == ["auto", 8, None]


@pytest.mark.parametrize(
    "times", [pd.date_range("2020", periods=3, tz="Europe/Paris"), pd.period_range("2020", periods=3, freq="M")]
)
def test_zones_and_periods_are_written_as_text(tmp_path, times):
    y = xr.DataArray(A[:, None] * [1, 2, 3], dims=("run", "time"), coords={"time": times})
    model = tmsk.fit(A[:, None], y, kernel="smooth")
    model.save(tmp_path / "m.zarr")
    tmsk.open_study(tmp_path / "m.zarr").data.to_netcdf(tmp_path / "m.nc")
    assert xr.load_dataset(tmp_path / "m.nc", group="runs")["time"].values.tolist() == list(map(str, times))
