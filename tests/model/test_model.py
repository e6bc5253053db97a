"""`fit` with a given kernel and mean, and `predict`, on every form of input."""

import pickle
import tracemalloc

import dask
import dask.array as da
import dense
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal

import tmsk_dist as tmsk

NAMES = ["rate", "size", "cost"]
SPACE = tmsk.Space([-1, 0.1, 10], [3, 10, 30], NAMES, log=[False, True, False])
DESIGN = tmsk.sparse_grid(SPACE, 20)
KERNEL, MATRIX = dense.random_kernel("laplace", 3, np.random.default_rng(0))
X = SPACE.from_unit(np.random.default_rng(1).random((11, 3)))
Y, NOISE = np.random.default_rng(2).uniform(0.1, 2.0, (2, 20, 2))


def fit(y=Y[:, 0], noise=0.1, design=DESIGN, **options):
    return tmsk.fit(design, y, noise, **{"kernel": KERNEL, "mean": 1.0} | options)


def assert_is_kriging(result, y, noise, mean=1.0, extra=X[:0]):
    points = SPACE.to_unit(np.vstack([DESIGN.points(), extra]))
    prediction, covariance = dense.kriging(MATRIX, points, y, noise, SPACE.to_unit(X), mean)
    assert_allclose(result.prediction, prediction, rtol=1e-8)
    assert_allclose(result.mse, covariance.diagonal(), rtol=1e-8, atol=1e-14)


def assert_same(a, b):
    xr.testing.assert_allclose(a, b, rtol=1e-12, atol=0)


def no_computing():
    return dask.config.set(scheduler=lambda *_, **__: pytest.fail("A lazy array was computed early."))


@pytest.fixture(scope="module")
def model():
    return fit()


@pytest.fixture(scope="module")
def two_outputs():
    return fit(pd.DataFrame(Y, columns=["wait", "profit"]), NOISE)


@pytest.mark.parametrize("noise", [0, 0.3, NOISE[:, 0], NOISE[:, 0] * (np.arange(20) % 2)])
def test_what_is_given_is_used_as_given(noise):
    model = fit(noise=noise)
    result = model.predict(X)
    assert {name: value.sizes for name, value in result.items()} == {"prediction": {"point": 11}, "mse": {"point": 11}}
    assert_is_kriging(result, Y[:, 0], noise)
    assert (model.kernel, model.mean, model.space) == (KERNEL, 1.0, SPACE)


@pytest.mark.parametrize("noise", [0.3, NOISE, NOISE[:, :1], NOISE[0]])
def test_each_output_has_its_own_noise_mean_and_gaps(noise):
    y = Y.copy()
    y[[0, 3, 19], [0, 1, 1]] = np.nan
    result = fit(y, noise, mean=[1.0, -2.0]).predict(X)
    assert result.prediction.dims == result.mse.dims == ("point", "output")
    for k, mean in enumerate([1.0, -2.0]):
        assert_is_kriging(result.sel(output=k), y[:, k], np.broadcast_to(noise, y.shape)[:, k], mean)


def test_flat_noise_goes_with_the_points():
    assert_same(fit(Y, NOISE[:, 0]).predict(X), fit(Y, NOISE[:, :1]).predict(X))


def test_a_single_column_keeps_its_output_dimension():
    assert fit(Y[:, :1]).predict(X).sizes == {"point": 11, "output": 1}


def test_labelled_outputs_keep_their_names(two_outputs):
    y, noise = (xr.DataArray(v.T, {"output": ["wait", "profit"]}, ("output", "point")) for v in (Y, NOISE))
    assert_same(fit(y, noise).predict(X), two_outputs.predict(X))
    assert_is_kriging(two_outputs.predict(X).sel(output="profit"), Y[:, 1], NOISE[:, 1])
    assert two_outputs.mean == {"wait": 1.0, "profit": 1.0}


def test_a_point_without_an_observation_needs_no_noise():
    gaps = np.arange(20) % 4 == 0
    y, noise = np.where(gaps, np.nan, Y[:, 0]), np.where(gaps, np.nan, NOISE[:, 0])
    assert_is_kriging(fit(y, noise).predict(X), y, NOISE[:, 0])
    assert_is_kriging(fit(np.ma.array(Y[:, 0], mask=gaps), noise).predict(X), y, NOISE[:, 0])


