import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from sklearn.kernel_ridge import KernelRidge

from benchmarks.accuracy import formulas, problem, run_peers
from benchmarks.accuracy.gaussian_process import LAPLACE, MATERN, GaussianProcess, Kernel, Likelihood
from benchmarks.accuracy.peers import PEERS, screen
from benchmarks.accuracy.problem import Array
from benchmarks.accuracy.problems import PROBLEMS

RNG = np.random.default_rng(0)
X, TARGETS = RNG.random((40, 3)), RNG.random((15, 3))
Y = 3 + np.sin(4 * X[:, 0]) + X[:, 1] * X[:, 2] + 0.05 * RNG.standard_normal(40)
RATES, NUGGET = np.array([2.0, 0.7, 0.3]), 0.02
both_kernels = pytest.mark.parametrize("kernel", [MATERN, LAPLACE], ids=["matern", "laplace"])


@both_kernels
@pytest.mark.parametrize("per_input", [False, True])
def test_gradient_matches_finite_differences(kernel: Kernel, per_input: bool) -> None:
    likelihood = Likelihood(kernel, X, Y, per_input)
    logs = np.log([*(RATES if per_input else RATES[:1]), NUGGET])
    gradient = likelihood.loss_and_gradient(logs)[1]
    np.testing.assert_allclose(gradient, approx_fprime(logs, likelihood.loss, 1e-6), atol=1e-6)


def test_matern_prediction_matches_scikit_learn() -> None:
    # An estimated mean is the limit of a constant term with a large variance.
    covariance = kernels.Matern(RATES**-0.5, nu=2.5) + kernels.ConstantKernel(1e6)
    expected = GaussianProcessRegressor(covariance, alpha=NUGGET, optimizer=None).fit(X, Y).predict(TARGETS)
    np.testing.assert_allclose(GaussianProcess(MATERN, RATES, NUGGET).predict(X, Y, TARGETS), expected, 1e-5)


def test_laplace_prediction_matches_scikit_learn() -> None:
    process = GaussianProcess(LAPLACE, RATES, NUGGET)
    mean = process.condition(X, Y).mean
    reference = KernelRidge(alpha=NUGGET, kernel="laplacian", gamma=1).fit(X * RATES, Y - mean)
    np.testing.assert_allclose(process.predict(X, Y, TARGETS), mean + reference.predict(TARGETS * RATES))


@both_kernels
def test_leave_one_out_errors_match_refitting(kernel: Kernel) -> None:
    process = GaussianProcess(kernel, RATES, NUGGET)
    refitted = [process.predict(np.delete(X, i, 0), np.delete(Y, i), X[[i]])[0] for i in range(len(Y))]
    np.testing.assert_allclose(process.condition(X, Y).leave_one_out_errors(), Y - refitted, atol=1e-9)


def test_screening_finds_the_active_inputs() -> None:
    chosen = set(screen(*run_peers.simulate_hypercube(PROBLEMS["few_active_1000"], 1500, 0, 1)))
    assert chosen >= set(formulas.ACTIVE_INPUTS)
    assert len(chosen) < 15


@pytest.mark.parametrize("replications", [1, 3])
def test_a_design_spends_exactly_the_budget(replications: int) -> None:
    runs = []

    def simulate(x: Array, rng: np.random.Generator) -> float:
        runs.append(x)
        return x[0]

    counted = replace(PROBLEMS["sobol_g"], simulate=simulate)
    unit, means = run_peers.simulate_hypercube(counted, 50, 0, replications)
    assert len(runs) == 50
    np.testing.assert_allclose(means, unit[:, 0])


def test_an_estimated_test_set_is_computed_once(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(problem, "CACHE", tmp_path)
    cached = replace(PROBLEMS["borehole"], cache_test_set=True)
    truth = cached.test_set()[1]
    np.testing.assert_array_equal(replace(cached, true_mean=lambda x, rng: 0.0).test_set()[1], truth)


def test_tiny_run_scores_every_peer_and_resumes(tmp_path: Path) -> None:
    output = tmp_path / "peers.csv"
    arguments = ["--tiny", "--output", str(output)]
    run_peers.main([*arguments, "--methods", "constant"])
    started = output.read_text()
    run_peers.main(arguments)
    assert output.read_text().startswith(started)

    rows = list(csv.DictReader(output.read_text().splitlines()))
    assert len(rows) == 2 * len(PEERS)
    rmse = {row["method"]: float(row["rmse"]) for row in rows if row["budget"] == "60"}
    baseline = rmse.pop("constant")
    assert max(rmse.values()) < baseline / 2
    assert rmse["gp_matern"] < baseline / 20


def test_network_mean_agrees_with_simopt() -> None:
    pytest.importorskip("simopt")
    network, rng = PROBLEMS["simopt_san"], np.random.default_rng(0)
    x = network.from_unit(rng.random(network.dimension))
    runs = np.array([network.simulate(x, rng) for _ in range(10_000)])
    assert runs.mean() == pytest.approx(network.true_mean(x, rng), abs=4 * runs.std() / np.sqrt(len(runs)))
