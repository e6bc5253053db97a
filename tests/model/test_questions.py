"""Slices, gradients, intervals, covariances, samples, the best point and the scikit-learn adapter."""

import dask.array as da
import dense
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.inspection import partial_dependence, permutation_importance

import tmsk_dist as tmsk

SPACE = tmsk.Space([-2, 1, 0], [2, 100, 10], ["a", "rate", "c"], log=[False, True, False])
DESIGN = tmsk.sparse_grid(SPACE, 200, nodes="wide")
X = SPACE.from_unit(np.random.default_rng(1).uniform(0.01, 0.99, (30, 3)))


def bowl(x):
    return (x[:, 0] - 0.7 + 0.1 * x[:, 2]) ** 2 + (np.log10(x[:, 1]) - 1.3) ** 2 + 0.05 * (x[:, 2] - 3) ** 2


@pytest.fixture(scope="module", params=["laplace", "anchored-brownian", "smooth"])
def model(request):
    extra = SPACE.from_unit(np.random.default_rng(0).random((40, 3)))
    return tmsk.fit(DESIGN, bowl(DESIGN.points()), 1e-6, kernel=request.param, extra=(extra, bowl(extra), 1e-6))


@pytest.fixture(scope="module")
def two():
    y = pd.DataFrame({"cost": bowl(DESIGN.points()), "size": DESIGN.points()[:, 2]})
    return tmsk.fit(DESIGN, y, 1e-4, kernel=tmsk.Laplace(0.5, 10.0))


def mean(model, x):
    return model.predict(x, mse=False)["prediction"].values


def test_gradients_match_finite_differences(model):
    size = 1e-5 if hasattr(model.kernel, "parameters") else 1e-3  # a dense fit's predictions have fewer digits
    steps = size * np.eye(3)
    expected = np.column_stack([(mean(model, X + step) - mean(model, X - step)) / (2 * size) for step in steps])
    found = model.gradient(X)
    assert (found.dims, found["input"].values.tolist()) == (("point", "input"), ["a", "rate", "c"])
    assert_allclose(found, expected, rtol=1e-4, atol=1e-4)
    lazy = model.gradient(da.from_array(X, chunks=(7, 3)))
    assert isinstance(lazy.data, da.Array)
    assert_allclose(lazy, found, atol=1e-6)


def test_the_gradient_at_a_kink_on_a_bound_and_outside():
    design = tmsk.sparse_grid(tmsk.Space(0, 4), 3)
    model = tmsk.fit(design, [0.0, 1.0, 3.0], 0.0, kernel=tmsk.AnchoredBrownian(), trend="linear")
    left, right = model.gradient([1.5, 2.5]).values.ravel()
    assert_allclose([left, right], [-1, 3], rtol=1e-6)
    assert_allclose(model.gradient([2.0, 0.0, 4.0]).values.ravel(), [1.0, 1.0, 1.0], rtol=1e-6)
    assert model.gradient([5.0], allow_outside=True).item() == 0
    with pytest.raises(tmsk.InputError, match="outside the bounds"):
        model.gradient([5.0])


def test_intervals_covariances_and_samples_match_dense_kriging():
    rng = np.random.default_rng(2)
    design, (kernel, matrix) = tmsk.sparse_grid(SPACE, 30), dense.random_kernel("laplace", 3, rng)
    y, x = rng.normal(size=35), X[[0, 1, 2, 3, 3]]
    model = tmsk.fit(design, y[:30], 0.1, kernel=kernel, extra=(X[-5:], y[30:], 0.1))
    points = SPACE.to_unit(np.vstack([design.points(), X[-5:]]))
    expected, covariance = dense.kriging(matrix, points, y, 0.1, SPACE.to_unit(x))
    assert_allclose(model.covariance(x), covariance, rtol=1e-8)
    assert_allclose(model.covariance(x[:2], x), covariance[:2], rtol=1e-8)
    found, spread = model.interval(x, 0.9), np.sqrt(covariance.diagonal())
    assert_allclose([found["lower"], found["upper"]], expected + 1.6448536270 * np.outer([-1, 1], spread), rtol=1e-8)

    draws = model.sample(x, 100_000, seed=3)
    assert draws.dims == ("sample", "point")
    assert_allclose((draws.mean("sample") - expected) / spread, 0, atol=0.015)
    assert_allclose((np.cov(draws.T) - covariance) / np.outer(spread, spread), 0, atol=0.02)
    assert_allclose(draws[:, 3], draws[:, 4], atol=1e-6)
    assert_allclose(model.sample(x, 5, seed=3), draws[:5])
    assert not np.allclose(model.sample(x, 5, seed=4), draws[:5])


