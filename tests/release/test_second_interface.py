"""A program written against the second release. second_interface.json lists all that it made public.

The calls here are of what it added to the first. Later releases may add more, and may estimate better.
"""

import json
from operator import attrgetter

import numpy as np
import pandas as pd
import pytest
import released
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats
from studies import Project, command, on, rows_of

import tmsk_dist as tmsk
from tmsk_dist import report, tables

RECORD = json.loads(released.INTERFACE.read_text(encoding="utf-8"))
X = pd.DataFrame(np.random.default_rng(0).random((30, 2)), columns=["a", "b"])
Y = X["a"] + 2 * X["b"]
BOX = {"a": (0, 1), "b": (0, 1)}
NORMAL = {"name": "a", "distribution": {"name": "norm", "loc": 0, "scale": 1}}
UNIFORM = {"name": "b", "lower": 0, "upper": 1}
AUTO = {"design": None, "model": None, "budget": {"runs": 60}}
ACCEPTED = [
    AUTO | {"inputs": [NORMAL | {"lower": -1, "upper": 2}, {"name": "policy", "choices": ["fifo", "priority"]}]},
    AUTO | {"inputs": [NORMAL, UNIFORM], "correlation": [["a", "b", 0.5]]},
    AUTO | {"inputs": [NORMAL, UNIFORM], "correlation": [[1, 0.5], [0.5, 1]]},
    AUTO | {"constraints": ["x1 + 2 * x2 <= 2", "0.1 <= x3 <= 0.9"]},
    AUTO | {"design": {"width": 8}, "model": {"kernel": "warped", "transform": {"y": "log"}}},
    AUTO | {"model": {"kernel": "network", "transform": "none"}},
    AUTO | {"optimize": {"goal": "max", "output": "y", "subject_to": ["y <= 3"], "fixed": {"x3": 0.5}}},
    {"simulator": {"python": "sim.py:simulate", "failed_values": [-999], "common_random_numbers": True}},
    {"propagate": {"quantiles": [0.5], "above": {"y": 1}, "noise": True, "samples": 256}},
    {"predict": {"some": {"random": 2, "noise": True}}, "best": {"top": {"goal": "max", "among": "surface"}}},
]


def near(values, expected):
    assert_allclose(np.asarray(values, dtype=float), expected, atol=0.05)


def rows(*arguments):
    code, out, err = command(*arguments)
    assert code == 0, err
    return rows_of(out)


def test_the_names_are_exported():
    assert set(RECORD["names"]) <= {*tmsk.__all__, *(f"report.{name}" for name in report.__all__)}
    assert [name for name in RECORD["properties"] if callable(attrgetter(name)(tmsk))] == []
    for name, bases in RECORD["errors"].items():
        assert set(bases) <= {base.__name__ for base in getattr(tmsk, name).__mro__}, name


@pytest.mark.parametrize("name", RECORD["calls"])
def test_a_released_call_still_binds_alike(name):
    now = {key: (place, *rest) for place, (key, *rest) in enumerate(released.parameters_of(attrgetter(name)(tmsk)))}
    for place, (key, kind, default) in enumerate(RECORD["calls"][name]):
        new_place, new_kind, new_default = now.pop(key)
        assert default in (None, new_default), key
        if kind == "KEYWORD_ONLY":
            assert new_kind in (kind, "POSITIONAL_OR_KEYWORD"), key
        else:
            assert (new_place, new_kind) == (place, kind), key
    assert [key for key, (_, kind, default) in now.items() if default is None and not kind.startswith("VAR_")] == []


@pytest.mark.parametrize("name", RECORD["commands"])
def test_a_released_command_takes_its_arguments_and_flags(name):
    was, now = RECORD["commands"][name], released.commands()[name]
    assert len(now["arguments"]) >= len(was["arguments"])
    for place, (count, is_required) in enumerate(now["arguments"]):
        old_count, was_required = was["arguments"][place] if place < len(was["arguments"]) else (count, False)
        assert count in (old_count, -1)
        assert is_required <= was_required
    for flag, old in was["flags"].items():
        assert now["flags"][flag]["takes_value"] == old["takes_value"], flag
        assert now["flags"][flag]["repeats"] >= old["repeats"], flag
    assert [flag for flag, new in now["flags"].items() if new["required"]] == []


def test_the_study_file_has_every_released_key():
    assert set(RECORD["keys"]) <= set(released.study_file_keys())


@pytest.mark.parametrize("settings", ACCEPTED, ids=lambda settings: list(settings)[-1])
def test_keys_that_are_accepted(tmp_path, settings):
    project = Project(tmp_path, **settings)
    assert 0 < len(rows("ask", project.file)) <= project.settings["budget"]["runs"]


