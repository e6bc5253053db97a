import re
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import comparisons
from benchmarks.__main__ import main
from benchmarks.comparisons import accuracy
from benchmarks.harness import files
from benchmarks.harness.product import REVISION
from benchmarks.harness.rows import Rows
from benchmarks.harness.running import run
from benchmarks.harness.trials import Benchmark, Method, Problem

LINE = Problem("line", sum, [(0, 1)], (10, 20))


@pytest.fixture
def rows(tmp_path):
    return Rows(tmp_path / "rows.csv")


def trials_run(rows, problem=LINE, revision=1, of_second=1):
    calls = []

    def method(name, revision):
        return Method(lambda case: calls.append((name, case.budget)) or {name: case.budget}, revision=revision)

    methods = {"a": method("a", 1), "b": method("b", of_second)}
    benchmark = Benchmark([problem], methods, dict, seeds=(1,), revision=revision)
    assert run(benchmark, benchmark.trials([problem], list(methods)), rows) == 0
    return calls


def test_only_what_is_missing_or_stale_is_run(rows):
    assert trials_run(rows) == [("a", 10), ("b", 10), ("a", 20), ("b", 20)]
    assert trials_run(rows) == []
    assert trials_run(rows, replace(LINE, budgets=(10, 30))) == [("a", 30), ("b", 30)]
    assert trials_run(rows, of_second=2) == [("b", 10), ("b", 20)]
    frame = rows.frame()
    assert len(frame) == 6
    assert frame.a.fillna(frame.b).tolist() == frame.budget.tolist()


@pytest.mark.parametrize(
    "change", [{"problem": replace(LINE, inputs=[(0, 2)])}, {"problem": replace(LINE, revision=2)}, {"revision": 2}]
)
def test_another_box_simulator_or_score_makes_rows_stale(rows, change):
    trials_run(rows)
    assert len(trials_run(rows, **change)) == len(rows.frame()) == 4


def test_a_run_resumes_and_leaves_a_trial_to_the_process_that_has_it(rows):
    with rows.lock("line", "20", "0", "a"):
        assert trials_run(rows) == [("a", 10), ("b", 10), ("b", 20)]
    started = rows.path.read_text()
    assert trials_run(rows) == [("a", 20)]
    assert rows.path.read_text().startswith(started)


def test_a_failing_rival_gets_no_row_and_the_others_go_on(tmp_path, monkeypatch):
    monkeypatch.setitem(accuracy.METHODS, "ridge", accuracy.rival(lambda x, y, targets: np.full(len(targets), np.nan)))
    case = ["formulas", "--problems", "borehole", "--budgets", "40", "--seeds", "0", "--results", str(tmp_path)]
    with pytest.raises(SystemExit, match="1 trials failed"):
        main(["run", *case, "--methods", "ridge", "constant", "gp_matern"])
    rmse = Rows(tmp_path / "formulas.csv").frame().set_index("method").rmse
    assert list(rmse.index) == ["constant", "gp_matern"]
    assert rmse["gp_matern"] < rmse["constant"] / 10


def test_every_case_gets_one_seed_before_any_gets_two():
    trials = accuracy.BENCHMARK.trials([replace(LINE, budgets=(150, 500, 1500))], ["constant"])
    order = [trial.case[1:] for trial in trials]
    assert order == [(150, 0), (500, 0), (1500, 0), (150, 1), (150, 2), (150, 3), (150, 4), (500, 1), (500, 2)]


@pytest.mark.parametrize("name", comparisons.NAMES)
def test_the_kept_rows_of_rivals_are_current(name):
    benchmark = comparisons.load(name)
    problems = {problem.name: problem for problem in benchmark.problems}
    for (problem, _, _, method), row in Rows(files.RESULTS / f"{name}.csv").read().items():
        stamp = benchmark.stamp(problems[problem], method)
        assert row["stamp"] == stamp or stamp.endswith(REVISION), row


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "acuracy"], "no benchmark 'acuracy'; choose from ablations, accuracy"),
        (["run", "sobol", "--methods", "smt"], "no method 'smt'; choose from tmsk"),
        (["table", "sobol", "--problems", "beam"], "no problem 'beam'"),
        (["table", "sobol", "--results", "nowhere"], "run sobol` writes it"),
        (["run", "sobol", "--set", "a.B=0"], "another folder with --results"),
    ],
)
def test_a_mistake_is_refused(arguments, message):
    with pytest.raises(SystemExit, match=message):
        main(arguments)


def test_a_file_of_other_rows_is_left_alone(rows):
    rows.path.write_text("a,b\n1,2\n")
    with pytest.raises(SystemExit, match="does not start with the columns"):
        trials_run(rows)
    assert rows.path.read_text() == "a,b\n1,2\n"


@pytest.mark.slow
def test_the_comparison_in_the_readme_is_one_file(tmp_path, monkeypatch, capsys):
    readme = (files.ROOT / "benchmarks" / "README.md").read_text(encoding="utf-8")
    (tmp_path / "toy.py").write_text(re.search(r"```python\n(.*?)```", readme, re.DOTALL)[1])
    monkeypatch.setattr(comparisons, "__path__", [str(tmp_path)])
    monkeypatch.setattr(comparisons, "NAMES", ["toy"])
    main(["smoke", "toy"])
    ours, theirs = map(float, re.search(r"20 \| The mean \| (\S+) \| (\S+) \|", capsys.readouterr().out).groups())
    assert ours < 0.01 < theirs
