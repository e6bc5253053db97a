import shutil

import numpy as np
import pandas as pd
import pytest
from studies import Project, command, on, rows_of

import tmsk_dist as tmsk
from tmsk_dist.simulators.spec import run_generator

pytestmark = pytest.mark.xdist_group("optimising")

CODE = """
def simulate(a, policy, rng):
    draw = rng.normal()
    return {"cost": (a - 0.7) ** 2 + (policy == "slow") + 0.1 * draw, "wait": 10 * a, "draw": draw}
"""
TABLES = {
    "inputs": [{"name": "a", "lower": 0.0, "upper": 1.0}, {"name": "policy", "choices": ["slow", "fast"]}],
    "budget": {"runs": 48},
    "design": {"width": 4},
    "model": {"kernel": "warped"},
    "optimize": {"goal": "min", "output": "cost", "subject_to": ["wait <= 5"]},
}


@pytest.fixture(scope="module")
def project(client, tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("optimum"), CODE, **TABLES)
    code, out, err = command("run", project.file, *on(client))
    assert code == 0, err
    assert "10 fresh runs give" in out
    return project


def table(project):
    return tmsk.open_study(project.store).runs().drop(columns="seconds")


@pytest.mark.slow
def test_the_answer_is_stored_with_fresh_runs_from_within_the_budget(project):
    best, runs = project.tree()["best/optimum"].to_dataset(), table(project)
    assert best["x"].values == pytest.approx([0.5, 1], abs=0.01)
    assert best["label"].values.tolist() == ["", "fast"]
    fresh = runs[runs["role"] == "confirmation"]
    assert (len(runs), len(fresh)) == (48, 10)
    cost = best.sel(output="cost")
    assert cost["confirmed_mean"] == pytest.approx(fresh["cost"].mean())
    assert fresh["cost"].sem() < cost["confirmed_error"] < 1.2 * fresh["cost"].sem()
    assert (runs.groupby("replication")["draw"].nunique() == 1).all()
    assert runs["draw"].nunique() == runs["replication"].nunique() < 24


@pytest.mark.slow
def test_python_makes_the_same_study_and_a_larger_budget_goes_on(project, client, tmp_path):
    exec(CODE, names := {"__name__": "__main__"})
    given = {
        "inputs": {"a": (0, 1), "policy": ["slow", "fast"]},
        "output": "cost",
        "subject_to": ["wait <= 5"],
        "seed": 1,
    }
    given |= {"store": tmp_path / "s.zarr", "overrides": ["model.kernel=warped", "design.width=4"], "progress": False}
    study = tmsk.optimize(names["simulate"], client, runs=48, **given)
    pd.testing.assert_frame_equal(study.runs().drop(columns="seconds"), table(project))
    more = tmsk.optimize(names["simulate"], client, runs=68, **given)
    assert len(more.runs()) == 68
    assert more.data["best/optimum"].attrs["point"] == -2
    assert more.status()["best"]["optimum"]["x"]["a"] == pytest.approx(0.5, abs=0.01)


@pytest.mark.slow
def test_ask_and_tell_make_the_same_search_from_the_store_alone(project, tmp_path, client):
    told = Project(tmp_path, **TABLES, simulator={"outputs": ["cost", "wait", "draw"]})
    exec(CODE, names := {})
    while asked := rows_of(command("ask", told.file)[1]):
        runs = [
            names["simulate"](float(r["a"]), r["policy"], run_generator(1, 0, int(r["replication"]))) for r in asked
        ]
        pd.DataFrame(asked).join(pd.DataFrame(runs)).to_csv(tmp_path / "told.csv", index=False)
        assert command("tell", told.file, tmp_path / "told.csv")[0] == 0
    told.run(client)
    pd.testing.assert_frame_equal(table(told), table(project))
    assert told.status()["best"] == project.status()["best"]


@pytest.mark.slow
def test_a_plain_study_becomes_a_search_and_keeps_its_streams(client, tmp_path):
    plain = Project(tmp_path, CODE, **TABLES | {"optimize": None, "budget": {"runs": 30}})
    plain.run(client)
    before = table(plain)
    best = (
        plain.change(budget={"runs": 60}, optimize={"output": "wait", "subject_to": ["cost <= -1"]})
        .run(client)
        .status()["best"]
    )
    assert "No point was found that meets cost <= -1" in best["optimum"]["doubt"]
    assert set(before["draw"]) < set(table(plain)["draw"])
    assert table(plain)["draw"].is_unique
    with pytest.raises(tmsk.InputError, match="common_random_numbers was not set and is now True"):
        plain.run(client, "simulator.common_random_numbers=true")


