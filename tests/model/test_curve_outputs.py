import dask.array as da
import numpy as np
import pytest
import xarray as xr

import tmsk_dist as tmsk

TIME = np.linspace(0, 2, 200)
RNG = np.random.default_rng(0)
X, NEW = RNG.random((70, 2)), RNG.random((200, 2))
SPACE = {"x1": (0, 1), "x2": (0, 1)}


def fitted(x, y):
    return tmsk.fit(x, xr.DataArray(y, {"time": TIME}, ("run", "time")), space=SPACE, kernel="smooth")


def pulse(x):
    return (1 + x[:, 1:]) * np.exp(-(((TIME - 0.5 - x[:, :1]) / 0.25) ** 2))


@pytest.fixture(scope="module")
def model():
    return fitted(X, pulse(X))


@pytest.mark.slow
def test_a_moving_pulse_is_predicted_within_its_mse(model):
    found = model.interval(NEW)
    assert found["prediction"].dims == ("point", "time")
    np.testing.assert_array_equal(found["time"], TIME)
    error = np.sqrt(((found["prediction"] - pulse(NEW)) ** 2).mean().item())
    assert error < 0.02
    assert 0.3 < model.validation["rmse"].item() / error < 3
    assert ((found["lower"] <= pulse(NEW)) & (pulse(NEW) <= found["upper"])).mean() > 0.88
    assert found["prediction"].min() >= 0


@pytest.mark.slow
def test_what_the_components_leave_out_is_in_the_mse():
    def rough(x):
        return x[:, :1] * TIME + 0.1 * np.sin(1e3 * x[:, 1:] * (1 + 50 * TIME))

    found = fitted(X, rough(X)).predict(NEW)
    assert 0.7 < found["mse"].mean() / ((found["prediction"] - rough(NEW)) ** 2).mean() < 1.5


def test_a_runs_noise_is_not():
    x = np.repeat(X, 2, axis=0)
    found = fitted(x, x[:, :1] * TIME + RNG.normal(scale=0.2, size=(len(x), len(TIME)))).predict(NEW, noise=True)
    assert found["noise"].mean() == pytest.approx(0.04, rel=0.1)
    assert 0.5 < found["mse"].mean() / ((found["prediction"] - NEW[:, :1] * TIME) ** 2).mean() < 3


@pytest.mark.slow
def test_every_answer_agrees_with_the_prediction_and_survives_a_store(model, tmp_path):
    found = model.predict(NEW[:3])
    np.testing.assert_allclose(np.einsum("iit->it", model.covariance(NEW[:3])), found["mse"], rtol=1e-3)
    step = model.predict(NEW[:3] + np.array([1e-6, 0]))["prediction"] - found["prediction"]
    np.testing.assert_allclose(model.gradient(NEW[:3])[:, 0], step / 1e-6, atol=0.02)
    assert model.sample(NEW[:3], 2).dims == ("sample", "point", "time")
    assert model.slice("x1", size=4)["mse"].dims == ("x1", "time")
    xr.testing.assert_allclose(model.predict(da.from_array(NEW[:3], (2, 2))).compute(scheduler="synchronous"), found)
    model.save(tmp_path / "m.zarr")
    xr.testing.assert_allclose(tmsk.open_model(tmp_path / "m.zarr").predict(NEW[:3]), found)
    with pytest.raises(tmsk.InputError, match="is a curve"):
        model.best("min")


def test_a_model_from_a_store_can_be_saved_again(tmp_path):
    model = fitted(X[:20], X[:20, :1] * TIME + X[:20, 1:])
    model.save(tmp_path / "first.zarr")
    tmsk.open_model(tmp_path / "first.zarr").save(tmp_path / "second.zarr")
    again = tmsk.open_study(tmp_path / "second.zarr")
    xr.testing.assert_allclose(again.model.predict(NEW[:3]), model.predict(NEW[:3]))
    runs = again.runs()
    np.testing.assert_allclose(runs.filter(like="y["), runs[["x1"]].values * TIME + runs[["x2"]].values, atol=1e-9)


@pytest.mark.slow
def test_indices_and_distributions_come_for_each_time_and_for_the_whole():
    model = fitted(X[:30], X[:30, :1] * TIME + X[:30, 1:])
    found, spread = model.sobol(samples=1024), model.propagate([0.5], above=1.0, samples=4096)
    np.testing.assert_allclose(found["total"].sel(input="x1"), TIME**2 / (1 + TIME**2), atol=0.01)
    whole = np.mean(TIME**2) / (1 + np.mean(TIME**2))
    np.testing.assert_allclose(found["whole_first_order"], [whole, 1 - whole], atol=0.01)
    np.testing.assert_allclose(spread["std"], np.sqrt((1 + TIME**2) / 12), atol=0.005)
    np.testing.assert_allclose(spread["quantile"][0], (1 + TIME) / 2, atol=0.02)
    np.testing.assert_allclose(
        spread["exceedance"], np.where(TIME < 1, TIME / 2, 1 - 0.5 / np.maximum(TIME, 1)), atol=0.015
    )
    np.testing.assert_allclose(model.effects(["x1"], size=2)["effect"][0, 1], TIME / 2, atol=0.03)


def test_thresholds_work_where_the_lesser_components_have_other_points():
    x = np.vstack([X, [[0.5, 0.5]]])  # the others have the centre as their grid
    model = tmsk.fit(x, xr.DataArray(pulse(x), {"time": TIME}, ("run", "time")), space=SPACE, kernel="smooth")
    assert len({len(surface.data.y) for surface in model._surfaces}) == 2
    found = model.propagate(above=[1.0, 30.0])
    truth = (pulse(np.random.default_rng(1).random((4000, 2))) > 1).mean(axis=0)
    assert found["exceedance"].values[0] == pytest.approx(truth, abs=0.04)
    assert "30" in found.attrs["doubt"]