def test_a_slice_is_a_labelled_grid_of_predictions(two):
    found = two.slice("rate", "a", at={"c": 1.0}, size=5)
    assert found["mse"].dims == ("rate", "a", "output")
    assert_allclose(found["rate"], [1, 10**0.5, 10, 10**1.5, 100])
    xr.testing.assert_allclose(
        found.sel(a=-1.0, rate=100.0, drop=True), two.predict([[-1.0, 100.0, 1.0]]).squeeze("point")
    )
    assert_allclose(two.slice("c", size=3, mse=False)["prediction"][2], mean(two, [[0.0, 10.0, 10.0]])[0])


@pytest.mark.parametrize("goal", ["min", "max"])
def test_no_point_is_better_than_the_best(model, goal):
    sign, cloud = 1 if goal == "min" else -1, SPACE.from_unit(np.random.default_rng(3).random((20_000, 3)))
    found = model.best(goal)
    assert sign * found["prediction"] <= (sign * mean(model, np.vstack([cloud, DESIGN.points()]))).min()
    assert_allclose(found["mse"], model.predict(found["x"])["mse"])
    if goal == "min":
        assert_allclose(found["x"], [0.4, 10**1.3, 3], rtol=0.3, atol=0.3)

    cloud[:, 2] = 7.3
    held = model.best(goal, fixed={"c": 7.3})
    assert held["x"].sel(input="c") == 7.3
    assert sign * found["prediction"] <= sign * held["prediction"]
    values = sign * mean(model, np.vstack([held["x"], cloud]))  # in one call, so that a plateau's points round alike
    assert values[0] == values.min()
    assert held["prediction"] == model.predict(held["x"])["prediction"].item()


def test_the_best_design_point_is_one_that_has_a_result(two):
    y = bowl(DESIGN.points())
    first, second = np.argsort(y)[:2]
    assert_allclose(two.best("min", output="cost", among="design")["x"], DESIGN.points(int(first)))
    y[first] = np.nan
    found = tmsk.fit(DESIGN, y, 0.0, kernel=tmsk.Laplace()).best("min", among="design")
    assert_allclose(found["x"], DESIGN.points(int(second)))
    assert_allclose([found["prediction"], found["mse"]], [y[second], 0], atol=1e-9)


def test_the_best_of_many_inputs_and_of_integer_ones():
    space = tmsk.Space(np.zeros(400), 10, integer=np.arange(400) < 3)
    design, signs = tmsk.sparse_grid(space, level=2, nodes="wide"), np.random.default_rng(0).choice([-1, 1], 400)
    found = tmsk.fit(design, design.points() @ signs, 0.0).best("max")["x"].values
    assert (found[:3] == 10 * (signs[:3] > 0)).all()
    assert_allclose(found, 10 * (signs > 0), atol=0.51)


def test_the_regressor_serves_scikit_learns_tools(two):
    model = tmsk.fit(DESIGN, DESIGN.points()[:, 0], 1e-6)
    regressor, table = clone(model.regressor()).fit(X, X[:, 1]), pd.DataFrame(X, columns=SPACE.names)
    prediction, deviation = regressor.predict(table[["c", "a", "rate"]], return_std=True)
    assert_allclose([prediction, deviation**2], model.predict(X).to_dataarray())
    assert_allclose(regressor.predict(X, return_cov=True)[1].diagonal(), deviation**2, rtol=1e-5)
    assert regressor.score(X, X[:, 0]) > 0.99
    importance = permutation_importance(regressor, table, X[:, 0], random_state=0).importances_mean
    assert importance[0] > 100 * abs(importance[1:]).max()
    curve = partial_dependence(regressor, X, [0], grid_resolution=5)
    assert_allclose(curve["average"][0], curve["grid_values"][0], atol=0.05)
    assert two.regressor().predict(X).shape == (30, 2)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda model: model.slice("rte"), "did you mean 'rate'"),
        (lambda model: model.slice("a", "rate", "c"), "one or two inputs' names; got 3"),
        (lambda model: model.slice("a", at={"a": 0}), "each input once"),
        (lambda model: model.slice("a", at={"c": 11}), r"slice.at.c: 11.0 is outside the bounds \[0, 10\]"),
        (lambda model: model.slice("a", at={"c": np.nan}), "not a finite number"),
        (lambda model: model.slice("a", size=1), "size must be a whole number of at least 2"),
        (lambda model: model.interval(X, 95), "between 0 and 1, such as 0.95; got 95"),
        (lambda model: model.sample(X, 0), "count must be"),
        (lambda model: model.sample(np.broadcast_to(X[0], (10**7, 3))), "ask for fewer points"),
        (lambda model: model.best("max"), "output must name one of the outputs.*cost, size"),
        (lambda model: model.best("maximum", output="cost"), "goal must be 'min' or 'max'"),
        (lambda model: model.best("max", output="cost", fixed={"c": 1}, among="design"), "cannot go with"),
        (lambda model: model.effects(["d"]), "names the input 'd'"),
        (lambda model: model.sobol(samples=0), "samples must be"),
    ],
)
def test_a_bad_question_is_refused(two, ask, message):
    with pytest.raises(tmsk.InputError, match=message):
        ask(two)
