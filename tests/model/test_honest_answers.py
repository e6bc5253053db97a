"""Cases where a fit could be sure of a wrong answer."""

import io
import itertools
import logging
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from studies import command

import tmsk_dist as tmsk

SQUARE = {"a": (0, 1), "b": (0, 1)}


def uniform(count, d, seed=0):
    return np.random.default_rng(seed).random((count, d))


def mean_at(model, x, **options):
    return model.predict(x, **options)["prediction"].values


@pytest.mark.parametrize(("sign", "shift"), [(1, 0), (1, 5), (-1, 0), (-1, 1)])
def test_runs_that_come_near_a_value_make_it_no_bound(sign, shift):
    x = uniform(80, 2, seed=2)
    x = x[x.sum(axis=1) < 1.85]
    model = tmsk.fit(x, sign * (x.sum(axis=1) - 1.85) * 0.5 + shift, space=SQUARE)
    chance = model.propagate(above=shift)["exceedance"].item()
    assert (chance if sign > 0 else 1 - chance) == pytest.approx(0.01125, abs=1e-3)


@pytest.mark.parametrize("shift", [0.0, 7.0])
def test_a_value_that_runs_lie_on_is_a_bound_as_sure_as_their_number(shift):
    x = uniform(60, 2)
    model = tmsk.fit(x, shift - np.maximum(x.sum(axis=1) - 1, 0.0), space=SQUARE)
    assert model.interval(uniform(200, 2, 1))["upper"].max() == shift
    beyond = model.propagate(above=shift + 0.1)
    assert beyond["exceedance"] == 0
    assert beyond["exceedance_error"] >= 1 / 62


def test_beyond_the_data_it_extrapolates_with_a_growing_error():
    a = np.linspace(0, 10, 20)
    model, x = tmsk.fit(pd.DataFrame({"a": a}), 3 * a), np.array([[-2], [10], [10.01], [12], [14.9]])
    found = model.interval(x)
    np.testing.assert_allclose(found["prediction"], 3 * x[:, 0], atol=0.01)
    assert (np.diff(found["mse"][1:]) > 0).all()
    np.testing.assert_allclose(model.gradient(x), 3, atol=0.01)
    np.testing.assert_allclose(np.diag(model.covariance(x)), found["mse"], rtol=1e-6, atol=1e-10)
    assert mean_at(model, [[40]], allow_outside=True) == pytest.approx(120, abs=0.1)
    assert tmsk.Regressor().fit(a[:, None], 3 * a).predict([[14.9]]) == pytest.approx(44.7, abs=0.01)
    with pytest.raises(tmsk.InputError, match="outside"):
        model.predict([[40]])


@pytest.mark.parametrize("function", [np.square, np.exp, lambda a: np.sin(3 * a), np.sqrt])
def test_intervals_beyond_the_data_hold_a_curved_truth(function):
    a, beyond = np.linspace(0.5, 2, 20), np.array([2.05, 2.3, 2.7])
    found = tmsk.fit(a, function(a)).interval(beyond)
    assert ((found["lower"] < function(beyond)) & (function(beyond) < found["upper"])).all()


def test_a_model_of_logarithms_extrapolates_in_them():
    a = np.linspace(0, 10, 40)
    model = tmsk.fit(a, np.exp(a / 2), transform="log")
    assert mean_at(model, [12.0]) == pytest.approx(np.exp(6), rel=1e-3)
    assert model.gradient([12.0]).item() == pytest.approx(np.exp(6) / 2, rel=1e-2)


def test_a_given_mean_is_in_the_users_units_under_a_transform():
    x = uniform(20, 1)
    assert tmsk.fit(x, 1 + x[:, 0], transform="log", mean=2.0).mean == pytest.approx(2, rel=0.01)
    with pytest.raises(tmsk.InputError, match="mean must be between 0 and inf"):
        tmsk.fit(x, 1 + x[:, 0], transform="log", mean=-2.0)


