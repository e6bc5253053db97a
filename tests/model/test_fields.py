"""Outputs of two and three dimensions, and curves that need more components than have surfaces of their own."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import tmsk_dist as tmsk
from tmsk_dist.emulators.fitting import lesser_components
from tmsk_dist.emulators.fitting.components import MOST_OWN
from tmsk_dist.model.values import as_field
from tmsk_dist.specification.curve_columns import column_names, read_results
from tmsk_dist.tables import read_table

RNG = np.random.default_rng(0)
COORDINATES = {"day": pd.date_range("2025-01-01", periods=2), "y": [3.0, 2.0, 0.5], "x": np.arange(4)}
POINTS, NEW = RNG.random((30, 2)), RNG.uniform(0.1, 0.9, (5, 2))
SPACE = tmsk.Space([0, 0], [1, 1], ["a", "b"])


def field(points):
    a, b = points.T[..., None, None, None]
    values = a * np.array(COORDINATES["y"])[:, None] + b * COORDINATES["x"] * np.array([1, -1])[:, None, None]
    return xr.DataArray(values, COORDINATES, ("point", *COORDINATES))


@pytest.fixture(scope="module")
def model():
    return tmsk.fit(POINTS, field(POINTS).transpose("day", "point", ...), space=SPACE)


def test_answers_keep_the_fields_coordinates(model):
    xr.testing.assert_allclose(model.predict(NEW)["prediction"], field(NEW), atol=0.01)
    xr.testing.assert_allclose(model.propagate(samples=512)["mean"], field(np.full((1, 2), 0.5))[0], atol=0.03)
    total = model.sobol(samples=256)["total"]
    assert total.dims == ("input", "day", "y", "x")
    assert_allclose(total.sel(input="a", x=0), 1, atol=0.01)
    assert_allclose(total.sel(input="b", y=0.5, x=3), 9 / 9.25, atol=0.02)
    assert_allclose(model.gradient(NEW).sel(input="a", y=2.0), 2, atol=0.05)
    assert model.slice("a", size=3)["mse"].dims == ("a", "day", "y", "x")
    assert model.mean.shape == (2, 3, 4)


def test_a_saved_or_pickled_field_predicts_alike(model, tmp_path):
    model.save(tmp_path / "model.zarr")
    study = tmsk.open_study(tmp_path / "model.zarr")
    assert study.data["runs/curve_0"].dims == ("run", "day", "y", "x")
    assert_allclose(study.data["runs/curve_0"], field(POINTS))
    for again in (study.model, pickle.loads(pickle.dumps(model))):
        xr.testing.assert_allclose(again.predict(NEW)["prediction"], model.predict(NEW)["prediction"])


def test_a_field_is_read_from_columns_in_any_order(model, tmp_path):
    names = column_names("t", axis := model._readout.curves[0].axis)
    assert names[1] == "t[day=2025-01-01&y=3.0&x=1]"
    table = pd.DataFrame(field(NEW).values.reshape(5, -1), columns=names)
    table[sorted(names, key=lambda name: name[::-1])].to_csv(tmp_path / "t.csv", index=False)
    found = read_results(read_table(tmp_path / "t.csv", []), ["t"]).curves["t"]
    assert found.axis.shape == axis.shape
    as_read = xr.DataArray(found.values.reshape(5, 2, 3, 4), [range(5), *(dim.labels for dim in found.axis.dims)])
    assert_allclose(as_read.sel(dim_2=COORDINATES["y"]), field(NEW))
    table.iloc[:, 1:].to_csv(tmp_path / "t.csv", index=False)
    with pytest.raises(tmsk.InputError, match="one column for each combination"):
        read_results(read_table(tmp_path / "t.csv", []), ["t"])


@pytest.mark.slow
@pytest.mark.parametrize("form", ["some coordinates", "table", "errors"])
def test_a_field_is_calibrated_where_it_was_observed(model, form):
    observed = field(np.array([[0.3, 0.6]]))[0].sel(x=[3, 1], y=[0.5, 3.0]).transpose("x", "y", "day")
    error = 0 * observed + 0.05 if form == "errors" else 0.05
    found = model.calibrate(observed.to_dataframe("value").reset_index() if form == "table" else observed, error)
    assert_allclose(found["posterior/x"].mean(("chain", "draw")), [0.3, 0.6], atol=0.01)
    (name,) = found["observed_data"].data_vars
    assert found["observed_data"][name].shape == (2, 2, 2)
    assert_allclose(
        found["posterior_predictive"][name].mean(("chain", "draw")), found["observed_data"][name], atol=0.03
    )


@pytest.mark.parametrize(
    ("observed", "more", "said"),
    [
        (np.ones((4, 3, 2)), {}, r"of the shape \(2, 3, 4\)"),
        (field(NEW)[0].assign_coords(x=np.arange(4) + 0.5), {}, "x = 0.5, but a field is compared"),
        (field(NEW)[0].rename(x="z"), {}, "was simulated over"),
        (field(NEW)[0], {"discrepancy": True}, "runs along a series"),
    ],
)
def test_observations_that_do_not_suit_a_field_are_refused(model, observed, more, said):
    with pytest.raises(tmsk.InputError, match=said):
        model.calibrate(observed, 0.1, **more)


def test_a_mask_stays_in_every_answer():
    is_sea = field(POINTS)["x"] + field(POINTS)["y"] < 5
    masked = tmsk.fit(POINTS, field(POINTS).where(is_sea), space=SPACE)
    found, indices = pickle.loads(pickle.dumps(masked)).predict(NEW), masked.sobol(samples=64)
    xr.testing.assert_allclose(found["prediction"], field(NEW).where(is_sea), atol=0.01)
    for answer in (found["mse"], indices["total"], masked.propagate(samples=64)["std"]):
        assert (answer.notnull() == is_sea).all()
    assert indices["whole_total"].sum() == pytest.approx(1, abs=0.02)


def test_four_dimensions_are_refused():
    with pytest.raises(tmsk.InputError, match="at most 3 dimensions"):
        tmsk.fit(POINTS, np.ones((30, 2, 2, 2, 2)))


def test_a_field_with_its_runs_last_is_told_so():
    with pytest.raises(tmsk.InputError, match=r"first axis must be the 30 runs; got \(4, 5, 30\)"):
        tmsk.fit(POINTS, np.ones((4, 5, 30)))


def test_points_with_their_inputs_first_are_not_taken_for_a_transposed_field():
    x = xr.DataArray(np.zeros((4, 30)), dims=("input", "point"))
    assert as_field(np.ones((30, 4, 5)), x)[0].shape == (30, 20)


def pulse(place):
    return np.exp(-(((np.linspace(0, 1, 200) - place) / 0.015) ** 2))


@pytest.mark.slow
def test_a_moving_pulse_gets_all_the_components_that_it_needs(tmp_path):
    places, new = np.linspace(0, 1, 120)[:, None], RNG.random((100, 1))
    model = tmsk.fit(places, pulse(places))
    found, basis = model.predict(new), model._readout.curves[0].basis
    errors, centred = found["prediction"] - pulse(new), pulse(new) - pulse(places).mean(axis=0)
    assert len(basis) > 2 * MOST_OWN
    assert errors.std() < 0.05 * np.std(centred - centred @ basis[:MOST_OWN].T @ basis[:MOST_OWN])
    assert np.mean(errors**2 < 3.84 * found["mse"]) > 0.9
    model.save(tmp_path / "model.zarr")
    for again in (tmsk.open_study(tmp_path / "model.zarr").model, pickle.loads(pickle.dumps(model))):
        assert_allclose(again.predict(new, noise=True).to_array(), model.predict(new, noise=True).to_array(), atol=1e-6)


@pytest.mark.slow
def test_the_leading_components_show_the_lesser_ones_where_a_front_is(monkeypatch, tmp_path):
    x, new = np.split(np.random.default_rng(1).random((260, 4)), [60])

    def front(x):
        return np.tanh(
            (np.linspace(0, 1, 100) - 0.1 - 0.4 * (x[:, [0]] * x[:, [1]] + abs(x[:, [2]] - x[:, [3]]))) / 0.03
        )

    model = tmsk.fit(x, front(x), space=tmsk.Space.unit(4))
    found = model.predict(new)
    assert np.mean((found["prediction"] - front(new)) ** 2 < 3.84 * found["mse"]) > 0.88
    model.save(tmp_path / "model.zarr")
    for again in (tmsk.open_study(tmp_path / "model.zarr").model, pickle.loads(pickle.dumps(model))):
        assert_allclose(again.predict(new).to_array(), found.to_array(), atol=1e-5)
    step = 1e-5 * np.eye(4)[2]
    ahead, behind = (model.predict(new[:3] + sign * step)["prediction"] for sign in (1, -1))
    assert_allclose(model.gradient(new[:3]).isel(input=2), (ahead - behind) / 2e-5, atol=0.02)
    monkeypatch.setattr(lesser_components, "WORTH_LEADING", 0.0)
    unled = tmsk.fit(x, front(x), space=tmsk.Space.unit(4)).predict(new)
    assert (found["prediction"] - front(new)).std() < 0.9 * (unled["prediction"] - front(new)).std()