def test_later_changes_to_the_arguments_do_not_reach_the_model():
    y, noise, x = Y[:, 0].copy(), NOISE[:, 0].copy(), X[:2].copy()
    model = fit(y, noise, extra=(x, y[:2], 0.1))
    before = model.predict(X)
    assert_array_equal(np.r_[y, noise, x.ravel()], np.r_[Y[:, 0], NOISE[:, 0], X[:2].ravel()])
    y[:], noise[:], x[:] = 0, 0, 0
    xr.testing.assert_identical(model.predict(X), before)


@pytest.mark.parametrize(
    ("x", "noise"),
    [
        (X[:4], [0.2, 0.0, 1.0, 0.5]),
        (X[[0, 1, 0, 0]], [0.2, 0.3, 1.0, 0.5]),
        (X[[0, 1, 0, 0]], [0.2, 0.3, 0.0, 0.5]),
        (DESIGN.points([0, 5, 5, 19]), [0.2, 0.3, 1.0, 0.0]),
        (np.vstack([DESIGN.points([7, 2]), X[[3, 3]]]), [0.2, 0.3, 1.0, 0.5]),
    ],
    ids=["apart", "repeated", "repeated-one-exact", "on-the-grid", "at-a-gap"],
)
def test_extra_points_count_as_further_observations(x, noise):
    y, more = np.where(np.arange(20) == 7, np.nan, Y[:, 0]), [3.0, -1.0, 0.5, 2.0]
    table = pd.DataFrame(x, columns=NAMES)[NAMES[::-1]]
    result = fit(y, NOISE[:, 0], extra=(table, more, noise)).predict(X)
    assert_is_kriging(result, np.r_[y, more], np.r_[NOISE[:, 0], noise], extra=x)


def test_extra_points_may_lack_some_outputs_or_be_none_at_all(model):
    more = np.array([[1.0, np.nan], [np.nan, 2.0], [3.0, 4.0]])
    result = fit(Y, extra=(X[:3], more, 0.1)).predict(X)
    for k in range(2):
        assert_is_kriging(result.sel(output=k), np.r_[Y[:, k], more[:, k]], 0.1, extra=X[:3])
    assert_same(fit(extra=(X[:0], [], 0.1)).predict(X), model.predict(X))


TABLE = pd.DataFrame(X, columns=NAMES)
LABELLED = xr.DataArray(X, {"input": NAMES}, ("point", "input"))
FORMS = {
    "lists": X.tolist(),
    "fortran": np.asfortranarray(X),
    "table": TABLE[["cost", "rate", "size"]].assign(note="unused"),
    "numbered-table": pd.DataFrame(X),
    "dict": {name: TABLE[name].tolist() for name in NAMES[::-1]},
    "labelled": LABELLED.isel(input=[2, 0, 1]),
    "transposed": LABELLED.isel(input=[2, 0, 1]).T,
    "other-dimensions": LABELLED.isel(input=[1, 2, 0]).T.rename(input="factor", point="case"),
    "unlabelled": xr.DataArray(X),
}


@pytest.mark.parametrize("form", FORMS)
def test_inputs_are_matched_by_name(model, form):
    assert_same(model.predict(FORMS[form]), model.predict(X))


def test_a_table_of_integers_is_read_as_numbers(model):
    assert_same(model.predict(pd.DataFrame([[1, 2, 20]], columns=NAMES)), model.predict([[1.0, 2.0, 20.0]]))


def test_the_points_keep_their_labels(model):
    labels = list("abcdefghijk")
    for x in (TABLE.set_axis(labels), LABELLED.assign_coords(point=labels)):
        assert_same(model.predict(x), model.predict(X).assign_coords(point=labels))


@pytest.mark.parametrize("x", [X[0], TABLE.iloc[0, ::-1], TABLE.iloc[0].to_dict(), LABELLED[0, ::-1]])
def test_one_point_gives_one_row(model, x):
    assert_same(model.predict(x), model.predict(X[:1]))


def test_with_one_input_a_flat_array_is_many_points():
    design = tmsk.sparse_grid(tmsk.Space(0, 8), 7)
    x = design.points()[:, 0]
    model = fit(x**2, 0, design, kernel=tmsk.Laplace())
    for form in (x, pd.Series(x), xr.DataArray(x, dims="point")):
        assert_allclose(model.predict(form).prediction, x**2)


def test_no_points_give_an_empty_result(two_outputs):
    assert two_outputs.predict(X[:0]).sizes == {"point": 0, "output": 2}


def test_without_the_mse_none_of_its_work_is_done(model, monkeypatch):
    expected = model.predict(X)[["prediction"]]
    monkeypatch.setattr(type(model._surfaces[0]), "mean_and_mse", lambda *_: pytest.fail("The MSE was computed."))
    assert_same(model.predict(X, mse=False), expected)
    assert_same(model.predict(da.from_array(X, chunks=4), mse=False).compute(), expected)


