"""Packed, unlabelled and textual arrays of points."""

import gc
import tracemalloc

import numpy as np
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose

import tmsk_dist as tmsk
from tmsk_dist.errors import InputError
from tmsk_dist.study.point_files import open_points

SPACE = tmsk.Space(0.0, [200.0, 200.0], ["a", "b"])
X = np.array([[1.5, 2.25], [3.0, 1.0], [0.0, 7.5]])
PACKED = {"dtype": "int16", "scale_factor": 0.01, "add_offset": 1.0, "_FillValue": -9999}
MIXED = tmsk.Space.of({"a": (0, 9), "rule": ["fifo", "edd", "spt"], "depth": [1, 2, 3, None]})
ROWS = [[1.5, "spt", 2], [3.0, "fifo", 3], [0.0, "edd", 1]]


def points_in(path, space=SPACE):
    source = open_points(path, space, False)
    return source.rows(slice(0, source.count))


def labelled(x):
    return xr.Dataset({"x": (("input", "point"), x.T[::-1])}, {"input": np.array(["b", "a"], object)})


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("name", ["points.zarr", "points.zarr/x"])
def test_a_packed_array_is_decoded_and_matched_by_its_labels(tmp_path, name, zarr_format):
    options = {"encoding": {"x": PACKED}, "zarr_format": zarr_format, "consolidated": False, "mode": "w"}
    labelled(X).to_zarr(tmp_path / "points.zarr", **options)
    assert_allclose(points_in(tmp_path / name), X, atol=1e-12)
    labelled(np.where(X == 3, np.nan, X)).to_zarr(tmp_path / "points.zarr", **options)
    with pytest.raises(InputError, match="not a finite number"):
        points_in(tmp_path / name)


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("name", ["group.zarr", "group.zarr/x", "alone.zarr"])
def test_plain_zarr_is_read_and_decoded(tmp_path, name, zarr_format):
    options = {"data": (100 * X).astype("i4"), "attributes": {"scale_factor": 0.01}}
    zarr.open_group(tmp_path / "group.zarr", zarr_format=zarr_format).create_array("x", **options)
    zarr.create_array(tmp_path / "alone.zarr", zarr_format=zarr_format, **options)
    assert_allclose(points_in(tmp_path / name), X)


@pytest.mark.parametrize("name", ["alone.zarr", "group.zarr", "group.zarr/x", "xarray.zarr/x", "x.nc", "x.npy"])
def test_a_block_is_freed_without_the_garbage_collector(tmp_path, name):
    x = np.random.default_rng(0).random((100_000, 2))
    zarr.create_array(tmp_path / "alone.zarr", data=x)
    zarr.open_group(tmp_path / "group.zarr").create_array("x", data=x)
    xr.Dataset({"x": (("point", "input"), x)}).to_zarr(tmp_path / "xarray.zarr", consolidated=False)
    xr.Dataset({"x": (("point", "input"), x)}).to_netcdf(tmp_path / "x.nc")
    np.save(tmp_path / "x.npy", x)
    source = open_points(tmp_path / name, SPACE, False)
    gc.disable()
    tracemalloc.start()
    try:
        for _ in range(8):
            source.rows(slice(0, len(x)))
        assert tracemalloc.get_traced_memory()[0] < 4 * x.nbytes
    finally:
        tracemalloc.stop()
        gc.enable()


@pytest.mark.filterwarnings("ignore::zarr.errors.UnstableSpecificationWarning")
@pytest.mark.parametrize("name", ["labelled.zarr", "plain.zarr", "bytes.zarr", "text.zarr", "labelled.nc", "rows.npy"])
def test_choices_are_read_by_their_labels(tmp_path, name):
    path, columns = tmp_path / name, dict(zip(MIXED.names, map(np.array, zip(*ROWS, strict=True)), strict=True))
    dataset = xr.Dataset({key: ("point", values) for key, values in columns.items()})
    if name == "labelled.zarr":
        dataset.to_zarr(path, consolidated=False)
    elif name == "labelled.nc":
        dataset.to_netcdf(path)
    elif name == "rows.npy":
        np.save(path, np.rec.fromarrays(columns.values(), names=list(columns)))
    elif name == "text.zarr":
        zarr.open_group(path).create_array("x", data=np.array(ROWS, str))
    else:
        for key, values in columns.items():
            zarr.open_group(path).create_array(key, data=values.astype("S") if name == "bytes.zarr" else values)
    assert [MIXED.written(point) for point in points_in(path, MIXED)] == ROWS


def test_columns_of_different_lengths_are_refused(tmp_path):
    for name, count in (("a", 3), ("b", 4)):
        zarr.open_group(tmp_path / "points.zarr").create_array(name, data=np.ones(count))
    with pytest.raises(InputError, match="same length"):
        points_in(tmp_path / "points.zarr")
