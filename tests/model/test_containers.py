"""Runs and results as other libraries hold them."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import tmsk_dist as tmsk

X = pd.DataFrame(np.random.default_rng(0).random((20, 2)), columns=["a", "b"])
Y = X["a"] + 3 * X["b"]
SPACE, POINT = tmsk.Space.of({"a": (0, 1), "b": (0, 1)}), {"a": 0.25, "b": 0.5}


def at_point(model, point=POINT):
    return model.predict(point)["prediction"].values[0]


def test_data_arrays_are_matched_by_their_shared_coordinate():
    runs = [f"r{k}" for k in range(20)]
    x = xr.DataArray(X.to_numpy().T, {"setting": ["a", "b"], "run": runs})
    y = xr.DataArray(Y.to_numpy(), {"run": runs})[::-1]
    assert at_point(tmsk.fit(x, y)) == pytest.approx(1.75, abs=1e-3)
    assert at_point(tmsk.fit(X.set_axis(runs), y)) == pytest.approx(1.75, abs=1e-3)
    curve = xr.DataArray([1, 2], {"time": [0, 1]}) * y
    np.testing.assert_allclose(at_point(tmsk.fit(x.T.to_dataset("setting"), curve)), [1.75, 3.5], atol=1e-3)
    with pytest.raises(tmsk.InputError, match="row labels"):
        tmsk.fit(x, y.assign_coords(run=[f"s{k}" for k in range(20)]))


@pytest.mark.parametrize("container", [pl.DataFrame, dict, lambda columns: pd.DataFrame(columns).to_xarray()])
def test_results_keep_their_names(container):
    model = tmsk.fit(pl.from_pandas(X[["b", "a"]]), container({"up": Y.tolist(), "down": (-Y).tolist()}), space=SPACE)
    assert model.outputs == ("up", "down")
    np.testing.assert_allclose(at_point(model), [1.75, -1.75], atol=1e-3)


def test_repeated_names_are_refused():
    with pytest.raises(tmsk.InputError, match="several columns named 'y'"):
        tmsk.fit(X, pd.concat([Y, -Y], axis=1, keys=["y", "y"]))
    with pytest.raises(tmsk.InputError, match="several columns named '1'"):
        tmsk.fit(X.set_axis([1, "1"], axis=1), Y)


def test_the_levels_of_column_names_are_joined():
    y = pd.concat([Y, -Y], axis=1, keys=[("wait", "mean"), ("wait", "max")])
    assert tmsk.fit(X, y).outputs == ("wait_mean", "wait_max")


def test_columns_named_by_numbers_are_matched_by_them():
    model = tmsk.fit(X.set_axis([3, 7], axis=1), Y)
    assert at_point(model, pd.DataFrame({7: [0.5], 3: [0.25]})) == pytest.approx(1.75, abs=1e-3)


@pytest.mark.parametrize("unit", ["s", "ms", "ns"])
@pytest.mark.parametrize("container", [pd.Series, np.asarray, pd.Series.to_frame, xr.DataArray])
def test_a_duration_is_in_seconds_and_nat_is_a_gap(unit, container):
    y = pd.to_timedelta(np.rint(1e4 * Y), "s").astype(f"m8[{unit}]").mask(X.index == 3)
    assert at_point(tmsk.fit(X, container(y))) == pytest.approx(17500, abs=20)


def test_dates_as_results_are_refused():
    with pytest.raises(tmsk.InputError, match="subtract a start"):
        tmsk.fit(X, pd.Series(pd.date_range("2030", periods=20)))


@pytest.mark.parametrize("kind", [object, "category"])
@pytest.mark.parametrize("columns", [[0, 1, 2], [5, 3, 4], ["a", "b", "c"]])
def test_the_estimator_reads_columns_of_any_type(kind, columns):
    x = X.assign(c=["on", "off"] * 10).set_axis(columns, axis=1).astype(kind)
    y = Y + np.resize([1, 0], 20)
    np.testing.assert_allclose(tmsk.Regressor().fit(x, y).predict(x), y, atol=0.01)


def test_the_estimator_matches_a_polars_frame_with_its_space():
    x = pl.from_pandas(X[["b", "a"]])
    estimator = tmsk.Regressor(space=SPACE).fit(x, Y)
    np.testing.assert_allclose(estimator.predict(x), Y, atol=0.01)
    assert at_point(estimator.model_) == pytest.approx(1.75, abs=1e-3)


def test_the_estimator_matches_a_data_array_by_its_coordinate():
    x = xr.DataArray(X.to_numpy(), {"input": ["a", "b"]}, ("run", "input"))
    np.testing.assert_allclose(tmsk.Regressor().fit(x, Y).predict(x[:, ::-1]), Y, atol=0.01)


@pytest.mark.slow
def test_the_regressor_has_a_curves_values_after_the_numbers(tmp_path):
    def simulator(a, b):
        return {"level": np.array([a, 2 * a, 3 * a]), "cost": b}

    model = tmsk.run(simulator, inputs=SPACE, runs=40, workers=1, store=tmp_path / "study").model
    mean, deviation = model.regressor().predict([[0.25, 0.5]], return_std=True)
    np.testing.assert_allclose(mean, [[0.5, 0.25, 0.5, 0.75]], atol=0.01)
    assert deviation.shape == model.regressor().predict([[0.25, 0.5]], return_cov=True)[1].shape[1:] == (1, 4)


def test_repeated_words_among_numbers_are_choices():
    x = X.assign(mode=pd.Series(["auto", 0, 1, 0] * 5, dtype=object))
    model = tmsk.fit(x, Y + np.resize([5, 0, 2, 0], 20))
    for label, effect in (("auto", 5), (0, 0), (1, 2)):
        assert at_point(model, POINT | {"mode": label}) == pytest.approx(1.75 + effect, abs=0.05)