@pytest.mark.parametrize("chunks", [-1, 1, (4, 3), (5, 2), ((1, 0, 7, 3), (3,)), ((1, 7, 3), (2, 1))])
def test_dask_input_stays_lazy_and_any_chunking_agrees(model, two_outputs, chunks):
    x = da.from_array(X, chunks=chunks)
    for fitted in (model, two_outputs):
        with no_computing():
            plain, labelled = fitted.predict(x), fitted.predict(LABELLED.copy(data=x).isel(input=[2, 0, 1]))
        for result in (plain, labelled):
            assert all(isinstance(value.data, da.Array) for value in result.values())
            assert_same(result.compute(), fitted.predict(X))


@pytest.mark.parametrize("chunks", [(11, 3), (4, 3), (3, 1)])
def test_zarr_input_is_read_only_when_computed(model, chunks, tmp_path):
    x = zarr.create_array(tmp_path / "x.zarr", shape=X.shape, chunks=chunks, dtype=float, fill_value=np.nan)
    result = model.predict(x)
    x[:] = X
    assert_same(result.compute(), model.predict(X))


def test_a_dataarray_opened_from_zarr_stays_lazy(model, tmp_path):
    xr.Dataset({"x": (("point", "input"), X)}).chunk(point=4).to_zarr(tmp_path / "x.zarr", consolidated=False)
    with no_computing():
        result = model.predict(xr.open_zarr(tmp_path / "x.zarr", consolidated=False).x)
    assert result.chunks["point"] == (4, 4, 3)
    assert_same(result.compute(), model.predict(X))


def test_lazy_results_of_two_models_stay_apart_on_a_cluster(client):
    x, models = da.from_array(X, chunks=4), [fit(Y[:, 0]), fit(Y[:, 1])]
    results = dask.compute(*(model.predict(x) for model in models), scheduler=client)
    for result, model in zip(results, models, strict=True):
        assert_same(result, model.predict(X))


@pytest.mark.parametrize("form", [np.asarray, lambda x: da.from_array(x, chunks=4)], ids=["eager", "lazy"])
def test_a_point_outside_is_named_or_moved_to_the_nearest_face(model, form):
    x = X.copy()
    x[9], x[10, 1] = [0, 1, 31], -5
    with pytest.raises(tmsk.InputError, match=r"Point 9, input 'cost': 31.0 is outside the bounds \[10, 30\]"):
        model.predict(form(x)).compute()
    nearest = np.clip(x, SPACE.lower, SPACE.upper)
    assert_same(model.predict(form(x), allow_outside=True).compute(), model.predict(nearest))
    x[5, 0] = np.nan
    with pytest.raises(tmsk.InputError, match="Point 5, input 'rate': nan is not a finite number"):
        model.predict(form(x), allow_outside=True).compute()


@pytest.mark.parametrize("nodes", ["dyadic", "wide"])
@pytest.mark.parametrize(("lower", "upper", "log"), [(0, 1, False), (1, 4, False), (-3, 40, False), (1, 30, True)])
def test_integer_inputs_reproduce_noise_free_data(lower, upper, log, nodes):
    space = tmsk.Space([lower, 0, 2], [upper, 1, 8], integer=[True, False, True], log=[log, False, False])
    design = tmsk.sparse_grid(space, 90, nodes=nodes)
    x = np.vstack([design.points(), space.from_unit(np.random.default_rng(3).random((5, 3)))])
    y = np.sin(x @ [1.0, 2.0, 0.7])
    result = fit(y[:90], 0, design, extra=(x[90:], y[90:], 0)).predict(x)
    assert_allclose(result.prediction, y, rtol=0, atol=1e-9)
    assert_allclose(result.mse, 0, atol=1e-9)


