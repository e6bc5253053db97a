from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks.optimisation import table, trials
from benchmarks.optimisation.problems import PROBLEMS, SIMULATORS
from benchmarks.optimisation.rivals import RIVALS
from benchmarks.optimisation.trials import Answer

OPTIMA = {
    "branin": [np.pi, 2.275],
    "hartmann_6": [0.20169, 0.150011, 0.476874, 0.275332, 0.311652, 0.6573],
    "rosenbrock_10": [1] * 10,
    "rastrigin_10": [0] * 10,
    "ackley_20": [0] * 20,
    "levy_200": [1] * 200,
    "newsvendor": [2 + 1e-9] * 10,
}


@pytest.mark.parametrize("name", OPTIMA)
def test_a_known_optimum_is_in_the_box_and_away_from_its_centre(name):
    problem, x = PROBLEMS[name], np.array(OPTIMA[name], dtype=float)
    assert problem.allows(x)
    assert problem.true_mean(x) == pytest.approx(problem.optimum, abs=1e-6)
    assert problem.sign * (problem.centre_value - problem.optimum) > 1


@pytest.mark.parametrize("problem", SIMULATORS, ids=lambda problem: problem.name)
def test_the_true_mean_is_that_of_simopts_runs_which_repeat(problem):
    pytest.importorskip("simopt")
    x = problem.repaired(problem.lower + (problem.upper - problem.lower) * np.linspace(0.65, 0.3, problem.dimension))
    runs = [problem.simulate(x, problem.generator(run)) for run in range(200)]
    assert problem.simulate(x, problem.generator(0)) == runs[0]
    assert problem.true_mean(x) == pytest.approx(np.mean(runs), abs=3.5 * np.std(runs) / len(runs) ** 0.5 + 1e-9)
    assert problem.noisy == (np.ptp(runs) > 1e-9)


def test_constraints_are_written_out_and_repaired():
    assert PROBLEMS["facility_sizing"].constraints == ["x1 + x2 + x3 <= 500"]
    assert PROBLEMS["revenue"].constraints == ["x2 - x1 <= 0", "x3 - x2 <= 0"]
    for problem in (PROBLEMS["facility_sizing"], PROBLEMS["revenue"]):
        points = np.random.default_rng(0).integers(-100, 700, (100, 3)) / 2
        assert not all(map(problem.allows, np.clip(points, problem.lower, problem.upper).round()))
        assert all(problem.allows(problem.repaired(x)) for x in points)


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("method", [method for method in RIVALS if method != "optuna_gp"])
def test_a_rival_climbs_within_its_budget(method, noisy):
    pytest.importorskip(RIVALS[method].requires)
    points = []

    def hill(x, rng):
        points.append(x)
        return -np.sum((x - [6, 6]) ** 2) + noisy * rng.normal(scale=0.01)

    budget = 400 if noisy and method != "optuna_tpe" else 60
    problem = replace(PROBLEMS["branin"], simulate=hill, goal="max", noisy=noisy, budget=budget)
    x = RIVALS[method].optimise(problem, 0).x
    # Without noise, a rival may converge early.
    assert noisy * budget / 2 < len(points) <= budget
    assert all(map(problem.allows, points))
    assert np.linalg.norm(x - [6, 6]) < np.linalg.norm(problem.centre - [6, 6])


def test_the_table_is_made_from_the_loops_rows(tmp_path, capsys):
    rivals, product, branin = tmp_path / "rivals.csv", tmp_path / "product.csv", PROBLEMS["branin"]
    trials.run([(branin, "centre", 0)], {"centre": lambda problem, seed: Answer(problem.centre)}, rivals)
    arguments = ["--problems", "branin", "--seeds", "0", "1", "--output", str(product)]
    trials.run_command(lambda problem, seed: Answer(OPTIMA["branin"], problem.optimum + seed, 0.1, 2.0), arguments)
    trials.run_command(lambda problem, seed: pytest.fail("a finished trial was run again"), arguments)
    table.main(["--rivals", str(rivals), "--product", str(product)])
    printed = capsys.readouterr().out
    assert "| branin | 2 | 200 | 24.13 | 0.397887 | centre | 1 (1) |" in printed
    assert "(2) | smaller | 50% | 2.0 |" in printed


def test_an_answer_outside_the_box_gets_no_row(tmp_path, capsys):
    with pytest.raises(SystemExit, match="1 trials failed"):
        trials.run([(PROBLEMS["branin"], "a", 0)], {"a": lambda *_: Answer([11, 0])}, tmp_path / "rows.csv")
    assert "must keep to branin's box" in capsys.readouterr().out
    assert pd.read_csv(tmp_path / "rows.csv").empty


def test_a_gap_is_close_up_to_half_as_much_again_and_a_margin():
    assert [table.verdict(ours, 0.1) for ours in (0.09, 0.154, 0.156)] == ["smaller", "close", "worse"]
