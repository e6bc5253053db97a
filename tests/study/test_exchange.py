"""`tmsk ask` and `tmsk tell`."""

import random
from contextlib import ExitStack

import numpy as np
import pandas as pd
import pytest
from studies import PATIENCE, RUNS, Project, command, on, rows_of, truth

import tmsk_dist as tmsk

INPUTS = ["x1", "x2", "x3"]
FORMS = {
    "as asked": ["point", "replication", "seed", *INPUTS, "y"],
    "numbers alone": ["y", "replication", "point"],
    "points alone": ["point", "y"],
    "coordinates alone": ["x3", "y", "x1", "x2"],
}


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path, simulator=None)


def ask(project, *flags):
    path = project.folder / "asked.csv"
    code, _, err = command("ask", project.file, "-o", path, *flags)
    assert code == 0, err
    return pd.read_csv(path)


def answered(project, *flags):
    asked = ask(project, *flags)
    noise = [random.Random(seed).gauss(0, 0.01) for seed in asked["seed"].tolist()]
    return asked.assign(y=truth(asked[INPUTS].to_numpy()) + noise)


def tell(project, table, expect=0, **form):
    path = project.folder / "results.csv"
    table.to_csv(path, index=False, **form)
    code, out, err = command("tell", project.file, path)
    assert code == expect, err
    return out + err


def means(project):
    runs = project.tree()["runs"].to_dataset().isel(output=0).to_dataframe()
    return runs.groupby("point")["value"].mean()


@pytest.mark.parametrize("columns", FORMS.values(), ids=FORMS)
def test_results_come_in_any_order_and_in_parts_and_count_once(project, columns):
    table = answered(project).sample(frac=1, random_state=0)
    assert len(table) == table["seed"].nunique() == RUNS
    assert "Added 50 runs.\n70 of the runs asked for are left." in tell(project, table[:50][columns])
    assert "Added 0 runs; 50 rows were told before." in tell(project, table[:50][columns])
    assert sorted(ask(project)["point"]) == sorted(table[50:]["point"])
    assert "Added 70 runs; 20 rows were told before." in tell(project, table[30:][columns])
    assert ask(project).empty
    np.testing.assert_allclose(means(project), table.groupby("point")["y"].mean())


@pytest.mark.slow
def test_a_told_study_fits_what_it_has_and_grows(project, client):
    code, _, err = command("run", project.file)
    assert code == 2
    assert "no simulator and no result yet" in err
    table = answered(project)
    tell(project, table[:60])
    assert command("run", project.file, *on(client))[0] == 3
    tell(project, table)
    x = np.array([[0.3, 0.6, 0.7]])
    assert project.run(client).model.predict(x)["prediction"].item() == pytest.approx(truth(x)[0], abs=0.05)
    assert project.status()["state"] == "finished"
    more = ask(project, "--set", "budget.runs=160")
    assert len(more) == 40
    assert not set(more["seed"]) & set(table["seed"])


def test_told_runs_are_not_simulated_and_the_seeds_are_those_of_a_command(tmp_path, client):
    project = Project(tmp_path, simulator={"command": ["echo", "{seed}"]})
    asked = ask(project)
    tell(project, asked[:100].assign(y=asked["seed"][:100]))
    runs = project.run(client).data["runs"]
    assert runs["source"].values.tolist() == [1] * 100 + [0] * 20
    assert sorted(runs["value"].values.ravel()) == sorted(asked["seed"])


@pytest.mark.slow
def test_several_processes_can_tell_at_once(project):
    table = answered(project)
    for k in range(2):
        table[k::2].to_csv(project.folder / f"{k}.csv", index=False)
    with ExitStack() as stack:
        tellers = [stack.enter_context(project.driver("tell", "study.toml", f"{k}.csv")) for k in range(2)]
        assert [teller.wait(PATIENCE) for teller in tellers] == [0, 0]
    assert project.done() == RUNS


def test_a_spreadsheets_file_with_rounded_coordinates_finds_the_same_points(project):
    table = answered(project)
    saved = table[[*INPUTS, "y"]].rename(columns=str.upper).assign(Bemerkung="geprüft")
    tell(project, saved, sep=";", decimal=",", float_format="%.6f", encoding="utf-16")
    np.testing.assert_allclose(means(project), table.groupby("point")["y"].mean(), atol=1e-6)


