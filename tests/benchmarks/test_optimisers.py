from dataclasses import replace

import numpy as np
import pytest

from benchmarks.comparisons import optimisation
from benchmarks.comparisons.optimisation import BENCHMARK, METHODS
from benchmarks.harness.rows import Rows
from benchmarks.harness.running import run
from benchmarks.harness.trials import Case, Method
from benchmarks.problems.search import Answer
from benchmarks.problems.to_optimise import SIMULATORS

PROBLEMS = {problem.name: problem for problem in BENCHMARK.problems}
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
@pytest.mark.parametrize("method", [method for method in METHODS if method not in ("optuna_gp", "reference", "tmsk")])
def test_a_rival_climbs_within_its_budget(method, noisy):
    pytest.importorskip(METHODS[method].requires)
    points = []

    def hill(x, rng):
        points.append(x)
        return -np.sum((x - [6, 6]) ** 2) + noisy * rng.normal(scale=0.01)

    budget = 400 if noisy and method != "optuna_tpe" else 60
    problem = replace(PROBLEMS["branin"], simulate=hill, goal="max", noisy=noisy)
    x = METHODS[method].run(Case(problem, budget, 0)).x
    # Without noise, a rival may converge early.
    assert noisy * budget / 2 < len(points) <= budget
    assert all(map(problem.allows, points))
    assert np.linalg.norm(x - [6, 6]) < np.linalg.norm(problem.centre - [6, 6])


def test_the_table_is_made_from_the_loops_rows(tmp_path):
    branin, rows = PROBLEMS["branin"], Rows(tmp_path / "rows.csv")
    methods = {
        "centre": Method(lambda case: Answer(branin.centre), takes=lambda case: case.seed == 0),
        "tmsk": Method(lambda case: Answer(OPTIMA["branin"], branin.optimum + case.seed, 0.1, 2.0)),
    }
    benchmark = replace(BENCHMARK, methods=methods)
    assert run(benchmark, benchmark.trials([branin], list(methods), seeds=[0, 1]), rows) == 0
    table = benchmark.tables(rows.frame(), [branin])["Details"]
    assert "| branin | 2 | 200 | 24.13 | 0.397887 | centre | 1 (1) |" in table
    assert "(2) | smaller | 50% | 2.0 |" in table


def test_an_answer_outside_the_box_is_not_scored():
    with pytest.raises(ValueError, match="must keep to branin's box"):
        BENCHMARK.score(Case(PROBLEMS["branin"], 200, 0), Answer([11, 0]))


def test_a_gap_is_close_up_to_half_as_much_again_and_a_margin():
    assert [optimisation.verdict(ours, 0.1) for ours in (0.09, 0.154, 0.156)] == ["smaller", "close", "worse"]
