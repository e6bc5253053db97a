"""ONNX Runtime gives what `predict` gives, for every kind of input, output and emulator."""

import json
import sys
from dataclasses import replace

import numpy as np
import onnx
import onnxruntime
import pandas as pd
import pytest
import xarray as xr
from exporting import assert_exported
from released import STORES, recorded, unpack
from scipy import stats
from studies import command

import tmsk_dist as tmsk
from tmsk_dist.emulators.network.local_kriging import Process
from tmsk_dist.emulators.network.surface import NetworkSurface
from tmsk_dist.model import exporting

RNG = np.random.default_rng(0)
X, NEW = RNG.random((25, 2)), RNG.uniform(-0.2, 1.2, (50, 2))
Y = np.sin(4 * X[:, 0]) + X[:, 1]
WAVES = np.sin(np.outer(1 + 6 * X[:, 0], np.linspace(0, 3, 24))) + Y[:, None]
SPACE = tmsk.Space.of(
    {
        "plain": (1e6, 1e6 + 1),
        "log": (0.01, 100.0, "log-uniform"),
        "whole": range(2, 9),
        "skewed": stats.lognorm(0.8),
        "normal": stats.norm(3, 2),
        "count": stats.poisson(4),
        "text": ["p", "q", "r"],
        "size": [1, 2, 8],
        "flag": [False, True],
        "held": (3.0, 3.0),
    }
)
OUTPUTS = {
    "a number": (Y, {}),
    "a constant": (0 * Y + 3, {}),
    "a logarithm": (np.exp(3 * Y + RNG.normal(scale=0.3, size=25)), {"transform": "log"}),
    "a share": (stats.norm.cdf(Y + RNG.normal(scale=0.2, size=25)), {"transform": "logit"}),
    "a flag": (1.0 * (Y > 1), {}),
    "a flag with a named kernel": (1.0 * (Y > 1), {"kernel": "warped"}),
    "several": (pd.DataFrame({"tiny": 1e-12 * Y, "far": 1e6 + Y**2}), {}),
    "a curve": (xr.DataArray(WAVES, {"day": pd.date_range("2020-01-01", periods=24)}, ("point", "day")), {}),
    "a masked field": (np.where(np.arange(24) == 5, np.nan, WAVES).reshape(-1, 4, 6), {}),
    "a linear trend": (Y, {"trend": "linear"}),
    "a known mean": (Y, {"mean": 1.0}),
}


def session_of(model, folder):
    model.export(folder / "model.onnx")
    return onnxruntime.InferenceSession(folder / "model.onnx")


@pytest.mark.parametrize("kind", OUTPUTS)
def test_each_kind_of_output_within_the_data_at_them_and_beyond(tmp_path, kind):
    y, options = OUTPUTS[kind]
    assert_exported(tmsk.fit(X, y, **options), np.vstack([NEW, X]), tmp_path)


@pytest.mark.parametrize("on_grid", [False, True])
def test_each_kind_of_input(tmp_path, on_grid):
    design, x = tmsk.sparse_grid(SPACE, 40), SPACE.from_unit(np.random.default_rng(1).random((90, len(SPACE))))
    y = np.sin(3 * SPACE.to_unit(design.points() if on_grid else x[:40])).sum(axis=1)
    model = tmsk.fit(design, y, 0.0) if on_grid else tmsk.fit(x[:40], y, space=SPACE)
    x[-1, :5] = 0.0, 1e3, 20.0, 1e3, -50.0
    assert_exported(model, x, tmp_path)


def test_an_input_that_another_switches_off(tmp_path):
    table = pd.DataFrame({"kind": ["linear", "power"] * 15, "a": np.r_[X[:, 0], X[:5, 1]], "degree": RNG.random(30)})
    table.loc[table.kind == "linear", "degree"] = np.nan
    model = tmsk.fit(table, table.a ** (1 + table.degree.fillna(0)))
    assert model.space.inactive
    assert_exported(model, np.array([[0, 0.5, np.nan], [0, 0.5, 7.0], [1, 0.5, 0.5]]), tmp_path)


@pytest.mark.parametrize("share", [0.0, 0.9])
def test_networks_with_residuals_from_neighbours_that_tie(tmp_path, share):
    x = np.random.default_rng(2).random((70, 3))
    x[:40, 0] = 0.5
    fitted = tmsk.fit(x, np.sin(9 * x[:, 0]) + x[:, 1], kernel="network", transform="none")._surfaces[0].inner
    directions = np.eye(len(fitted.kernel.active), 1)
    kernel = replace(fitted.kernel, process=Process(0.5, share), directions=directions)
    assert_exported(tmsk.Model([NetworkSurface(fitted.data, kernel, None)]), np.vstack([x, x[::-1, ::-1]]), tmp_path)
    if share:
        released = NetworkSurface(fitted.data, replace(kernel, has_exact_search=False), None)
        with pytest.raises(tmsk.InputError, match=r"networks were fitted by an earlier release.*fit the runs again"):
            tmsk.Model([released]).export(tmp_path / "old.onnx")