def test_counts_that_repeat_by_chance_are_different_runs(project):
    ask(project)
    tell(project, pd.DataFrame({"point": [0, 0, 1], "y": [1, 1, 0]}))
    assert "Added 2 runs." in tell(project, pd.DataFrame({"point": [0, 2], "y": [1, 0]}))
    assert "Added 0 runs" in tell(project, pd.DataFrame({"point": [0, 0, 1], "y": [1, 1, 0]}))


def test_runs_of_ones_own_cost_no_budget(project):
    ask(project)
    own = pd.DataFrame({"x1": 0.11, "x2": 0.22, "x3": 0.33, "y": [0.21, 0.23]})
    assert "Added 2 runs; 2 of them beyond those asked for." in tell(project, own)
    assert len(ask(project)) == project.status()["left"] == RUNS
    assert project.tree()["design/x"].values[-1].tolist() == [0.11, 0.22, 0.33]


def test_blank_results_are_still_wanted_and_nan_is_a_failure_that_can_be_retried(project):
    table = answered(project)
    first = table[:4].assign(y=["NaN", "inf", "", ""])
    assert "Added 2 runs; 2 of them failed; 2 rows have no result." in tell(project, first)
    assert (len(ask(project)), len(ask(project, "--retry-failed"))) == (RUNS - 2, RUNS)
    assert project.status()["failed"] == 2
    tell(project, table)
    assert (project.status()["failed"], project.done()) == (0, RUNS)


def test_outputs_can_be_named_after_asking(project):
    table = answered(project).rename(columns={"y": "cost"}).assign(wait=1.5)
    assert "outputs = [...]" in tell(project, table, expect=2)
    tell(project.change(simulator={"outputs": ["wait", "cost"]}), table)
    np.testing.assert_array_equal(project.tree()["runs/value"], table[["wait", "cost"]])


def test_an_input_named_y_is_not_taken_for_the_result(project):
    project.change(inputs={"names": ["x", "y"], "lower": 0, "upper": 1})
    tell(project, ask(project).assign(depth=7.0))
    assert (project.tree()["runs/value"].sel(output="depth") == 7).all()


@pytest.mark.parametrize(
    ("column", "value", "words"),
    [
        ("y", "oops", "a number is needed"),
        ("y", 99.0, "already has the result"),
        ("x2", 1.5, "outside the bounds"),
        ("x2", 0.123, "point 0 has 0.5 here"),
        ("point", 999, "not a point of this study"),
        ("replication", 4, "was not asked for"),
    ],
)
def test_a_file_with_a_bad_row_is_refused_whole(project, column, value, words):
    table = answered(project)
    tell(project, table[:1])
    before, table = project.files(), table[::-1].astype(object)
    table.loc[0, column] = value
    message = tell(project, table, expect=2)
    assert f"line {RUNS + 1}, column '{column}'" in message
    assert words in message
    assert project.files() == before


def test_names_cannot_become_formulas_and_integers_are_whole(project):
    project.change(inputs={"names": ["=SUM(A1)", "-n"], "lower": 0, "upper": 8, "integer": [False, True]})
    code, out, _ = command("ask", project.file)
    assert code == 0
    assert rows_of(out)[0].items() >= {"'=SUM(A1)": "4.0", "'-n": "4"}.items()
    tell(project, ask(project).drop(columns=["point", "replication"]).assign(y=1.0))
    assert tmsk.open_study(project.store).status()["left"] == 0


def test_a_file_without_results_says_which_column_to_add(project):
    assert "add one named y" in tell(project, ask(project), expect=2)


def test_a_held_out_point_whose_runs_all_failed_is_not_counted(project, client):
    table = answered(project)
    table.loc[table["point"] == -1, "y"] = np.inf
    tell(project, table)
    assert project.run(client).status()["validation"]["y"]["points"] == -table["point"].min() - 1


def test_columns_that_are_not_used_are_named(project):
    table = answered(project)
    assert "not used" not in tell(project, table[:5])
    assert "not used: 'wait', 'note'" in tell(project, table.assign(wait=1.0, note="a"))
    assert "'replication' is not used" in tell(project, table.drop(columns="point"))


def test_a_result_that_is_guessed_is_named(project):
    assert "'cost' is taken as the result" in tell(project, answered(project).rename(columns={"y": "cost"}))


def test_some_of_the_coordinates_are_checked_too(project):
    table = answered(project)[["point", "x2", "y"]]
    assert "point 0 has 0.5 here" in tell(project, table.assign(x2=0.123), expect=2)
    assert f"Added {RUNS} runs" in tell(project, table)
