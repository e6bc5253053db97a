"""`fit(x, y)` on Zarr and Dask arrays of which it may hold only a part."""

import dask.array as da
import numpy as np
import pytest
import xarray as xr
import zarr

import tmsk_dist as tmsk
from tmsk_dist.emulators.fitting.runner import in_turn
from tmsk_dist.emulators.network import fit as network_fit
from tmsk_dist.model import large_tables

ROWS, HELD = 6000, 310
NEW = np.random.default_rng(1).uniform(0.05, 0.95, (200, 3))


def truth(x):
    return np.sin(3 * x[:, 0]) + x[:, 1] * x[:, 2]


@pytest.fixture
def table(monkeypatch):
    """Sorted by its first input, as a sweep would be."""
    monkeypatch.setattr(large_tables, "HELD_ROWS", HELD)
    monkeypatch.setattr(large_tables, "LAZY_VALUES", 1)
    rng = np.random.default_rng(0)
    x = rng.random((ROWS, 3))
    x = x[np.argsort(x[:, 0])]
    return x, truth(x) + 0.5 * rng.normal(size=ROWS)


def error(model):
    return float(np.sqrt(np.mean((model.predict(NEW)["prediction"].values - truth(NEW)) ** 2)))


def test_every_row_without_a_gap_is_held_or_streamed_once(table, caplog):
    x, y = table
    x[5, 1], y[4000] = np.nan, np.inf
    labelled = xr.DataArray(da.from_array(x.T, (2, 700)), {"input": list("abc")}, ("input", "run"))
    held = large_tables.sampled(labelled, da.from_array(y, 450), np.arange(ROWS), None, in_turn)
    units, values = zip(*map(held.stream.read, range(held.stream.blocks)), strict=True)
    found = np.column_stack([np.vstack([held.x, *map(held.space.from_unit, units)]), np.r_[held.y, *np.vstack(values)]])
    whole = np.delete(np.column_stack([x, y]), [5, 4000], axis=0)
    np.testing.assert_allclose(found[np.argsort(found[:, 0])], whole, atol=1e-12)
    np.testing.assert_array_equal(y[held.noise], held.y)
    assert (abs(len(held.x) - HELD) < 5, held.stream.rows + len(held.x)) == (True, ROWS - 2)
    assert held.space.names == ("a", "b", "c")
    assert "2 of 6,000 rows" in caplog.text


@pytest.mark.slow
def test_the_rows_that_are_not_held_still_lower_the_error(table, tmp_path, monkeypatch):
    monkeypatch.setattr(network_fit, "STEPS", (600, 600))
    x, y = table
    stored = zarr.create_array(tmp_path / "x.zarr", data=x, chunks=(3000, 3))
    model = tmsk.fit(stored, y + 10)
    sample = large_tables.sampled(stored, y, None, None, in_turn)
    found = model.predict(NEW)["prediction"].values
    assert np.sqrt(np.mean((found - 10 - truth(NEW)) ** 2)) < 0.6 * error(tmsk.fit(sample.x, sample.y))
    model.save(tmp_path / "model.zarr")
    np.testing.assert_allclose(tmsk.open_model(tmp_path / "model.zarr").predict(NEW)["prediction"], found)


@pytest.mark.slow
def test_workers_read_the_same_sample_and_a_given_kernel_says_that_it_is_one(table, client, caplog):
    x, y = da.from_array(table[0], (2000, 3)), table[1]
    here, there = (tmsk.fit(x, y, kernel="warped", client=own) for own in (None, client))
    assert error(here) == error(there)
    assert "fitted to a sample of 31" in caplog.text


def test_a_small_lazy_table_gives_the_fit_of_its_values(table):
    x, y = (own[::150] for own in table)
    assert error(tmsk.fit(da.from_array(x, 7), da.from_array(y, 9))) == error(tmsk.fit(x, y))


def test_a_zarr_group_is_refused_with_the_names_of_its_arrays(table):
    x, y = (own[::600] for own in table)
    group = zarr.group()
    group.create_array("runs", shape=x.shape, dtype=float)
    for call in (lambda: tmsk.fit(group, y), lambda: tmsk.fit(x, y).predict(group)):
        with pytest.raises(tmsk.InputError, match=r"not a Zarr group.*'runs'"):
            call()


def test_faults_anywhere_in_the_table_are_refused(table, client):
    x, y = table
    x[4321, 2] = 1.5
    lazy = da.from_array(x, (1000, 3))
    with pytest.raises(tmsk.InputError, match=r"432[12].*1\.5|1\.5.*432[12]"):
        tmsk.fit(lazy, y, space=tmsk.Space.unit(3))
    with pytest.raises(tmsk.InputError, match="a row for each of x's 6,000"):
        tmsk.fit(lazy, y[1:])
    with pytest.raises(tmsk.InputError, match="no finite result"):
        tmsk.fit(lazy, np.nan * y)
    with pytest.raises(tmsk.InputError, match="to_zarr"):
        tmsk.fit(client.persist(lazy), y)