@pytest.mark.slow
def test_curves_beside_numbers_have_outputs_of_their_own_names(tmp_path, client):
    def simulate(a, kind):
        return {"cost": a**2, "level": pd.Series(a * np.arange(3.0), [10, 20, 40]).rename_axis("depth") + (kind == "q")}

    inputs = {"a": (0, 2), "kind": ["p", "q"]}
    study = tmsk.run(simulate, client, inputs=inputs, runs=14, store=tmp_path / "s.zarr", progress=False)
    assert_exported(study.model, np.array([[0.3, 0.0], [1.9, 1.0]]), tmp_path)
    assert command("export", tmp_path / "s.zarr", "-o", tmp_path / "by command.onnx")[0] == 0
    assert (tmp_path / "by command.onnx").read_bytes() == (tmp_path / "model.onnx").read_bytes()
    notes = {one.key: json.loads(one.value) for one in onnx.load(tmp_path / "model.onnx").metadata_props}
    assert notes["outputs"] == {"prediction": {"output": ["cost"]}, "level_prediction": {"depth": [10, 20, 40]}}
    assert notes["inputs"][1] == {"name": "kind", "lower": 0, "upper": 1, "choices": ["p", "q"], "codes": [0, 1]}


@pytest.mark.slow
def test_a_default_blend_with_networks_and_a_curve_with_leaders(tmp_path):
    x, new = np.split(np.random.default_rng(3).random((500, 3)), [400])
    blend = tmsk.fit(x, abs(x[:, 0] - x[:, 1]) + np.maximum(x[:, 2] - x[:, 0], 0.2))
    assert "Ensemble" in repr(blend.kernel)
    assert_exported(blend, np.vstack([new, x[:20]]), tmp_path)
    fronts = np.tanh(20 * (np.linspace(0, 1, 60) - x[:60].mean(axis=1, keepdims=True) ** 1.5))
    curve = tmsk.fit(x[:60], xr.DataArray(fronts, dims=("point", "time")))
    assert curve._surfaces[-1].process.leaders
    assert_exported(curve, new, tmp_path)


@pytest.mark.slow
def test_the_models_of_the_second_release(tmp_path):
    stores = unpack(STORES, tmp_path / "stores")
    for path, record in recorded(STORES)["models"].items():
        if "NetworkSurface" in record["surfaces"]:
            with pytest.raises(tmsk.InputError, match="an earlier release"):
                tmsk.open_model(stores / path).export(tmp_path / "model.onnx")
        else:
            assert_exported(tmsk.open_model(stores / path), np.array(record["x"]), tmp_path)


def test_a_gap_gives_nan_for_its_point_alone(tmp_path):
    x = SPACE.from_unit(np.random.default_rng(1).random((12, len(SPACE))))
    session = session_of(tmsk.fit(x, np.log(x[:, 1]), space=SPACE), tmp_path)
    x[:10][np.diag_indices(10)] = np.nan, np.inf, *[np.nan] * 8
    assert np.isnan(session.run(None, {"x": x})[0]).tolist() == [True] * 10 + [False] * 2


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"kernel": tmsk.MarkovKernel(lambda t: 1 + t, lambda t: 2 - t)}, "the kernel MarkovKernel cannot"),
        ({"kernel": [tmsk.Laplace(), tmsk.AnchoredBrownian()]}, "the kernel PerInput cannot"),
        ({"trend": lambda x: x**2}, "a function as its trend cannot"),
    ],
)
def test_a_model_with_code_of_its_own_is_refused_by_name(tmp_path, options, words):
    design = tmsk.sparse_grid(tmsk.Space.unit(2), level=3)
    with pytest.raises(tmsk.InputError, match=words):
        tmsk.fit(design, design.points().sum(axis=1) ** 2, 0.0, **options).export(tmp_path / "model.onnx")
    assert not list(tmp_path.iterdir())


def test_a_wrong_path_a_huge_model_and_a_missing_library_are_explained(tmp_path, monkeypatch):
    model = tmsk.fit(X[:6], Y[:6])
    model.save(tmp_path / "model.zarr")
    for name, words in (("model.pkl", r"ends in \.onnx"), ("model.zarr/inner.onnx", "inside the store")):
        with pytest.raises(tmsk.InputError, match=words):
            model.export(tmp_path / name)
    monkeypatch.setattr(exporting, "MOST_BYTES", 10)
    with pytest.raises(tmsk.InputError, match="an ONNX file holds"):
        model.export(tmp_path / "model.onnx")
    monkeypatch.delitem(sys.modules, exporting.__name__)
    monkeypatch.setitem(sys.modules, "onnx", None)
    with pytest.raises(tmsk.TmskError, match=r"install tmsk-dist\[onnx\]"):
        model.export(tmp_path / "model.onnx")
