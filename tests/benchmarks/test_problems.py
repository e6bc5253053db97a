import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from benchmarks.harness import files
from benchmarks.harness.trials import is_available
from benchmarks.problems.prediction import from_simulator
from benchmarks.problems.simulators import counter
from benchmarks.problems.to_optimise import WITH_FEW_RUNS
from benchmarks.problems.to_predict import FORMULAS, SIMULATORS, SMALL_SIMULATORS

PROBLEMS = {problem.name: problem for problem in SMALL_SIMULATORS + SIMULATORS + FORMULAS}
SIMULATED = [problem for problem in PROBLEMS.values() if problem.formula is None]
each_simulated = pytest.mark.parametrize("problem", SIMULATED, ids=lambda problem: problem.name)


@pytest.fixture
def noisy_line(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "RESULTS", tmp_path)
    return from_simulator("line", lambda x, rng: x[0] + rng.normal(), [(0, 3)], (10,), None, 4000, replications=16)


@pytest.mark.slow
def test_a_sample_is_a_hypercube_that_spends_the_budget_once():
    runs = []
    counted = replace(PROBLEMS["sobol_g"], simulate=lambda x, rng: runs.append(x) or x[0])
    counted.hypercube_sample(50)
    unit, y = counted.hypercube_sample(50)
    assert len(runs) == 50
    np.testing.assert_array_equal(y, unit[:, 0])
    assert (np.arange(50) == np.sort(np.floor(50 * unit), axis=0).T).all()
    replace(counted, revision=2).hypercube_sample(50)
    assert len(runs) == 100


def test_scores_allow_for_the_noise_in_the_test_means(noisy_line):
    x, means = noisy_line.test_set()
    prediction = x[:, 0] + np.random.default_rng(0).normal(scale=0.2, size=len(x))
    assert np.std(prediction - means) > 0.3
    rmse, coverage = noisy_line.score(prediction, np.full(len(x), 0.2**2))
    assert rmse == pytest.approx(0.2, abs=0.02)
    assert coverage == pytest.approx(0.95, abs=0.02)
    assert noisy_line.deviation() == pytest.approx(x.std(), abs=0.015)
    assert 0 < noisy_line.score(means).rmse < 0.05
    with pytest.raises(ValueError, match="each of 4000 test points"):
        noisy_line.score(prediction[:, None])


def test_test_means_are_simulated_once_and_refused_for_another_box(noisy_line):
    means = noisy_line.test_set()[1]
    np.testing.assert_array_equal(replace(noisy_line, test_runs=None).test_set()[1], means)
    with pytest.raises(ValueError, match="other points"):
        replace(noisy_line, inputs=[(0, 4)]).test_set()


@each_simulated
def test_the_stored_test_means_are_the_simulators(problem):
    assert (files.RESULTS / "test_means" / f"{problem.name}.csv").exists()
    x, means, variances = problem.test_set_with_variances()
    assert variances.mean() < (0.15 * problem.deviation()) ** 2
    if not is_available(problem):
        pytest.skip(f"needs {problem.requires}")
    simulate, rng = pickle.loads(pickle.dumps(problem.simulate)), np.random.default_rng(0)
    # In another order than they were stored in, so that a run that depends on the last one shows.
    for row in (7, 3, 5):
        runs = np.array([simulate(x[row], rng) for _ in range(100 if variances.any() else 2)])
        error = np.sqrt(runs.var() / len(runs) + variances[row])
        assert runs.mean() == pytest.approx(means[row], abs=4 * error + 1e-3 * problem.deviation())


@pytest.mark.slow
def test_the_quick_copy_of_the_staffed_shift_has_the_waits_that_ciw_gives():
    pytest.importorskip("ciw")
    rng, setting = np.random.default_rng(0), (3, 1.1, 0.7)
    theirs = [counter.staffed_shift(*setting, 0.55, rng)["wait"] for _ in range(400)]
    assert stats.ks_2samp(theirs, counter.mean_waits(*setting, np.full(5000, 0.55), rng)).pvalue > 0.01


@pytest.mark.slow
@pytest.mark.parametrize("problem", WITH_FEW_RUNS, ids=lambda problem: problem.name)
def test_the_kept_mean_at_a_centre_is_the_simulators(problem):
    pytest.importorskip(problem.requires)
    assert problem.true_mean(problem.centre) == pytest.approx(problem.at_centre, rel=1e-6)
