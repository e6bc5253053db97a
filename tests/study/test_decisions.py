"""Fronts, chances and uncertain inputs through the command, the store and the report."""

import numpy as np
import pandas as pd
import pytest
from studies import Project, command, on, rows_of

import tmsk_dist as tmsk

CODE = """
def simulate(a, policy, load, rng):
    return {"cost": a + (policy == "slow"), "service": a**0.5 + 0.02 * rng.normal(), "short": load - a}
"""
TABLES = {
    "inputs": [
        {"name": "a", "lower": 0.0, "upper": 1.0},
        {"name": "policy", "choices": ["slow", "fast"]},
        {"name": "load", "lower": 0.0, "upper": 0.5},
    ],
    "budget": {"runs": 40},
    "design": {"width": 10},
    "model": {"kernel": "warped"},
}
GOAL, LIMIT = {"cost": "min", "service": "max"}, "P(max(short, -1) > 0) <= 0.2"


@pytest.mark.slow
def test_a_front_is_stored_written_as_csv_and_drawn(client, tmp_path):
    project = Project(
        tmp_path, CODE, **TABLES, optimize={"goal": GOAL, "subject_to": ["cost <= 0.8"], "fixed": {"load": 0}}
    )
    code, out, err = command("run", project.file, *on(client))
    assert code == 0, err
    front = project.tree()["best/front"].to_dataset()
    assert (front["x"].dims, front["mse"].dims) == (("point", "input"), ("point", "output"))
    assert f"The front has {front.sizes['point']} points, with cost from" in out
    state, answer, *_ = repr(tmsk.open_study(project.store)).splitlines()
    assert "finished" in state
    assert answer.startswith(f"The front has {front.sizes['point']} points")
    table = pd.DataFrame(rows_of(command("front", project.store)[1]))
    assert set(table["policy"]) == {"fast"}
    np.testing.assert_array_equal(table["service_prediction"].astype(float), front["prediction"].sel(output="service"))
    assert "confidence in cost <= 0.8" in table
    assert command("report", project.store, "-o", tmp_path / "r.html")[0] == 0
    assert "service (higher is better)" in (tmp_path / "r.html").read_text()

    project.change(optimize={"output": "cost"}, budget={"runs": 50}).run(client)
    assert list(project.tree()["best"]) == ["optimum"]
    assert "has no front" in command("front", project.store)[2]


@pytest.mark.slow
def test_a_risky_answer_says_what_its_fresh_runs_leave_open(client, tmp_path):
    asked = {"output": "cost", "subject_to": [LIMIT], "uncertain": ["load"]}
    project = Project(tmp_path, CODE, **TABLES, optimize=asked, best={"front": asked | {"goal": "min"}})
    code, out, err = command("run", project.file, *on(client))
    assert code == 0, err
    for words in ("policy = fast, on average over load", f"{LIMIT}: 10 fresh runs give", "which leaves it open"):
        assert words in out
        assert words in repr(tmsk.open_study(project.store))
    for best in project.status()["best"].values():
        assert (best["x"]["a"], best["uncertain"]) == (pytest.approx(0.41, abs=0.02), ["load"])
    flags = "--of", "cost", "--subject-to", LIMIT, "--uncertain", "load"
    (row,) = rows_of(command("best", project.store, "min", *flags)[1])
    assert (float(row["a"]), row["policy"], "load" in row) == (pytest.approx(0.41, abs=0.02), "fast", False)
    assert command("report", project.store, "-o", tmp_path / "r.html")[0] == 0
    assert "Means and chances are over load" in (tmp_path / "r.html").read_text()
    assert "has uncertain inputs" in command("run", project.file, "--confirm", "3", *on(client))[2]
    assert project.change(budget={"runs": 41}).run(client).data["best/optimum"].attrs["confirmed_runs"] == 11


@pytest.mark.parametrize(
    ("asked", "words"),
    [
        ({"goal": dict.fromkeys("abcde", "min")}, "1 to 4 outputs; got 5"),
        ({"goal": {}}, "1 to 4 outputs; got 0"),
        ({"goal": {"a": "min", "b": "most"}}, "goal: 'b' should be 'min' or 'max'"),
        ({"goal": GOAL, "validation": 5}, "confirms none"),
        ({"subject_to": "P(y > 1) <= 1e-6"}, "tmsk.reliability"),
    ],
)
def test_what_cannot_be_done_is_refused_before_any_run(client, tmp_path, asked, words):
    with pytest.raises(tmsk.InputError, match=words):
        tmsk.optimize(lambda a: 1 / 0, client, inputs={"a": (0, 1)}, runs=20, store=tmp_path / "s.zarr", **asked)
