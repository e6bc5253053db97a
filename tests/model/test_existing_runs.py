"""`fit(x, y)`: runs at any points, as users hold them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import tmsk_dist as tmsk

NEW = np.random.default_rng(9).uniform(0.05, 0.95, (200, 2))


def truth(x):
    return np.sin(3 * x[:, 0]) - 2 * x[:, 1] ** 2


def sample(n=80, noise=0.0, d=2):
    rng = np.random.default_rng(0)
    x = rng.random((n, d))
    return x, truth(x) + noise * rng.normal(size=n)


def error(model, new=NEW, expected=None):
    return float(
        np.sqrt(np.mean((model.predict(new).prediction - (truth(NEW) if expected is None else expected)) ** 2))
    )


def table():
    x, y = sample()
    return pd.DataFrame(x, columns=["rate", "size"]), pd.Series(y)


@pytest.fixture(scope="module")
def blend():
    return tmsk.fit(*sample(320, 0.02, 3))


def test_the_validation_is_from_rows_that_the_fit_did_not_see():
    model = tmsk.fit(*sample(150, 0.1))
    found = model.validation
    assert error(model) < 0.05
    assert 0.08 < found.rmse < 0.14  # with no repeats, noise cannot be told from error
    assert_allclose(found.r2, 1 - (found.rmse / found.constant_rmse) ** 2)
    assert 0.88 < found.coverage <= 1
    assert_allclose(model.predict(NEW, noise=True).noise.mean(), 0.01, rtol=0.35)


def test_pure_noise_is_not_taken_for_a_surface_and_every_answer_says_so():
    rng = np.random.default_rng(0)
    model = tmsk.fit(rng.random((60, 2)), rng.normal(size=60))
    assert model.validation.r2 < 0.1
    for answer in (model.predict(NEW), model.sobol(), model.gradient(NEW), model.best("min")):
        assert "constant" in answer.attrs["warning"]


def test_equal_rows_are_replications():
    rng = np.random.default_rng(1)
    x = np.repeat(rng.random((60, 2)), 8, axis=0)
    model = tmsk.fit(x, truth(x) + (0.02 + 0.3 * x[:, 0]) * rng.normal(size=480))
    noise = model.predict([[0.15, 0.5], [0.85, 0.5]], noise=True).noise
    assert error(model) < 0.04
    assert_allclose(np.sqrt(noise), [0.065, 0.275], rtol=0.35)


def test_rows_with_gaps_are_left_out_and_counted(caplog):
    x, y = table()
    whole = tmsk.fit(x[5:], y[5:], kernel="warped")
    x.iloc[:2, 0], y.iloc[2:4], y.iloc[4] = np.nan, np.nan, np.inf
    xr.testing.assert_allclose(tmsk.fit(x, y, kernel="warped").predict(NEW), whole.predict(NEW), atol=2e-3)
    assert "2 of 80 rows have a gap" in caplog.text
    assert "3 of 80 rows have no finite result" in caplog.text


def test_an_output_with_gaps_leaves_the_others_their_rows():
    x, y = table()
    model = tmsk.fit(x, pd.DataFrame({"cost": y, "wait": (-y).where(y.index >= 20)}))
    found = model.predict(x).prediction
    assert_allclose(found.sel(output="cost"), y, atol=1e-3)
    assert_allclose(found.sel(output="wait"), -y, atol=0.05)


def test_a_constant_column_is_held_fixed_and_one_of_names_is_no_input(caplog):
    x, y = table()
    x = x.assign(version=3.0, case=[f"case {k}" for k in range(80)])
    model = tmsk.fit(x, y)
    assert model.space.names == ("rate", "size", "version")
    assert_allclose(model.predict(x).prediction, y, atol=1e-3)
    assert model.sobol().total.sel(input="version") == 0
    assert "'case' names its rows" in caplog.text
    assert "held fixed" in caplog.text
    with pytest.raises(tmsk.InputError, match="version"):
        model.predict(x.assign(version=4.0))


def test_a_column_of_a_few_labels_is_an_input(tmp_path):
    (x, y), effects = table(), {"fifo": 0.0, "lifo": 5.0, "edd": 1.0}
    x["policy"] = np.resize(list(effects), 80)
    tmsk.fit(x, y + x.policy.map(effects)).save(tmp_path / "m.zarr")
    model = tmsk.open_model(tmp_path / "m.zarr")
    new = pd.DataFrame({"policy": list(effects), "size": 0.5, "rate": 0.5})
    assert_allclose(model.predict(new).prediction, np.sin(1.5) - 0.5 + np.array([0, 5, 1]), atol=0.1)
    with pytest.raises(tmsk.InputError, match="spt"):
        model.predict(new.assign(policy="spt"))


def test_labelled_rows_are_matched_by_label():
    x, y = table()
    noise = pd.Series(np.geomspace(1e-4, 1, 80))
    expected = tmsk.fit(x, y, noise, kernel="warped").predict(NEW)
    xr.testing.assert_equal(tmsk.fit(x, y[::-1], noise.sample(frac=1), kernel="warped").predict(NEW), expected)
    with pytest.raises(tmsk.InputError, match="row labels"):
        tmsk.fit(x.set_axis(range(5, 85)), y.set_axis(range(9, 89)))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"y": np.zeros(3)}, "a row for each point"),
        ({"y": np.full(80, np.nan)}, "no row"),
        ({"space": tmsk.Space([0, 0], [0.5, 1])}, "outside"),
        ({"transform": "lg"}, "log"),
        ({"transform": "log"}, "0 or more"),
        ({"noise": -1.0}, "at least 0"),
        ({"design": pd.DataFrame({"rate": ["0.5"] * 79 + ["0,7x"]})}, "row 80"),
    ],
)
def test_bad_input_is_refused(change, words):
    with pytest.raises(tmsk.InputError, match=words):
        tmsk.fit(**dict(zip(("design", "y"), sample(), strict=True)) | change)


@pytest.mark.parametrize("rows", [1, 2, 4])
def test_a_handful_of_rows_is_never_certain(rows):
    found = tmsk.fit(*sample(rows), space=tmsk.Space.unit(2)).predict(NEW)
    assert f"only {rows} point" in found.attrs["warning"]
    assert found.mse.median() > 1e-3


@pytest.mark.slow
def test_a_skewed_output_stays_positive_and_is_predicted_as_its_mean():
    rng = np.random.default_rng(2)
    x = rng.random((280, 2))
    model = tmsk.fit(x, np.exp(4 * x[:, 0] - 2 * x[:, 1] + 0.7 * rng.normal(size=280)))
    mean, found = np.exp(4 * NEW[:, 0] - 2 * NEW[:, 1] + 0.245), model.predict(NEW, noise=True)
    assert found.prediction.min() > 0
    assert_allclose(np.mean(found.prediction / mean), 1, atol=0.1)  # the median would give 0.78
    assert 0.5 < np.median(found.noise / (mean**2 * np.expm1(0.49))) < 2


def test_a_flag_is_predicted_as_a_probability():
    rng = np.random.default_rng(3)
    x = rng.random((280, 2))
    model = tmsk.fit(x, rng.random(280) < 1 / (1 + np.exp(6 - 12 * x[:, 0])))
    found, interval = model.predict(NEW, noise=True), model.interval(NEW)
    assert error(model, expected=1 / (1 + np.exp(6 - 12 * NEW[:, 0]))) < 0.08
    assert 0 <= interval.lower.min() < interval.upper.max() <= 1
    assert_allclose(found.noise, found.prediction * (1 - found.prediction), atol=1e-9)


@pytest.mark.slow
def test_workers_change_no_digit(blend, client):
    new = np.random.default_rng(0).uniform(0.1, 0.9, (20, 3))
    xr.testing.assert_equal(tmsk.fit(*sample(320, 0.02, 3), client=client).predict(new), blend.predict(new))


def on_a_grid():
    design, (x, y) = tmsk.sparse_grid(tmsk.Space.unit(2), 30), sample(20)
    both = [np.column_stack([own, -own]) for own in (truth(design.points()), y)]
    return tmsk.fit(design, both[0], 0.01, extra=(x, both[1], 0.01))


@pytest.mark.parametrize("make", [None, on_a_grid, lambda: tmsk.fit(*sample(60, 0.1), kernel="network")])
def test_a_saved_model_answers_as_it_did(make, blend, tmp_path):
    model = make() if make else blend
    new = np.random.default_rng(0).uniform(0.1, 0.9, (20, len(model.space)))
    for _ in range(2):
        model.save(tmp_path / "m.zarr")
        loaded = tmsk.open_model(tmp_path / "m.zarr")
        xr.testing.assert_allclose(loaded.predict(new, noise=True), model.predict(new, noise=True), rtol=1e-6)
        xr.testing.assert_allclose(loaded.validation, model.validation)
    loaded.save(tmp_path / "again.zarr")
    xr.testing.assert_allclose(tmsk.open_model(tmp_path / "again.zarr").predict(new), model.predict(new), rtol=1e-6)


def test_saving_overwrites_nothing_else(blend, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(tmsk.InputError, match="not overwritten"):
        blend.save(tmp_path)
    assert (tmp_path / "notes.txt").read_text() == "mine"


@pytest.mark.slow
def test_the_regressor_is_a_scikit_learn_estimator():
    x, y = sample(60)
    estimator = clone(tmsk.Regressor().set_params(kernel="warped"))
    assert cross_val_score(make_pipeline(StandardScaler(), estimator), x, y, cv=3).min() > 0.95
    mean, deviation = estimator.fit(x, y).predict(NEW, return_std=True)
    assert np.mean(abs(mean - truth(NEW)) < 3 * deviation) > 0.9


@pytest.mark.parametrize("count", [1, 3])
def test_a_rare_flag_is_as_sure_as_its_count(count):
    found = tmsk.fit(sample(50, d=3)[0][:, :2], np.arange(50) < count).predict(NEW)
    assert 0.1 < found.mse.median() / (count / 50**2) < 10


def test_a_row_counter_is_no_input_and_labels_that_look_alike_are_named(caplog):
    x, y = table()
    x = x.assign(run=range(1, 81), week=range(80), policy=np.resize(["fifo", "FIFO", "edd"], 80))
    assert tmsk.fit(x, y, kernel="warped").space.names == ("rate", "size", "week", "policy")
    assert "'run' counts its rows" in caplog.text
    assert "'FIFO' and 'fifo' count as two labels" in caplog.text
