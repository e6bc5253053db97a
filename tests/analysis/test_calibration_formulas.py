"""A calibration's fast paths, against dense formulas."""

import numpy as np
import pytest
from scipy import special, stats

from tmsk_dist.analysis.calibration.directions import _solved
from tmsk_dist.analysis.calibration.discrepancy import SeriesCovariance
from tmsk_dist.analysis.calibration.likelihood import PSEUDO_MISFIT, Components, Gaussian
from tmsk_dist.analysis.calibration.moves import Moves
from tmsk_dist.analysis.calibration.sampler import Sampler, Target
from tmsk_dist.emulators.gp.shared_kernel import SharedKernelProcess
from tmsk_dist.measurements.errors import ErrorModel


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_a_discrepancy_is_solved_and_drawn_as_its_dense_covariance(rng):
    times, variances, rows = np.sort(rng.random(9)), 0.1 + rng.random(9), rng.normal(size=(3, 9))
    series = SeriesCovariance(times, variances, 1.3, 0.4)
    dense = np.diag(variances) + 1.3**2 * np.exp(-abs(times[:, None] - times) / 0.4)
    solved, log_determinant = series.solved(rows)
    np.testing.assert_allclose(solved, np.linalg.solve(dense, rows.T).T)
    assert log_determinant == pytest.approx(np.linalg.slogdet(dense)[1])
    np.testing.assert_allclose(np.cov(series.draw(100_000, rng).T), dense, atol=0.04)


@pytest.mark.parametrize("kind", ["variances", "matrix", "unknown"])
def test_the_likelihood_has_the_emulators_error_in_its_covariance(kind, rng):
    observed, values, scores = rng.normal(size=7), rng.normal(size=(20, 7)), rng.normal(size=(5, 3))
    parts = Components(rng.normal(size=7), rng.normal(size=(3, 7)), rng.normal(size=(3, 3)), rng.random(7))
    given = {"variances": 0.1 + rng.random(7), "matrix": np.cov(values.T), "unknown": None}[kind]
    likelihood = Gaussian(observed, [ErrorModel("y", np.arange(7), given)], values)
    found = likelihood.emulated(parts, scores)(scores, 0 * scores)

    stray = parts.error_root @ parts.basis
    if given is None:
        own = np.diag(likelihood.scale**2)
    else:
        own = (given if given.ndim > 1 else np.diag(given)) + np.diag(parts.left_out)
    residuals = parts.level + scores @ parts.basis - observed
    misfit = np.einsum("ij,ji->i", residuals, np.linalg.solve(own + stray.T @ stray, residuals.T))
    exact = -3.5 * np.log(misfit + 7 * PSEUDO_MISFIT) if given is None else -misfit / 2
    np.testing.assert_allclose(found - found[0], exact - exact[0], atol=1e-9)


def test_outputs_that_share_a_kernel_each_get_the_dense_posterior(rng):
    x, new = rng.normal(size=(30, 2)), rng.normal(size=(4, 2))
    y = np.column_stack([np.sin(x @ [1, 2]), x[:, 0] ** 2]) + rng.normal(size=(30, 2)) * [0.02, 0.3]
    process = SharedKernelProcess(x, y)
    (mean, variance), (errors, _) = process.predict(new), process.left_out()
    for k in range(2):
        prior = process._size[k] * process._kernel(*[np.vstack([x, new])] * 2)
        seen, cross = prior[:30, :30] + process.nugget[k] * np.eye(30), prior[:30, 30:]
        np.testing.assert_allclose(mean[:, k], y[:, k] @ np.linalg.solve(seen, cross), atol=1e-6)
        exact = (prior[30:, 30:] - cross.T @ np.linalg.solve(seen, cross)).diagonal()
        np.testing.assert_allclose(variance[:, k], exact, atol=1e-6)
        assert errors[0, k] == pytest.approx(y[0, k] - seen[0, 1:] @ np.linalg.solve(seen[1:, 1:], y[1:, k]), abs=1e-6)


@pytest.mark.parametrize("is_tall", [True, False])
def test_the_sparse_regression_is_a_ridge_regression_either_way_round(is_tall, rng):
    x, y, relevance = rng.normal(size=(12, 8)), rng.normal(size=(12, 2)), rng.random(8)
    slopes, determined, unexplained = _solved(x, y, relevance, x.T @ x if is_tall else None, True)
    solve = np.linalg.solve(x.T @ x + np.diag(1 / relevance), x.T)
    np.testing.assert_allclose(slopes, solve @ y)
    np.testing.assert_allclose(determined, (solve @ x).diagonal())
    np.testing.assert_allclose(unexplained, 1 - (x @ solve).diagonal())


@pytest.mark.parametrize("kind", Moves.KINDS)
def test_each_move_keeps_the_distribution(kind, rng):
    root = np.array([[1.0, 0, 0], [0.8, 0.6, 0], [0.3, -0.5, 0.4]])
    exact = stats.multivariate_normal([0.5, 0, -1], root @ root.T, seed=rng)
    z = start = exact.rvs(20_000)
    moves = Moves(z[:60], np.array([True, True, False]), rng)
    for _ in range(8):
        new, gain = getattr(moves, kind)(z, 0.7)
        z = np.where((gain + exact.logpdf(new) - exact.logpdf(z) > np.log(rng.random(len(z))))[:, None], new, z)
    assert (z != start).any(axis=1).mean() > 0.8
    np.testing.assert_allclose(z.mean(axis=0), exact.mean, atol=0.03)
    np.testing.assert_allclose(np.cov(z.T), exact.cov, atol=0.04)


def test_the_sampler_weighs_separate_modes(rng):
    def log_density(z):
        return special.logsumexp([-((z - at) ** 2).sum(axis=1) / 0.005 for at in (-1, 1)], 0, [[0.25], [0.75]])

    target = Target(np.zeros(2, bool), lambda z: np.zeros(len(z)), log_density)
    sampler = Sampler(target, rng.normal(size=(300, 2)), 2000, rng)
    sampler.temper()
    upper = sampler.particles[:, 0] > 0
    assert upper.mean() == pytest.approx(0.75, abs=0.04)
    np.testing.assert_allclose(sampler.particles[upper].std(axis=0), 0.05, rtol=0.1)
