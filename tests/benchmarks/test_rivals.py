from importlib import import_module

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from sklearn.kernel_ridge import KernelRidge

from benchmarks.comparisons import accuracy, few_runs
from benchmarks.harness.trials import PRODUCT, Case, is_available
from benchmarks.problems import formulas
from benchmarks.problems.prediction import from_formula
from benchmarks.problems.to_predict import FORMULAS
from benchmarks.rivals import robust_process, standardised
from benchmarks.rivals.gaussian_process import (
    LAPLACE,
    MATERN,
    SQUARED_EXPONENTIAL,
    GaussianProcess,
    Kernel,
    Likelihood,
)
from benchmarks.rivals.polynomials import screen, sparse_chaos

METHODS = accuracy.METHODS | few_runs.METHODS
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


def test_the_robust_posterior_matches_its_formula_and_finite_differences() -> None:
    def by_formula(logs):
        *inverse_ranges, nugget = np.exp(logs)
        factors = [kernels.Matern(1 / rate, nu=2.5)(X[:, [k]]) for k, rate in enumerate(inverse_ranges)]
        precision = np.linalg.inv(np.prod(factors, axis=0) + nugget * np.eye(40))
        residuals = Y - (precision @ Y).sum() / precision.sum()
        twice = (
            np.log(precision.sum()) - np.linalg.slogdet(precision)[1] + 39 * np.log(residuals @ precision @ residuals)
        )
        total = np.ptp(X, axis=0) @ inverse_ranges / 40 ** (1 / 3) + nugget
        return twice / 2 - 0.2 * np.log(total) + 3.2 * total / 40 ** (1 / 3)

    logs = np.log([*RATES, NUGGET])
    loss, gradient = robust_process.loss_and_gradient(logs, X, Y)
    assert loss == pytest.approx(by_formula(logs))
    np.testing.assert_allclose(gradient, approx_fprime(logs, by_formula, 1e-6), atol=1e-4)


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
    problem = next(problem for problem in FORMULAS if problem.name == "few_active_1000")
    chosen = set(screen(*problem.hypercube_sample(1500)))
    assert chosen >= set(formulas.ACTIVE_INPUTS)
    assert len(chosen) < 15


@pytest.mark.parametrize("name", [name for name in METHODS if name not in ("constant", PRODUCT)])
def test_a_rival_beats_a_constant(name, monkeypatch):
    monkeypatch.setattr(import_module("benchmarks.rivals.network"), "FEWEST_STEPS", 300)
    if not is_available(METHODS[name]):
        pytest.skip(f"needs {METHODS[name].requires}")
    problem = from_formula("bent", lambda x: 100 + 5 * x[0] ** 2 + 3 * x[1] * x[2], [(0, 1)] * 3, (80,), test_points=80)
    assert problem.score(METHODS[name].run(Case(problem, 80, 0)).mean).rmse < 0.3 * problem.deviation()


def test_sparse_chaos_recovers_an_interaction_among_idle_inputs():
    x, targets = np.random.default_rng(2).random((2, 120, 25))
    y, truth = (u[:, 20] * u[:, 7] ** 2 + u[:, 3] for u in (x, targets))
    np.testing.assert_allclose(standardised(sparse_chaos, x, y, targets), truth, atol=0.01)