def test_a_pickled_model_predicts_the_same():
    model = fit(Y, NOISE, extra=(X[:2], Y[:2], 0.1))
    expected = model.predict(X)
    xr.testing.assert_identical(pickle.loads(pickle.dumps(model)).predict(X), expected)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"design": DESIGN.points()[None]}, "or be a design from sparse_grid"),
        ({"y": Y[:19]}, r"y must have shape \(20,\) or \(20, outputs\)"),
        ({"y": Y[:, :0]}, "y must have shape"),
        ({"y": Y[:, :, None]}, "y must have shape"),
        ({"y": ["high"] * 20}, "y must be a number"),
        ({"y": np.r_[Y[:19, 0], np.inf]}, "row 19 is infinite"),
        ({"y": np.full(20, np.nan)}, "at least one observation"),
        ({"noise": -0.1}, "finite and at least 0; got -0.1"),
        ({"noise": np.r_[0.1, np.nan, np.ones(18)]}, "got nan at row 1"),
        ({"noise": np.inf}, "finite and at least 0"),
        ({"noise": np.ones(19)}, "one for each of 20 points"),
        ({"mean": np.nan}, "mean must be a finite number"),
        ({"mean": [1.0, 2.0]}, "each of 1 outputs"),
        ({"kernel": 0.5}, "must be a kernel"),
        ({"kernel": "laplas"}, "did you mean 'laplace'"),
        ({"kernel": [tmsk.Laplace()] * 2}, "each of 3 inputs; got 2"),
        ({"extra": (X, Y[:11, 0])}, r"extra must be \(x, y, noise\)"),
        ({"extra": (X, Y[:11, 0], 0.1), "noise": None}, r"extra must be \(x, y\)"),
        ({"extra": (X[:, :2], Y[:11, 0], 0.1)}, "extra's x must have shape"),
        ({"extra": (X + 100, Y[:11, 0], 0.1)}, "outside the bounds"),
        ({"extra": (X, Y[:10, 0], 0.1)}, "extra's y must have shape"),
        ({"extra": (X, Y[:11], 0.1)}, "the 1 outputs of y; got 2"),
        ({"extra": (X, Y[:11, 0], -1)}, "extra's noise is a variance"),
        ({"y": TABLE.reindex(range(20)), "extra": (X, TABLE.add_prefix("other "), 0.1)}, "must have the outputs of y"),
    ],
)
def test_fit_refuses_bad_arguments(arguments, message):
    with pytest.raises(tmsk.InputError, match=message):
        fit(**arguments)


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (X[:, :2], r"shape \(points, 3\)"),
        (X[None], r"shape \(points, 3\)"),
        ([[1, 2, 20], [1, 2]], "regular array"),
        (TABLE.rename(columns={"cost": "costs"}), "lacks 'cost'; did you mean 'costs'"),
        (TABLE[[*NAMES, "size"]], "2 columns named 'size'"),
        (TABLE.assign(cost="dear"), "real numbers"),
        (TABLE.astype("Float64").shift(), "Point 0, input 'rate': nan is not a finite number"),
        ({"rate": [1, 2], "size": [1, 2, 3], "cost": 20}, "the same length"),
        (LABELLED.isel(input=[0, 1]), "lacks 'cost'"),
        (LABELLED.expand_dims("batch"), "Stack the others"),
        (da.ones((4, 2)), r"shape \(points, 3\)"),
        (da.ones((4, 3))[da.ones(4) > 0], "unknown number of rows"),
    ],
    ids=lambda value: value if isinstance(value, str) else type(value).__name__,
)
def test_predict_refuses_bad_points(model, x, message):
    with pytest.raises(tmsk.InputError, match=message):
        model.predict(x)


def test_nothing_is_as_large_as_points_by_points_or_points_by_inputs(model):
    model.predict(X)  # compiles
    n, d, rng = 30_000, 16_675, np.random.default_rng(4)
    y, x = rng.normal(size=n), rng.random((40, d))
    tracemalloc.start()
    try:
        design = tmsk.sparse_grid(tmsk.Space.unit(d), n)
        kernel = tmsk.AnchoredBrownian(1e-4)
        result = fit(y, 1.0, design, kernel=kernel).predict(x)
        entries = tmsk.precision(design, kernel).nnz
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert entries == 3 * n - 2
    assert np.isfinite(result.prediction).all()
    assert (result.mse > 0).all()
    assert peak < n * d / 2  # half of what such an array would take at one byte an entry


def test_labelled_noise_and_extra_values_are_matched_to_the_outputs_by_name():
    rng, design = np.random.default_rng(0), tmsk.sparse_grid(tmsk.Space.unit(2), 9)
    y, y2 = (pd.DataFrame(rng.normal(size=(n, 2)), columns=["a", "b"]) for n in (9, 3))
    noise, x = pd.DataFrame({"a": np.full(9, 0.01), "b": 5.0}), rng.random((3, 2))
    results = [
        tmsk.fit(design, y, noise[order], kernel=tmsk.Laplace(), extra=(x, y2[order], 0.1)).predict(x)
        for order in (["a", "b"], ["b", "a"])
    ]
    xr.testing.assert_identical(*results)
