"""`fit` with gradients, and with runs of cheaper fidelities."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import tmsk_dist as tmsk
from tmsk_dist.model.sources import as_gradients

RNG, NAMES = np.random.default_rng(0), ["a", "b", "c"]
SPACE = tmsk.Space([0, 10, -1], [1, 30, 1], NAMES)
X, NEW, CHEAP = (SPACE.from_unit(RNG.random((count, 3))) for count in (16, 200, 70))


def truth(x):
    a, b, c = x.T
    return np.sin(5 * a + c) + (b / 10 - 2) ** 2 * c + b / 10


def slopes(x):
    a, b, c = x.T
    return np.column_stack([5 * np.cos(5 * a + c), (b / 10 - 2) * c / 5 + 0.1, np.cos(5 * a + c) + (b / 10 - 2) ** 2])


def error(model):
    return np.sqrt(np.mean((model.predict(NEW)["prediction"].values.ravel() - truth(NEW)) ** 2))


@pytest.fixture(scope="module")
def plain():
    return error(tmsk.fit(X, truth(X), space=SPACE))


def kept(model, folder):
    model.save(folder / "model.zarr")
    for again in (tmsk.open_study(folder / "model.zarr").model, pickle.loads(pickle.dumps(model))):
        for name in ("prediction", "mse"):
            assert_allclose(again.predict(NEW)[name].values.ravel(), model.predict(NEW)[name], rtol=1e-4, atol=1e-6)
    return tmsk.open_study(folder / "model.zarr").data


def test_gradients_cut_the_error_and_are_saved(plain, tmp_path):
    model = tmsk.fit(X, truth(X), gradient=slopes(X), space=SPACE)
    assert error(model) < 0.25 * plain
    assert "disagree" not in model.validation["warning"].item()
    assert_allclose(model.gradient(X), slopes(X), atol=0.1)
    stored = kept(model, tmp_path)["runs/gradient_0"]
    assert stored["input"].values.tolist() == NAMES
    assert_allclose(stored, slopes(X))


@pytest.mark.parametrize("kind", ["partial", "noisy"])
def test_partial_and_noisy_gradients_help(plain, kind):
    rng = np.random.default_rng(1)
    gradient = slopes(X) * (
        np.where(rng.random(X.shape) < 0.4, np.nan, 1) if kind == "partial" else rng.normal(1, 0.1, X.shape)
    )
    model = tmsk.fit(X, truth(X), gradient=gradient, space=SPACE)
    assert error(model) < 0.6 * plain
    assert "disagree" not in model.validation["warning"].item()


@pytest.mark.parametrize(
    ("wrong", "said"),
    [
        (-slopes(X), "The gradients disagree with the values"),
        (slopes(X) * [1, 1000, 1], "The derivatives in 'b' disagree with the values, which change about 0.00"),
        (slopes(X)[:, [2, 1, 0]], "disagree with the values"),
    ],
    ids=["sign", "unit", "order"],
)
def test_wrong_gradients_are_named_and_do_no_harm(plain, wrong, said):
    model = tmsk.fit(X, truth(X), gradient=wrong, space=SPACE)
    assert said in model.validation["warning"].item()
    assert error(model) < 1.2 * plain


def test_gradients_pass_through_every_kind_of_input_and_a_transform():
    space = {"k": stats.lognorm(0.5), "r": stats.loguniform(1, 100), "n": range(1, 5), "kind": ["p", "q", "r"]}
    rng = np.random.default_rng(2)

    def runs(count):
        x = pd.DataFrame(
            {"k": rng.lognormal(0, 0.4, count), "r": 100 ** rng.random(count), "n": rng.integers(1, 5, count)}
        )
        y = x.k**2 * x.r**0.5 * x.n * np.resize([1.0, 2.0, 1.5], count)
        return x.assign(kind=np.resize(space["kind"], count)), y

    (x, y), (new, wanted) = runs(14), runs(50)
    gradient = pd.DataFrame({"r": y / x.r / 2, "k": 2 * y / x.k, "n": 1e9}).iloc[::-1]  # a whole number has none
    found = tmsk.fit(x, y, gradient=gradient, space=space, transform="log").predict(new)
    assert_allclose(found["prediction"], wanted, rtol=0.1)


G = slopes(X)


@pytest.mark.parametrize(
    "given",
    [
        {"v": G},
        {"v": pd.DataFrame(G, columns=NAMES)[["c", "a", "b"]]},
        {"v": dict(zip(NAMES, G.T, strict=True))},
        pd.DataFrame(G, columns=[f"d_v_d_{name}" for name in NAMES]),
        np.stack([np.nan * G, G], axis=-1),
        xr.DataArray(G.T[None], {"output": ["v"], "input": NAMES}, ("output", "input", "point")),
    ],
)
def test_gradients_are_matched_by_their_labels(given):
    assert_allclose(as_gradients(given, X, SPACE, ["u", "v"])["v"], G)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({"gradient": G[:, :2]}, r"must have shape \(16, 3\)"),
        ({"gradient": pd.DataFrame({"aa": G[:, 0]})}, "'aa', which is no input"),
        ({"gradient": G, "kernel": "laplace"}, "Gradients are used by the default model alone"),
        ({"fidelity": np.arange(16) % 2, "trend": "linear"}, "Fidelities are used by the default model alone"),
        ({"fidelity": ["fine"] * 16}, "a number for each row"),
        ({"fidelity": [1, 2]}, "each of the 16 rows"),
        ({"fidelity": np.arange(16)}, "up to 5 levels"),
        ({"gradient": G, "y": np.ones((16, 4, 4))}, "Gradients of curves and fields"),
        ({"gradient": G, "y": np.ones((16, 2))}, "dict by output"),
        ({"gradient": G, "design": tmsk.sparse_grid(SPACE, 16)}, "do not go with a design"),
    ],
)
def test_what_cannot_be_used_is_refused(arguments, said):
    with pytest.raises(tmsk.InputError, match=said):
        tmsk.fit(**{"design": X, "y": truth(X), "space": SPACE} | arguments)


def test_a_lone_output_takes_derivatives_by_the_names_of_an_export():
    table = pd.DataFrame(slopes(X), columns=[f"d_lift_d_{name}" for name in NAMES])
    assert_allclose(as_gradients(table.iloc[:, ::-1], X, SPACE, ["y"])["y"], slopes(X))


def with_cheap(cheap, points=CHEAP):
    level = np.repeat([0.5, 7.0], [len(points), len(X)])
    return tmsk.fit(np.vstack([points, X]), np.r_[cheap(points), truth(X)], fidelity=level, space=SPACE)


@pytest.mark.parametrize("points", [CHEAP, np.vstack([X[::-1], CHEAP])], ids=["apart", "nested"])
def test_a_cheap_level_cuts_the_error_of_the_last(plain, points, tmp_path):
    model = with_cheap(lambda x: 3 - 0.7 * truth(x) + 0.3 * x[:, 0], points)
    found = model.predict(NEW)
    assert error(model) < 0.3 * plain
    assert np.mean((found["prediction"] - truth(NEW)) ** 2 < 3.84 * found["mse"]) > 0.75
    assert model.validation["constant_rmse"].item() == pytest.approx(truth(X).std(ddof=1), rel=0.05)
    assert kept(model, tmp_path)["design/depth"].sum() == len(points)


def test_a_useless_level_does_no_harm(plain):
    assert error(with_cheap(lambda x: np.cos(9 * x[:, 2] * x[:, 0]))) < 1.2 * plain
