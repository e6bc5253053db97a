"""pickles.zip holds objects as release 0.1.0 pickled them, and in answers.json what they gave. It is never made again.

A "fresh" model was pickled straight after its fit, and a "used" one after it had answered, so with its caches.
"""

import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tmsk_dist as tmsk

ARCHIVE = zipfile.Path(Path(__file__).with_name("pickles.zip"))
ANSWERS = json.loads((ARCHIVE / "answers.json").read_text(encoding="utf-8"))
KERNELS = {
    "anchored-brownian": "AnchoredBrownian",
    "laplace": "Laplace",
    "brownian-field": "BrownianField",
    "brownian-motion": "BrownianMotion",
    "brownian-bridge": "BrownianBridge",
    "markov": "MarkovKernel",
    "per-input": "PerInput",
}
MODELS = [
    (name, state) for name in ("grid", "exact", "scattered", "smooth", "two-outputs") for state in ("fresh", "used")
]
each_model = pytest.mark.parametrize(("name", "state"), [*MODELS, ("sparse", "used")])


def load(name):
    return pickle.loads((ARCHIVE / f"{name}.pickle").read_bytes())


def assert_answers(model, answers):
    x = np.array(answers["x"])
    found = {**model.predict(x), "gradient": model.gradient(x), "covariance": model.covariance(x)}
    for name in ("prediction", "mse", "covariance"):
        assert_allclose(found[name], answers[name], rtol=1e-6, atol=1e-9, err_msg=name)
    assert_allclose(found["gradient"], answers["gradient"], rtol=1e-5, atol=1e-6)  # a difference over 1e-7


@pytest.mark.parametrize("name", [*KERNELS, "smooth"])
def test_a_kernel_gives_its_matrix(name):
    answers = ANSWERS["kernels"][name]
    assert_allclose(load(f"kernels/{name}")(np.array(answers["unit"])), answers["matrix"], rtol=1e-10)


@pytest.mark.parametrize("name", KERNELS)
def test_a_kernel_is_of_its_class_and_serves_a_new_fit(name):
    kernel, design = load(f"kernels/{name}"), tmsk.sparse_grid(tmsk.Space.unit(3), level=2)
    assert type(kernel) is getattr(tmsk, KERNELS[name])
    x, new = design.points(), np.array(ANSWERS["kernels"][name]["unit"])
    expected = kernel(new, x) @ np.linalg.solve(kernel(x) + 0.01 * np.eye(len(x)), x[:, 0])
    model = tmsk.fit(design, x[:, 0], 0.01, kernel=kernel, mean=0.0)
    assert_allclose(model.predict(new)["prediction"], expected, rtol=1e-8)


def test_a_space_keeps_its_scales():
    space, answers = load("space"), ANSWERS["space"]
    assert type(space) is tmsk.Space
    assert space.names == ("rate", "servers", "share")
    assert (space.lower.tolist(), space.upper.tolist()) == ([0.1, 1, 0], [10, 9, 1])
    assert (space.log.tolist(), space.integer.tolist()) == ([True, False, False], [False, True, False])
    assert_allclose(space.from_unit(np.array(answers["unit"])), answers["x"])
    assert_allclose(space.to_unit(np.array(answers["x"])), answers["back"])
    assert_allclose(tmsk.sparse_grid(space, n=40, seed=3, nodes="wide").points(), ANSWERS["design"]["points"])


def test_a_design_keeps_its_points():
    design = load("design")
    assert type(design) is tmsk.Design
    assert_allclose(design.points(), ANSWERS["design"]["points"])
    assert_allclose(tmsk.precision(design, tmsk.Laplace()).diagonal(), ANSWERS["design"]["diagonal"])


@each_model
def test_a_model_gives_its_answers(name, state):
    model, answers = load(f"models/{name}-{state}"), ANSWERS["models"][name]
    assert type(model) is tmsk.Model
    assert model.outputs == (("cost", "wait") if name == "two-outputs" else None)
    assert len(model.design) == answers["grid"]
    assert repr(model).startswith("Model(")
    assert_answers(model, answers)
    assert_answers(pickle.loads(pickle.dumps(model)), answers)


@each_model
def test_a_model_gives_its_indices(name, state):
    found, answers = load(f"models/{name}-{state}").sobol(samples=256), ANSWERS["models"][name]
    sampling_error = np.hypot(found["total_error"].values, answers["total_error"])
    assert (abs(found["total"].values - answers["total"]) <= 1e-6 + 4 * sampling_error).all()


def test_a_regressor_gives_its_answers():
    regressor, answers = load("regressor"), ANSWERS["models"]["two-outputs"]
    prediction, deviation = regressor.predict(np.array(answers["x"]), return_std=True)
    assert_allclose(prediction, answers["prediction"], rtol=1e-6)
    assert_allclose(deviation**2, answers["mse"], rtol=1e-6)
    assert_allclose(regressor.predict([[2.0, 0.0, 3.0]]), regressor.predict([[1.0, 0.0, 3.0]]))  # allow_outside
