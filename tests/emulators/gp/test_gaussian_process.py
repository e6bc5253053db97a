"""The default Gaussian process: its terms and their posterior, the committee, and the output's warp."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import tmsk_dist as tmsk
from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.gp.average import Average
from tmsk_dist.emulators.gp.fit import ENOUGH_CHECKED, Process, fit_process, terms_of, unseen
from tmsk_dist.emulators.gp.output_warp import OutputWarp, WarpedOutput
from tmsk_dist.emulators.gp.posterior import Posterior, pooled_or_free
from tmsk_dist.emulators.gp.shapes import effect_shapes
from tmsk_dist.emulators.registry import surface_from_arrays
from tmsk_dist.emulators.specification import ModelSpecification
from tmsk_dist.emulators.surface import Conditions


@pytest.fixture(params=range(3))
def rng(request):
    return np.random.default_rng(request.param)


def runs(rng, count=30):
    x = rng.random((count, 3))
    return x, np.exp(np.sin(4 * x[:, 0]) + x[:, 1] * x[:, 2]) + 0.05 * rng.normal(size=count)


def data_of(rng):
    x, y = runs(rng)
    return Data.off_grid(tmsk.Space.unit(3), x, y, np.full(len(y), 0.0025))


def covariance_of(x, noise):
    first, *others = terms_of(x, noise, 1.0, True).values()
    return sum(others, first)


@pytest.mark.parametrize("warps_output", [False, True])
def test_the_posteriors_gradient_is_that_of_its_value(rng, warps_output):
    x, y = runs(rng)
    trend = np.full((len(y), 1), len(y) ** -0.5)
    posterior = Posterior(covariance_of(x, rng.uniform(0.01, 0.05, len(y))), y, trend, warps_output)
    z, moves = 0.5 * rng.normal(size=posterior.size), 1e-4 * np.eye(posterior.size)
    differences = [(posterior(z + move)[0] - posterior(z - move)[0]) / 2e-4 for move in moves]
    assert_allclose(posterior(z)[1], differences, atol=2e-3)


def test_the_posterior_is_a_normal_density_times_the_prior(rng):
    x, y = runs(rng)
    covariance = covariance_of(x, np.full(len(y), 0.02))
    posterior, (a, b) = Posterior(covariance, y, np.empty((len(y), 0)), False), rng.normal(size=(2, covariance.size))

    def log_density(z):
        return stats.multivariate_normal(cov=covariance.matrix(z)[0]).logpdf(y) + stats.norm.logpdf(z).sum()

    assert posterior(a)[0] - posterior(b)[0] == pytest.approx(log_density(b) - log_density(a), rel=1e-5)


def test_the_kernel_that_predicts_is_the_covariance_that_was_fitted(rng):
    data = Data.off_grid(tmsk.Space.unit(3), *runs(rng), np.zeros(30))
    process = Process("warped", data, ModelSpecification(), Conditions(1.0), np.zeros(30, bool), None, False)
    z = rng.normal(size=process.posterior.size)
    predicting = process.surface(z).kernel(data.scattered)
    fitted = process.posterior.covariance.matrix(z)[0] * process.scale**2
    assert_allclose(np.linalg.eigvalsh(predicting), np.linalg.eigvalsh(fitted), rtol=1e-4)  # the rows are shuffled


def test_each_shape_has_mean_0_and_variance_1():
    shapes = effect_shapes((np.arange(20_000)[:, None] + 0.5) / 20_000)[:, 0]
    assert_allclose(shapes.mean(axis=0), 0, atol=1e-4)
    assert_allclose(shapes.var(axis=0), 1, atol=1e-3)


@pytest.mark.slow
def test_under_heavy_noise_the_inputs_are_taken_as_alike_unless_the_runs_tell_them_apart():
    def is_pooled(slope, rng):
        x = rng.random((200, 30))
        y = x.sum(axis=1) + slope * np.sin(5 * x[:, 0]) + 3 * rng.normal(size=200)
        covariance = covariance_of(x, np.full(200, 9 / y.var()))
        posterior = Posterior(covariance, (y - y.mean()) / y.std(), np.full((200, 1), 200**-0.5), False)
        z = pooled_or_free(posterior, np.zeros(posterior.size), 40, covariance.right)
        return not z[~covariance.is_shared()].any()

    # An information criterion is wrong for some samples.
    assert sum(is_pooled(0.0, np.random.default_rng(seed)) for seed in range(8)) >= 6
    assert not any(is_pooled(15.0, np.random.default_rng(seed)) for seed in range(3))


def test_a_members_parameters_owe_nothing_to_the_fold_that_checks_it(rng):
    data, is_unseen = data_of(rng), np.arange(30) < 6
    modes = [
        Process("warped", replace(data, y=y), ModelSpecification(), Conditions(1.0), is_unseen, None, True).mode(0)
        for y in (data.y, data.y + 9.0 * np.r_[False, is_unseen])
    ]
    assert_allclose(*modes)


@pytest.mark.parametrize(("count", "members"), [(12, 5), (450, 5), (700, 3), (1499, 2), (5000, 1)])
def test_fewer_members_check_enough_points_as_there_are_more(count, members):
    data = Data.off_grid(tmsk.Space.unit(1), np.linspace(0, 1, count)[:, None], np.zeros(count), np.zeros(count))
    is_unseen = unseen(data, quick=False)
    assert len(is_unseen) == members
    assert is_unseen.sum(axis=0).max() == 1
    assert is_unseen.sum() >= min(count, ENOUGH_CHECKED)


def test_each_point_is_checked_by_the_member_that_did_not_see_it(rng):
    data = data_of(rng)
    candidate = fit_process("warped", data, ModelSpecification(), Conditions(1.0))
    errors = np.array([member.left_out().error for member in candidate.surface.members])
    honest = errors.T[unseen(data, quick=False).T]
    spread = np.cov(errors.T, aweights=candidate.surface.weights, ddof=0).diagonal()
    expected = np.mean(honest**2) - spread.mean()
    assert_allclose(candidate.left_out.error, honest * np.sqrt(expected / np.mean(honest**2)))


def test_a_member_that_its_fold_refutes_has_no_weight(rng):
    x, new = rng.random((100, 6)), rng.random((200, 6))
    y = x.sum(axis=1) - 0.2 * (np.arange(100) == 0)  # a plane, for the member that does not see the first point
    data = Data.off_grid(tmsk.Space.unit(6), x, y, np.zeros(100))
    average = fit_process("warped", data, ModelSpecification(), Conditions(0.0)).surface
    assert average.weights[unseen(data, quick=False)[:, 0]] < 1e-6
    assert np.std(average.predict(new)[0] - new.sum(axis=1)) < 0.03


@pytest.mark.parametrize("quick", [False, True])
def test_a_large_grid_gets_one_search_which_leaves_points_to_check_it(quick):
    grid, unit = tmsk.sparse_grid(tmsk.Space.unit(600), 1201), np.random.default_rng(0).random((20, 600))
    assert unseen(Data(grid, unit, np.zeros(1221), np.zeros(1221)), quick).sum(axis=1).tolist() == [10]


def test_a_fit_that_starts_from_the_last_one_takes_fewer_steps_to_as_good_a_mode(rng, monkeypatch):
    data, calls, evaluate = data_of(rng), [], Posterior.__call__
    monkeypatch.setattr(Posterior, "__call__", lambda self, z: calls.append(evaluate(self, z)) or calls[-1])
    start = fit_process("warped", data, ModelSpecification(), Conditions(1.0, quick=True)).parameters
    cold = [calls.pop()[0] for _ in range(len(calls))]
    fit_process("warped", data, ModelSpecification(), Conditions(1.0, quick=True, start=start))
    assert len(calls) < len(cold)
    assert min(loss for loss, _ in calls) <= min(cold) + 1e-6


def test_an_average_has_the_moments_of_the_mixture_of_its_members(rng):
    average, new = (
        fit_process("warped", data_of(rng), ModelSpecification(), Conditions(1.0)).surface,
        rng.random((6, 3)),
    )
    assert isinstance(average, Average)
    means = np.array([member.mean(new) for member in average.members])
    within = np.average([member.covariance(new, new) for member in average.members], 0, average.weights)
    covariance = within + np.cov(means.T, aweights=average.weights, ddof=0)
    assert_allclose(average.covariance(new, new), covariance, atol=1e-9)
    assert_allclose(average.predict(new), [average.weights @ means, covariance.diagonal()], atol=1e-9)
    assert (covariance.diagonal() > within.diagonal()).all()


@pytest.mark.parametrize("noise_log_sd", [1.0, np.inf])
def test_changes_one_at_a_time_are_differences_of_the_mean(rng, noise_log_sd):
    surface = fit_process("warped", data_of(rng), ModelSpecification(), Conditions(noise_log_sd)).surface
    here, there = rng.random((2, 5, 3))
    expected = [surface.mean(np.where(np.arange(3) == j, there, here)) - surface.mean(here) for j in range(3)]
    assert_allclose(surface.one_at_a_time(here, there), np.transpose(expected), atol=1e-6)


@pytest.mark.parametrize("noise_log_sd", [1.0, np.inf])
def test_it_predicts_the_same_from_its_arrays(rng, noise_log_sd):
    surface, new = (
        fit_process("warped", data_of(rng), ModelSpecification(), Conditions(noise_log_sd)).surface,
        rng.random((6, 3)),
    )
    assert isinstance(surface.members[0], WarpedOutput) == np.isinf(noise_log_sd)
    again = surface_from_arrays(surface.data, surface.to_arrays())
    assert_allclose(again.predict(new), surface.predict(new), rtol=1e-8)


@pytest.mark.parametrize("z", [-6.0, -0.5, 0.0, 2.0])
def test_the_outputs_warp_rises_everywhere_and_can_be_undone(z):
    warp, y = OutputWarp.of(z, -3.0, 5.0), np.linspace(-10, 12, 101)
    assert_allclose(warp(np.array([-3.0, 5.0])), [0, 8])
    assert_allclose(warp.inverse(warp(y)), y, atol=1e-9)
    assert_allclose(warp.slope(y), (warp(y + 1e-6) - warp(y - 1e-6)) / 2e-6, rtol=1e-4)
    assert (warp.slope(y) > 0).all()


def test_under_heavy_noise_it_finds_a_slope_and_knows_its_error(rng):
    x, new = rng.random((150, 3)), rng.random((300, 3))
    answer = tmsk.fit(x, 3 * x[:, 0] + 2 * rng.normal(size=150), space=tmsk.Space.unit(3)).predict(new)
    error = answer["prediction"].values - 3 * new[:, 0]
    assert error.std() < 0.75 * (3 * new[:, 0]).std()
    assert np.mean(error**2 < 1.96**2 * answer["mse"].values) > 0.8