@pytest.mark.slow
def test_a_search_with_no_runs_left_says_that_it_has_no_answer(project, client, tmp_path, caplog):
    copy = project.copy(tmp_path).change(optimize=TABLES["optimize"] | {"goal": "max"})
    now = copy.run(client).status()
    assert not now["best"]
    assert "The optimisation has no answer" in caplog.text
    assert "raise the budget of runs" in now["notes"][-1]
    assert now["notes"][-1] not in project.status()["notes"]


@pytest.mark.slow
def test_a_lowered_budget_keeps_the_confirming_runs_that_were_made(tmp_path, client):
    told = Project(tmp_path, **TABLES | {"budget": {"runs": 12}, "optimize": {}}, simulator={"outputs": ["y"]})
    asked = pd.DataFrame(rows_of(command("ask", told.file)[1]))
    asked.assign(y=asked["a"].astype(float) + np.arange(9) / 99).to_csv(tmp_path / "t.csv", index=False)
    assert command("tell", told.file, tmp_path / "t.csv")[0] == 0
    assert "has no answer" in told.change(budget={"runs": 9}).run(client).status()["notes"][-1]
    told.change(budget={"runs": 12})
    asked = pd.DataFrame(rows_of(command("ask", told.file)[1])[:2])
    asked.assign(y=[0.25, 0.75]).to_csv(tmp_path / "t.csv", index=False)
    assert command("tell", told.file, tmp_path / "t.csv")[0] == 0
    best = told.change(budget={"runs": 11}).run(client).data["best/optimum"]
    assert (best.attrs["confirmed_runs"], best["confirmed_mean"].item()) == (2, 0.5)
    assert "success" not in best


def test_one_confirming_run_of_unknown_noise_claims_no_error(client, tmp_path):
    tiny = Project(tmp_path, CODE, **TABLES | {"budget": {"runs": 2}})
    code, out, err = command("run", tiny.file, *on(client))
    assert code == 0, err
    assert "±" not in out
    assert tiny.status()["best"]["optimum"]["confirmed_error"] is None


@pytest.mark.slow
def test_damage_loses_no_answer_and_the_report_shows_the_search(project, client, tmp_path):
    copy = project.copy(tmp_path)
    for path in ("validation/x", "best/optimum/x"):
        shutil.rmtree(copy.store / path)
    copy.run(client)
    np.testing.assert_array_equal(copy.tree()["best/optimum/x"], project.tree()["best/optimum/x"])
    assert command("report", copy.store, "-o", tmp_path / "r.html")[0] == 0
    for words in ("The optimum", "as the search saw it", "Near the optimum, along a", "policy = fast"):
        assert words in (tmp_path / "r.html").read_text()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"output": "costs"}, "did you mean 'cost'"),
        ({"subject_to": ["wiat <= 3"]}, "names the output 'wiat'"),
        ({"subject_to": ["wait == 3"]}, "give a range"),
        ({"subject_to": ["wait * cost <= 3"]}, "must be linear"),
        ({"subject_to": ["P(wiat > 3) <= 0.1"]}, "names the output 'wiat'"),
        ({"subject_to": ["P(wait > 3) <= 5"]}, "must be from 0.001 to 0.999"),
        ({"subject_to": ["P(wait > 3) + P(cost > 1) <= 0.1"]}, "compares one P"),
        ({"subject_to": ["P(failed) <= 0.1"]}, "Return a flag"),
        ({"uncertain": ["b"]}, "names the input 'b'"),
        ({"uncertain": ["a", "policy"]}, "leaves no input to choose"),
        ({"uncertain": ["a"], "fixed": {"a": 0.5}}, "is fixed too"),
        ({"goal": {"cost": "min", "wait": "min"}}, "remove output"),
        ({"fixed": {"policy": "quick"}}, "no label 'quick'"),
        ({"goal": "minimum"}, "'min' or 'max'"),
    ],
)
def test_refusals_change_nothing(project, client, tmp_path, change, words):
    copy = project.copy(tmp_path).change(optimize=TABLES["optimize"] | change)
    with pytest.raises(tmsk.InputError, match=words):
        copy.run(client)
    assert copy.files().keys() == {tmp_path / path.relative_to(project.folder) for path in project.files()}
