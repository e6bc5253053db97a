"""Objects as the second release pickled them; see record_second_release.py.

A "fresh" model was pickled straight after its fit, and a "used" one after it had answered, so with its caches.
"""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from released import PICKLES, STORES, assert_answers, recorded, unpack

import tmsk_dist as tmsk

RECORD = recorded(PICKLES)
UNIT = np.array(RECORD["unit"])


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    folder = unpack(PICKLES, tmp_path_factory.mktemp("pickles"))
    return lambda name: pickle.loads((folder / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("state", ["fresh", "used"])
@pytest.mark.parametrize("name", RECORD["models"])
def test_a_model_answers_as_it_did(load, name, state):
    model = load(f"models/{name}-{state}")
    assert type(model) is tmsk.Model
    assert_answers(model, RECORD["models"][name], name)


@pytest.mark.parametrize("name", ["table", "dated-curve", "two-outputs", "failures"])
def test_a_model_can_still_be_saved(load, name, tmp_path):
    load(f"models/{name}-used").save(tmp_path / "model.zarr")
    record = RECORD["models"][name]
    answers = tmsk.open_model(tmp_path / "model.zarr").predict(np.array(record["x"]))
    for variable in ("prediction", "mse"):
        assert_allclose(answers[variable], record["answers"][f"predict/{variable}"], rtol=1e-6)


@pytest.mark.parametrize("name", RECORD["kernels"])
def test_a_kernel_gives_its_matrix(load, name):
    kernel, record = load(f"kernels/{name}"), RECORD["kernels"][name]
    assert_allclose(kernel(UNIT[:, :2]), record["matrix"], rtol=1e-10)
    if record["class"] in tmsk.__all__:
        assert type(kernel) is getattr(tmsk, record["class"])


@pytest.mark.parametrize("name", RECORD["spaces"])
def test_a_space_keeps_its_inputs(load, name):
    space, record = load(f"spaces/{name}"), RECORD["spaces"][name]
    assert (type(space), list(space.names)) == (tmsk.Space, record["names"])
    assert_allclose(space.from_unit(UNIT[:, : len(space)]), record["x"], rtol=1e-10)


@pytest.mark.parametrize("name", [pytest.param("constraints", marks=pytest.mark.slow), "correlated", "choices"])
def test_a_model_keeps_the_distribution_of_its_inputs(load, name):
    answer = load(f"models/{name}-fresh").propagate(samples=1024)
    assert answer["mean"].item() == pytest.approx(RECORD["spaces"][name]["mean"], rel=0.005)


def test_a_design_keeps_its_points(load):
    assert type(load("design")) is tmsk.Design
    assert_allclose(load("design").points(), RECORD["design"], rtol=1e-12)


@pytest.mark.parametrize("name", ["regressor", "frozen-regressor"])
def test_a_regressor_answers_as_it_did(load, name):
    x = pd.DataFrame(UNIT[:, :2], columns=["a", "b"])
    assert_allclose(load(name).predict(x, return_std=True), RECORD["regressor"], rtol=1e-6)


def test_an_unfitted_regressor_keeps_its_parameters(load):
    regressor = load("unfitted-regressor")
    assert (type(regressor), regressor.noise, regressor.output_transform) == (tmsk.Regressor, 0.1, "log")
    assert (repr(regressor.kernel), regressor.space.names) == (repr(tmsk.Laplace(2.0)), ("x1", "x2"))


@pytest.mark.slow
def test_a_study_finds_its_store(load, tmp_path, monkeypatch):
    monkeypatch.chdir(unpack(STORES, tmp_path))
    assert_answers(load("study").model, RECORD["models"]["choices"])