def test_a_tail_beyond_a_distributions_cut_is_extrapolated():
    a = stats.norm.ppf(np.linspace(1e-5, 1 - 1e-5, 30))
    found = tmsk.fit(a, 2 * a, space={"a": stats.norm()}).interval([5.5])
    assert found["lower"] < 11 < found["upper"]
    assert abs(found["prediction"] - 11) < 0.2


@pytest.mark.parametrize(("levels", "d"), [((-1, 1), 4), ((-1, 1), 3), ((-1, 1), 5), ((-1, 0, 1), 3)])
def test_a_factorial_gives_the_lowest_polynomial_between_its_levels(levels, d, tmp_path):
    def truth(x):
        return 10 + x @ [5, 2, 3, 1, 4][:d] + (d > 4) * x[:, 0] * x[:, 1] + (len(levels) > 2) * x[:, 0] ** 2

    x, new = np.array(list(itertools.product(levels, repeat=d)), float), np.full((1, d), 0.5)
    model = tmsk.fit(x, truth(x))
    model.save(tmp_path / "model")
    for one in (model, tmsk.open_model(tmp_path / "model")):
        assert mean_at(one, new) == pytest.approx(truth(new), abs=1e-3)
    step = 1e-4 * np.eye(d)
    np.testing.assert_allclose(model.gradient(new)[0], (truth(new + step) - truth(new - step)) / 2e-4, atol=1e-2)
    assert ("two values" in model.validation["warning"].item()) == (len(levels) == 2)


@pytest.mark.slow
@pytest.mark.parametrize("correlation", [0.999, -0.9999])
def test_the_difference_of_strongly_correlated_inputs_is_learnt(correlation):
    space = tmsk.Space.of({"a": stats.norm(), "b": stats.norm()}, correlation={("a", "b"): correlation})
    x = np.random.default_rng(0).multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], 50)
    gap, variance = x[:, 0] - np.sign(correlation) * x[:, 1], 2 - 2 * abs(correlation)
    found = tmsk.fit(x, np.column_stack([gap, gap**2]), space=space).propagate()
    np.testing.assert_allclose(found["std"], [variance**0.5, 2**0.5 * variance], rtol=0.02)


@pytest.mark.parametrize("transform", ["log", "logit"])
def test_quantiles_and_draws_pass_through_the_transform(transform):
    x, new = uniform(60, 3), uniform(100, 3, 1)
    odds = np.exp(6 * x[:, 0] - 3 + 2 * np.random.default_rng(1).standard_normal(60))
    model = tmsk.fit(
        x, odds if transform == "log" else odds / (1 + odds), transform=transform, space=tmsk.Space.unit(3)
    )
    found, draws = model.interval(new), model.sample(new, 2000)
    assert (found["lower"] > 0).all()
    assert (draws > 0).all()
    assert transform == "log" or (draws < 1).all()
    assert ((draws < found["lower"]) | (draws > found["upper"])).mean() == pytest.approx(0.05, abs=0.015)


@pytest.mark.parametrize("kernel", [None, "network", "laplace"])
@pytest.mark.parametrize("kind", ["single precision", "clusters", "differences"])
def test_near_neighbours_are_left_out_together(kind, kernel):
    rng, base = np.random.default_rng(0), uniform(30, 3)
    copies = {
        "single precision": [base.astype(np.float32)],
        "clusters": [base + 1e-4 * rng.standard_normal(base.shape) for _ in range(3)],
        "differences": [base + 1e-5 * step for step in np.eye(3)],
    }
    x = np.vstack([base, *copies[kind]])
    validation = tmsk.fit(x, np.sin(200 * x @ [1.0, 1.3, 1.7]), kernel=kernel).validation
    assert validation["r2"] < 0.3


def test_near_neighbours_do_not_hide_a_good_fit():
    x = np.vstack([uniform(40, 2), uniform(40, 2).astype(np.float32)])
    assert tmsk.fit(x, np.sin(3 * x[:, 0]) + x[:, 1]).validation["r2"] > 0.999


