import numpy as np
import pytest
from numpy.testing import assert_allclose

from tmsk_dist import AnchoredBrownian, Space, sparse_grid
from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.fitting.noise import estimate_noise
from tmsk_dist.emulators.fitting.outputs import fit_outputs
from tmsk_dist.emulators.fitting.preparation import FitSettings
from tmsk_dist.emulators.fitting.validation import UNCHECKED, HeldOut, calibrated, likeliest_factor, validate
from tmsk_dist.emulators.markov.surface import MarkovSurface
from tmsk_dist.emulators.trend import Trend
from tmsk_dist.observations.experiment import Experiment
from tmsk_dist.observations.runs import Runs


def noise_of(runs, on_grid=None):
    on_grid = np.ones(len(runs), bool) if on_grid is None else on_grid
    radius = np.where(on_grid, 0.25, 5.0) * (np.arange(len(runs)) > 0)
    return estimate_noise(
        np.full(len(runs), runs.shape[1]), runs.mean(axis=1), runs.var(axis=1, ddof=1), on_grid, radius
    )


def log_error(estimate, truth):
    return np.sqrt(np.mean(np.log(estimate / truth) ** 2))


def test_equal_variances_are_pooled():
    runs = np.random.default_rng(0).normal(0, 2, (300, 4))
    assert log_error(noise_of(runs).of_one_run, 4.0) < 0.15 * log_error(runs.var(axis=1, ddof=1), 4.0)


def test_variances_that_follow_the_mean_are_smoothed():
    rng = np.random.default_rng(1)
    mean = np.exp(rng.uniform(0, 3, 400))
    runs = mean[:, None] * (1 + 0.1 * rng.normal(size=(400, 4)))
    assert log_error(noise_of(runs).of_one_run[1:], 0.01 * mean[1:] ** 2) < 0.25


def test_the_grid_and_the_scattered_points_keep_their_own_noise():
    on_grid = np.arange(200) < 100
    runs = np.random.default_rng(2).normal(size=(200, 3)) * np.where(on_grid, 1.0, 30.0)[:, None]
    assert log_error(noise_of(runs, on_grid).of_one_run, np.where(on_grid, 1.0, 900.0)) < 0.3


def test_skewed_runs_do_not_bias_the_weighted_mean():
    runs = np.random.default_rng(3).exponential(size=(2000, 5))
    means = runs.mean(axis=1)
    assert np.average(means, weights=1 / runs.var(axis=1, ddof=1)) < 0.7
    assert abs(np.average(means, weights=1 / noise_of(runs).of_one_run) - 1) < 0.05


def test_repeats_within_a_solvers_tolerance_are_no_noise():
    rng = np.random.default_rng(4)
    assert noise_of(rng.normal(size=(20, 1)) + 1e-12 * rng.normal(size=(20, 3))).is_zero


def held_out(error, noise, count=4000):
    rng = np.random.default_rng(5)
    truth = 2 * rng.normal(size=count)
    y = truth + noise * rng.normal(size=count)
    return HeldOut(np.empty((count, 1)), y, np.full(count, noise**2)), truth + error * rng.normal(size=count)


def test_validation_allows_for_the_points_own_noise():
    points, prediction = held_out(error=0.5, noise=1.0)
    found = validate(points, prediction, np.full(4000, 0.25), was_calibrated=False)
    assert_allclose(found[:5], [0.5, 2.0, 1 - 0.25 / 4, 0.95, 1.0], rtol=0.08)
    assert not found.warning


@pytest.mark.parametrize(
    ("error", "noise", "mse", "words"),
    [(2.5, 0.1, 6.25, "no better than a constant"), (0.5, 0.1, 0.01, "cover only"), (0.5, 30.0, 0.25, "too noisy")],
)
def test_validation_says_what_is_wrong(error, noise, mse, words):
    points, prediction = held_out(error, noise)
    assert words in validate(points, prediction, np.full(4000, mse), was_calibrated=False).warning


@pytest.mark.parametrize("wrong_by", [1e-3, 30.0])
def test_calibration_finds_the_variance_that_made_the_data(wrong_by):
    rng, design = np.random.default_rng(6), sparse_grid(Space.unit(1), level=8)
    x = rng.random((400, 1))
    y = np.linalg.cholesky(AnchoredBrownian(1.0, 5.0)(np.vstack([design.points(), x]))) @ rng.normal(size=655)
    surface = MarkovSurface(Data(design, x[:0], y[:255], np.zeros(255)), AnchoredBrownian(1.0, 5.0 * wrong_by), Trend())
    assert_allclose(calibrated(surface, HeldOut(x, y[255:], np.zeros(400)), True).kernel.variance, 5.0, rtol=0.3)


def test_few_held_out_points_draw_a_warning():
    for count, is_warned in [(9, True), (10, False)]:
        y = np.linspace(0, 10, count)
        found = validate(HeldOut(np.empty((count, 1)), y, np.zeros(count)), y + 0.1, np.ones(count), False)
        assert ("too few" in found.warning) == is_warned


def test_noise_that_the_model_overstates_does_not_flatter_its_error():
    rng = np.random.default_rng(0)
    experiment = Experiment.start(Space.unit(1), "dyadic")
    experiment.runs, point = Runs(["y"]), np.r_[0, np.repeat(experiment.draw_held_out(400, seed=0), 4)]
    value = np.r_[0.0, 3 * experiment.x(point[1:])[:, 0] - 1.5 + rng.normal(size=1600)]
    experiment.runs.add(point, replication=np.r_[0, np.tile(np.arange(4), 400)], value=value[:, None])
    found = fit_outputs(experiment.observations(), FitSettings(noise=4.0))[0].validation
    assert_allclose([found.rmse, found.noise_rmse], [3 / 12**0.5, 0.5], rtol=0.08)


def test_an_error_that_the_noise_hides_gets_a_wide_interval_and_no_floor():
    points, prediction = held_out(error=0.02, noise=1.0)
    found = validate(points, prediction, np.full(4000, 0.02**2), was_calibrated=False)
    assert found.rmse_lower < 0.01 < found.rmse < 0.04 < found.rmse_upper
    assert not found.warning


@pytest.mark.parametrize(("count", "noise"), [(15, 0.0), (40, 0.5), (200, 1.5)])
def test_the_interval_of_the_rmse_holds_the_true_one(count, noise):
    rng, held = np.random.default_rng(count), 0
    for _ in range(200):
        truth = 5 * rng.normal(size=count)
        points = HeldOut(np.empty((count, 1)), truth + noise * rng.normal(size=count), np.full(count, noise**2))
        mse = np.full(count, np.exp(rng.normal()))  # the model's own is a rough guess
        found = validate(points, truth + rng.normal(size=count), mse, was_calibrated=False)
        held += found.rmse_lower <= 1 <= found.rmse_upper
    assert 180 <= held < 200


@pytest.mark.parametrize(
    ("noise", "mse", "expected"), [(1.3, 0.4, 0.15 * 1.3 / 0.4), (1.3, 0.1, 1.0), (0.0, 4.0, 0.25)]
)
def test_an_overstated_noise_does_not_narrow_the_intervals_to_nothing(noise, mse, expected):
    y = np.random.default_rng(0).normal(size=2000)
    found = likeliest_factor(HeldOut(y[:, None], y, np.full(2000, noise)), 0 * y, np.full(2000, mse), UNCHECKED)
    assert_allclose(found, expected, rtol=0.1)
