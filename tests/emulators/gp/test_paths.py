"""The process of single runs, and the functions that are drawn from it."""

import numpy as np
import pytest

from tmsk_dist.emulators.gp.of_runs import RunProcess, RunTerms, Sample, parameter_count
from tmsk_dist.emulators.gp.output_warp import OutputWarp

RNG = np.random.default_rng(0)
POINTS, NEW, NOISE, STREAMS = RNG.random((40, 3)), RNG.random((5, 3)), RNG.normal(size=40), np.arange(40) // 4


def process_of(y, is_noisy):
    return RunProcess(Sample(POINTS, y, STREAMS), np.full(parameter_count(3), np.nan), 30, is_noisy, not is_noisy)


@pytest.mark.parametrize("is_noisy", [False, True])
def test_the_paths_have_the_mean_and_the_variance_of_the_dense_formula(is_noisy):
    process = process_of(abs(POINTS @ [4, 2, 0] - 3) + POINTS[:, 2] * POINTS[:, 0] + 0.1 * is_noisy * NOISE, is_noisy)
    terms = RunTerms(Sample(np.vstack([POINTS, NEW]), np.zeros(45), np.r_[STREAMS, 10 + np.arange(5)]), is_noisy)
    scores = terms.covariance.scores(process.parameters[: terms.covariance.size])
    whole, noise = 1 + terms.covariance.at(scores), terms.noise.at(scores)
    solved = np.linalg.solve(whole[:40, :40], (whole - noise)[:40, 40:])
    rng = np.random.default_rng(1)
    drawn = [process.paths(np.r_[0.0, np.ones(100)], rng).every(NEW) for _ in range(60)]  # each set has its own waves
    np.testing.assert_allclose(drawn[0][:, 0], process.y @ solved, atol=1e-5)
    variance = ((whole - noise)[40:, 40:] - (whole - noise)[40:, :40] @ solved).diagonal()
    np.testing.assert_allclose(np.hstack([one[:, 1:] for one in drawn]).var(axis=1), variance, rtol=0.2)

    left_out = [np.linalg.solve(whole[1:40, 1:40], whole[1:40, 0]) @ process.y[1:]]
    np.testing.assert_allclose(process.y[0] - process.left_out().error[0], left_out, atol=1e-5)


def test_a_paths_gradient_is_that_of_its_values():
    paths, each = (
        process_of(np.sin(POINTS @ [4, 2, 0]), False).paths(np.ones(5), np.random.default_rng(1)),
        np.arange(5),
    )
    value, slope = paths.each(NEW, each)
    np.testing.assert_allclose(value, paths.every(NEW).diagonal(), atol=1e-5)
    steps = [(paths.each(NEW + step, each)[0] - paths.each(NEW - step, each)[0]) / 2e-3 for step in 1e-3 * np.eye(3)]
    np.testing.assert_allclose(slope, np.transpose(steps), atol=0.02)


def test_its_scale_tames_a_penalty_and_leads_back_to_the_outputs():
    y = np.exp(2 * POINTS[:, 0]) + 1e9 * (POINTS[:, 1] > 0.9)
    process = process_of(y, False)
    assert np.ptp(process.y[y < 1e9]) > 0.02 * np.ptp(process.y)
    np.testing.assert_allclose(process.in_units(scaled := process.scaled(y)), y, rtol=1e-6)
    slope = (process.in_units(scaled + 1e-7) - process.in_units(scaled - 1e-7)) / 2e-7
    np.testing.assert_allclose(process.stretch(scaled), slope, rtol=1e-3)
    assert OutputWarp.taming(POINTS[:, 0]) is None


@pytest.mark.parametrize("is_noisy", [False, True])
def test_paths_that_are_given_derivatives_follow_them(is_noisy):
    unit, rng = POINTS[:12], np.random.default_rng(0)

    def truth(x):
        a, b, c = x.T
        return np.sin(4 * a) + b * c, np.column_stack([4 * np.cos(4 * a), c, b])

    start, (y, slopes) = np.full(parameter_count(3, True), np.nan), truth(unit)
    process = RunProcess(Sample(unit, y, STREAMS[:12], slopes), start, 30, is_noisy, not is_noisy)
    paths, which = process.paths(np.array([0.0, 1.0]), rng), np.arange(12) % 2
    values, found = paths.each(unit, which)
    np.testing.assert_allclose(values, paths.every(unit)[np.arange(12), which], atol=1e-5)
    np.testing.assert_allclose(found * process.stretch(values)[:, None], slopes, atol=0.25)
    steps = [paths.every(NEW + step)[:, 0] - paths.every(NEW - step)[:, 0] for step in 1e-4 * np.eye(3)]
    np.testing.assert_allclose(paths.each(NEW, np.zeros(5, int))[1], np.transpose(steps) / 2e-4, atol=1e-3)