@pytest.mark.parametrize("is_declared", [False, True])
@pytest.mark.parametrize("labels", [["poly", "linear"], ["poly", "linear", "rbf"], [2, 1]])
def test_rows_are_used_where_a_choice_makes_an_input_inactive(labels, is_declared, tmp_path):
    a, degree = uniform(90, 2).T
    kind = np.resize(np.array(labels, object), 90)
    x = pd.DataFrame({"kind": kind, "a": a, "degree": np.where(kind == labels[1], np.nan, degree)})
    space = {"kind": labels, "a": (0, 1), "degree": (0, 1)} if is_declared else None
    model = tmsk.fit(x, np.where(kind == labels[1], a - 5, a + degree), space=space)
    model.save(tmp_path / "model")
    new = {"kind": [labels[1]] * 3 + [labels[0]], "a": [0.5] * 4, "degree": [np.nan, 0.1, 0.9, 0.9]}
    for one in (model, tmsk.open_model(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        np.testing.assert_allclose(mean_at(one, new), [-4.5, -4.5, -4.5, 1.4], atol=0.03)
    assert model.gradient(new).sel(input="degree").round(1).values.tolist() == [0, 0, 0, 1]
    with pytest.raises(tmsk.InputError, match="not a finite number"):
        model.predict({"kind": labels[0], "a": 0.5, "degree": np.nan})


@pytest.mark.slow
@pytest.mark.parametrize("gaps", ["stopped", "started late", "at random", "an empty end"])
def test_the_values_of_a_curve_with_gaps_are_used(gaps, caplog):
    x, time = uniform(80, 2), np.linspace(0, 2, 21)
    y = x[:, [0]] * time + 0.1 * x[:, [1]] * time * (time - 1)
    is_gap = {
        "stopped": (x[:, [0]] > 0.75) & (time > 1 + x[:, [1]] / 2),
        "started late": (x[:, [0]] > 0.75) & (time < 0.5),
        "at random": uniform(80, 21, 1) < 0.1,
        "an empty end": np.tile(time > 1.9, (80, 1)),
    }[gaps]
    with caplog.at_level(logging.WARNING):
        model = tmsk.fit(x, xr.DataArray(np.where(is_gap, np.nan, y), {"time": time}, ("run", "time")), space=SQUARE)
    assert "lack values" in caplog.text
    assert "left out" not in caplog.text
    assert model.propagate(above=0.75)["exceedance"].sel(time=1.0) == pytest.approx(0.25, abs=0.01)
    found = model.interval(x)
    assert abs(found["prediction"].values - y)[~is_gap].max() < 0.02
    assert ((found["lower"] - 1e-6 <= y) & (y <= found["upper"] + 1e-6)).values[is_gap].mean() > 0.8


@pytest.mark.parametrize("marker", [-1.0, 0.0, 2.0, -999.0])
@pytest.mark.parametrize("is_curve", [False, True])
def test_a_value_that_many_runs_share_apart_from_the_rest_is_named(marker, is_curve):
    x = uniform(60, 2)
    y = np.where(x[:, [1]] > 0.85, marker, 0.4 + 0.5 * x[:, [0]] * np.linspace(1, 0.5, 4))
    model = tmsk.fit(x, xr.DataArray(y, dims=("run", "time")) if is_curve else y[:, 0])
    assert f"gave exactly {marker:g}" in model.validation["warning"].item()


def test_a_choice_without_runs_is_named():
    x = pd.DataFrame({"a": uniform(30, 1)[:, 0], "policy": ["fifo", "lifo"] * 15})
    model = tmsk.fit(x, x["a"], space={"a": (0, 1), "policy": ["fifo", "lifo", "random"]})
    assert "No run has policy = 'random'" in model.validation["warning"].item()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_sum_of_whole_inputs_has_its_exact_indices(seed):
    rng = np.random.default_rng(seed)
    x = pd.DataFrame(
        {"agents": rng.integers(3, 10, 150), "specialists": rng.integers(2, 7, 150), "rate": rng.random(150)}
    )
    space = {"agents": range(3, 10), "specialists": range(2, 7), "rate": (0, 1)}
    found = tmsk.fit(x, 100 * x["agents"] + 170 * x["specialists"], space=space).sobol()
    np.testing.assert_allclose(found["total"], [0.409, 0.591, 0], atol=0.01)


@pytest.mark.parametrize("size", [1e-200, 1e200])
def test_outputs_whose_variance_is_no_number_are_refused(size):
    x, design = uniform(20, 2), tmsk.sparse_grid(tmsk.Space.unit(2), 17)
    curve = xr.DataArray(size * x, dims=("run", "time"))
    for given in ((x, size * x[:, 0]), (x, curve), (design, size * design.points()[:, 0])):
        with pytest.raises(tmsk.InputError, match="change its unit"):
            tmsk.fit(*given)


@pytest.mark.slow
@pytest.mark.parametrize("size", [1e-130, 1e130])
def test_huge_and_tiny_outputs_give_the_same_answers(size):
    x = uniform(40, 2)
    y = x @ [1, 2] + 0.05 * np.random.default_rng(1).standard_normal(40)
    plain, scaled = (tmsk.fit(x, factor * y, space=SQUARE) for factor in (1, size))
    np.testing.assert_allclose(scaled.sobol()["total"], plain.sobol()["total"], atol=1e-3)
    assert scaled.validation["r2"] == pytest.approx(plain.validation["r2"].item(), abs=1e-3)
    ours, theirs = (model.propagate(noise=True) for model in (scaled, plain))
    assert ours["std_error"] / size == pytest.approx(theirs["std_error"].item(), rel=0.2)


def test_a_network_takes_no_given_mean():
    with pytest.raises(tmsk.InputError, match="leave out mean"):
        tmsk.fit(uniform(20, 2), uniform(20, 1), kernel="network", mean=0.0)


def test_the_command_uses_rows_with_an_inactive_input(tmp_path):
    a, degree = uniform(60, 2).T
    kind = np.resize(["poly", "linear"], 60)
    runs = {"kind": kind, "a": a, "degree": np.where(kind == "poly", degree, np.nan)}
    pd.DataFrame(runs | {"y": np.where(kind == "poly", a + degree, a - 5)}).to_csv(tmp_path / "runs.csv", index=False)
    (tmp_path / "new.csv").write_text("kind,a,degree\nlinear,0.5,\nlinear,0.5,0.9\n")
    assert command("fit", tmp_path / "runs.csv", "--store", tmp_path / "store")[0] == 0
    code, out, err = command("predict", tmp_path / "store", tmp_path / "new.csv")
    assert code == 0, err
    np.testing.assert_allclose(pd.read_csv(io.StringIO(out))["prediction"], -4.5, atol=0.03)


@pytest.mark.parametrize("is_reversed", [False, True])
def test_a_curve_that_stops_at_a_cut_off_is_right_where_it_has_values(is_reversed):
    def discharge(x):
        charge = np.clip(1 - np.linspace(0, 1, 40) / (0.6 + 0.5 * x[:, :1]), 1e-9, None)
        voltage = 3.4 + 0.7 * charge - 0.15 * x[:, 1:] - 0.02 / charge
        return np.where(voltage > 2.5, voltage, np.nan)[:, :: -1 if is_reversed else 1]

    x, new = uniform(60, 2), uniform(200, 2, 1)
    model = tmsk.fit(x, xr.DataArray(discharge(x), dims=("run", "time")), space=SQUARE, kernel="smooth")
    errors, spread = mean_at(model, new) - discharge(new), np.sqrt(np.nanvar(discharge(new), axis=0).mean())
    assert np.sqrt(np.nanmean(errors**2)) < 0.15 * spread
    assert model.validation["constant_rmse"].item() < 10 * spread
