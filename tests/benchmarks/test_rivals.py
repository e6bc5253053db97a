import csv
from importlib import import_module

import numpy as np
import pytest
from filelock import FileLock
from scipy.optimize import approx_fprime
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from sklearn.kernel_ridge import KernelRidge

from benchmarks.accuracy import formulas, run_rivals, samples
from benchmarks.accuracy.problems import PROBLEMS
from benchmarks.accuracy.rivals import RIVALS, Rival
from benchmarks.accuracy.rivals.gaussian_process import (
    LAPLACE,
    MATERN,
    SQUARED_EXPONENTIAL,
    GaussianProcess,
    Kernel,
    Likelihood,
)
from benchmarks.accuracy.rivals.polynomials import screen

RNG = np.random.default_rng(0)
X, TARGETS = RNG.random((40, 3)), RNG.random((15, 3))
Y = 3 + np.sin(4 * X[:, 0]) + X[:, 1] * X[:, 2] + 0.05 * RNG.standard_normal(40)
RATES, NUGGET = np.array([2.0, 0.7, 0.3]), 0.02
each_kernel = pytest.mark.parametrize(
    "kernel", [MATERN, SQUARED_EXPONENTIAL, LAPLACE], ids=["matern", "squared", "laplace"]
)


@each_kernel
@pytest.mark.parametrize(("per_input", "prior_mean"), [(False, None), (True, None), (True, 1.5)])
def test_gradient_matches_finite_differences(kernel: Kernel, per_input: bool, prior_mean: float | None) -> None:
    likelihood = Likelihood(kernel, X, Y, prior_mean)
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


@each_kernel
def test_leave_one_out_errors_match_refitting(kernel: Kernel) -> None:
    process = GaussianProcess(kernel, RATES, NUGGET)
    refitted = [process.predict(np.delete(X, i, 0), np.delete(Y, i), X[[i]])[0] for i in range(len(Y))]
    np.testing.assert_allclose(process.condition(X, Y).leave_one_out_errors(), Y - refitted, atol=1e-9)


def test_screening_finds_the_active_inputs() -> None:
    chosen = set(screen(*samples.hypercube_sample(PROBLEMS["few_active_1000"], 1500)))
    assert chosen >= set(formulas.ACTIVE_INPUTS)
    assert len(chosen) < 15


@pytest.mark.parametrize("name", [name for name in RIVALS if name != "constant"])
def test_a_rival_beats_a_constant(name, monkeypatch):
    monkeypatch.setattr(import_module("benchmarks.accuracy.rivals.network"), "FEWEST_STEPS", 300)
    if not RIVALS[name].available:
        pytest.skip(f"needs {RIVALS[name].requires}")
    x, targets = np.random.default_rng(1).random((2, 80, 3))
    y, truth = (100 + 5 * u[:, 0] ** 2 + 3 * u[:, 1] * u[:, 2] for u in (x, targets))
    assert np.sqrt(np.mean((RIVALS[name].predict(x, y, targets) - truth) ** 2)) < 0.3 * truth.std()


def test_sparse_chaos_recovers_an_interaction_among_idle_inputs():
    x, targets = np.random.default_rng(2).random((2, 120, 25))
    y, truth = (u[:, 20] * u[:, 7] ** 2 + u[:, 3] for u in (x, targets))
    np.testing.assert_allclose(RIVALS["sparse_chaos"].predict(x, y, targets), truth, atol=0.01)


def test_a_run_resumes_and_leaves_a_case_to_the_process_that_has_it(tmp_path):
    output = tmp_path / "rivals.csv"
    arguments = ["--problems", "borehole", "--budgets", "30", "40", "--seeds", "0", "--output", str(output)]
    with FileLock(run_rivals.CACHE / "locks" / "borehole-40-0.lock"):
        run_rivals.main([*arguments, "--methods", "constant"])
    started = output.read_text()
    assert len(started.splitlines()) == 2
    run_rivals.main([*arguments, "--methods", "constant", "gp_matern"])
    assert output.read_text().startswith(started)

    rows = list(csv.DictReader(output.read_text().splitlines()))
    assert len(rows) == 4
    rmse = {row["method"]: float(row["rmse"]) for row in rows if row["budget"] == "40"}
    assert rmse["gp_matern"] < rmse["constant"] / 10


def test_a_failing_rival_gets_no_row_and_the_others_go_on(tmp_path, monkeypatch):
    monkeypatch.setitem(RIVALS, "ridge", Rival(lambda x, y, targets: np.full(len(targets), np.nan)))
    output, case = tmp_path / "rivals.csv", ["--problems", "borehole", "--budgets", "30", "--seeds", "0"]
    with pytest.raises(SystemExit, match="1 fits failed"):
        run_rivals.main([*case, "--methods", "ridge", "constant", "--output", str(output)])
    assert [row["method"] for row in csv.DictReader(output.read_text().splitlines())] == ["constant"]


def test_every_case_gets_one_seed_before_any_gets_two():
    order = [(budget, seed) for _, budget, seed in run_rivals.cases([PROBLEMS["ignition"]], None)]
    assert order == [(150, 0), (500, 0), (1500, 0), (150, 1), (150, 2), (150, 3), (150, 4), (500, 1), (500, 2)]
