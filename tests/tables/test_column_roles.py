"""Which columns are inputs."""

import logging

import numpy as np
import pytest

from tmsk_dist.tables.column_roles import choose_inputs

N = 24
RNG = np.random.default_rng(0)
BASE = {"a": RNG.random(N), "b": RNG.random(N), "y": RNG.random(N)}
COUNT = np.arange(1.0, N + 1)


def words(*labels):
    return np.resize(np.array(labels, object), N)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        *(
            (name, COUNT)
            for name in ("[run number]", "%eval_id", "run_id", "RunId", "number", "#", "Unnamed: 0", "Run")
        ),
        *((name, COUNT) for name in ("trial_index", "Case", "No.", "iteration", "Design ID", "AgentID", "Run #")),
        ("index", RNG.permutation(COUNT)),
        ("run_id", np.where(COUNT == 5, np.nan, COUNT)),
        ("job_id", 81_000 + 7 * COUNT),
        ("replication", COUNT % 3),
        ("random-seed", RNG.integers(2**31, size=N).astype(float)),
        ("timestamp", 1.7e9 + COUNT),
        ("start", 1.7e12 + COUNT**2),
        ("when", words("2025-03-01 10:11:12", "2025-03-01 10:11:13")),
        ("state", words("COMPLETE")),
        ("solver", words("rk4")),
        ("version", np.full(N, 3.0)),
        ("remark", words("")),
    ],
)
def test_bookkeeping_is_no_input_and_is_named(name, values, caplog):
    caplog.set_level(logging.INFO)
    columns = {name: values, **BASE}
    assert choose_inputs(columns, "runs", ["y"]).inputs == ["a", "b"]
    assert f"the column {name!r}" in caplog.text
    assert "the inputs are 'a', 'b'." in caplog.text
    assert "to choose the inputs yourself" in caplog.text
    assert choose_inputs(columns, "runs", ["y"], kept=[name]).inputs == [name, "a", "b"]


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("servers", COUNT),
        ("Reynolds number", 100 * COUNT),
        ("number", COUNT % 4),
        ("index", 1 + COUNT / 50),
        ("scenario", COUNT % 5),
        ("state", words("solid", "liquid")),
        ("duration", RNG.random(N)),
        ("time", COUNT / 2),
        ("momentum", np.where(COUNT % 2, 0.9, np.nan)),
    ],
)
def test_an_input_that_resembles_bookkeeping_stays(name, values):
    assert choose_inputs({name: values, **BASE}, "runs", ["y"]).inputs == [name, "a", "b"]


def test_the_number_of_a_replicated_point_is_no_input():
    columns = {name: np.repeat(values, 2) for name, values in {"sample_id": COUNT, **BASE}.items()}
    assert choose_inputs(columns, "runs", ["y"]).inputs == ["a", "b"]


def test_the_only_column_that_varies_is_the_input():
    assert choose_inputs({"number": COUNT, "y": BASE["y"]}, "runs", ["y"]).inputs == ["number"]


def test_optunas_trials_keep_their_parameters_and_mark_those_without_a_result():
    columns = {"number": COUNT, "value": BASE["y"], "duration": words("0 days 00:00:01", "0 days 00:00:02")}
    columns |= {"params_a": BASE["a"], "user_attrs_b": BASE["b"], "state": words("COMPLETE", "PRUNED", "COMPLETE")}
    roles = choose_inputs(columns, "trials", ["value"])
    assert roles.inputs == ["params_a"]
    assert roles.failed.tolist() == [False, True, False] * 8