def test_spaces():
    inputs = {"a": stats.norm(0, 1), "b": (0, 1), "n": range(1, 4), "policy": ["fifo", "priority"], "held": 3.0}
    space = tmsk.Space.of(inputs=inputs, correlation={("a", "b"): 0.5}, constraints=["b + n <= 3.5"])
    assert space.names == tuple(inputs)
    near(space.upper[[0, 1, 2, 4]], [4.75, 1, 3, 3])
    assert tmsk.Space.of({"num_vars": 1, "names": ["a"], "bounds": [[0, 2]]}).upper.tolist() == [2]


def test_a_fit_of_runs_and_its_answers(tmp_path):
    model = tmsk.fit(design=X, y=Y, noise=1e-4, kernel="smooth", space=BOX, transform="none", client=None)
    assert model.validation["r2"] > 0.99
    assert {"constant_rmse", "coverage", "noise_rmse", "rmse", "warning"} <= set(model.validation)
    assert_allclose(model.predict({"a": 0.5, "b": 0.5}, noise=True)["noise"], 1e-4, rtol=1e-6)
    spread = model.propagate(quantiles=[0.5], above=1.5, noise=True, samples=1024, seed=1)
    near([spread[name].item() for name in ("mean", "std", "quantile", "exceedance")], [1.5, 0.645, 1.5, 0.5])
    axes = Figure().subplots()
    assert report.plot_distribution(found=spread, output=None, ax=axes) is axes
    near(model.best("max", among="surface")["x"], [1, 1])
    model.save(path=tmp_path / "model.zarr")
    near(tmsk.open_model(path=tmp_path / "model.zarr").predict(X)["prediction"].squeeze(), Y)


def test_the_regressor():
    regressor = tmsk.Regressor(noise=1e-4, kernel="smooth", output_transform="none", space=tmsk.Space.of(BOX))
    prediction, deviation = regressor.fit(X=X, y=Y).predict(X=X, return_std=True)
    near(prediction, Y)
    assert_allclose(np.diag(regressor.predict(X, return_cov=True)[1]), deviation**2, rtol=1e-5)
    assert (type(regressor.model_), regressor.n_features_in_) == (tmsk.Model, 2)


def test_the_commands_for_runs_that_exist(tmp_path):
    runs, store = tmp_path / "runs.csv", tmp_path / "kept.zarr"
    tables.write_table(path=runs, header=["a", "b", "cost"], rows=np.c_[X, Y].tolist())
    rows("fit", runs, "--outputs", "cost", "--inputs", "a,b", "--store", store, "--set", "model.kernel=smooth")
    near([row["cost"] for row in rows("export", store, "-o", "-")], Y)
    predicted = rows("predict", store, runs, "--noise")
    near([row["cost_prediction"] for row in predicted], Y)
    near([row["cost_noise"] for row in predicted], 0)
    flags = "--quantiles", "0.5", "--above", 1.5, "--noise", "--samples", 256, "--seed", 1
    assert [row["figure"] for row in rows("propagate", store, *flags)] == ["mean", "std", "quantile", "exceedance"]


@pytest.mark.slow
def test_a_function_is_studied_and_searched(tmp_path, client):
    def simulate(a, b, rng, top):
        return top - (a - 0.3) ** 2 - (b - 0.5) ** 2 + 0.001 * rng.normal()

    shared = {"inputs": BOX, "seed": 1, "constraints": ["a + b <= 1.8"], "options": {"top": 2}, "progress": False}
    study = tmsk.run(simulate, client, runs=30, store=tmp_path / "study.zarr", **shared)
    assert {"a", "b", "y", "outcome", "seconds", "role", "point", "replication", "message"} <= set(study.runs())
    near(study.model.predict({"a": 0.3, "b": 0.5})["prediction"], 2)
    aim = {"goal": "max", "output": "y", "subject_to": ["y <= 3"], "fixed": {"b": 0.5}}
    search = tmsk.optimize(simulate=simulate, client=client, runs=40, store=tmp_path / "search.zarr", **shared, **aim)
    near(search.data["best/optimum/x"], [0.3, 0.5])
    near(search.data["best/optimum/confirmed_mean"].squeeze(), 2)


@pytest.mark.slow
def test_a_study_within_its_time_limit_finishes(tmp_path, client):
    project = Project(tmp_path)
    rows("run", project.file, "--max-time", "1h", *on(client))
    assert tmsk.open_study(project.file).status()["state"] == "finished"
