"""The surfaces that learn from gradients, against dense formulas made by differencing the plain kernel."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tmsk_dist import Space
from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.gp.fit import kernel_at, terms_of
from tmsk_dist.emulators.gradients.agreement import ALL, suspects
from tmsk_dist.emulators.gradients.effects import fit_effects
from tmsk_dist.emulators.gradients.main_effects import MainEffects
from tmsk_dist.emulators.gradients.process import EnhancedProcess
from tmsk_dist.emulators.gradients.readings import Readings
from tmsk_dist.emulators.gradients.surface import Derivatives, EnhancedSurface
from tmsk_dist.emulators.specification import ModelSpecification
from tmsk_dist.emulators.surface import Conditions
from tmsk_dist.emulators.trend import Trend

RNG = np.random.default_rng(0)
UNIT, NEW = RNG.uniform(0.05, 0.95, (2, 9, 3))
POINT, INPUT = np.array([0, 0, 0, 2, 3, 3, 8]), np.array([0, 1, 2, 1, 0, 2, 1])
Y, SLOPES = RNG.normal(size=9), RNG.normal(size=7)
NOISE, SLOPE_NOISE = np.full(9, 0.01), np.full(7, 0.05)


def with_slopes(unit, y, slopes):
    data = Data.off_grid(Space.unit(unit.shape[1]), unit, y, np.zeros(len(y)))
    return replace(data, slopes=np.vstack([slopes[:1], slopes]))


@pytest.fixture(scope="module")
def surface():
    terms = terms_of(UNIT, np.zeros(9), 0.0, has_each=True)
    total = terms["stationary"] + terms["additive"] + terms["shared"] + terms["white"]
    kernel = kernel_at(terms, total.scores(0.7 * RNG.normal(size=total.size)), np.arange(3), 2.0, "warped")
    data = Data.off_grid(Space.unit(3), UNIT, Y, NOISE)
    return EnhancedSurface(data, kernel, Trend(), Derivatives(POINT, INPUT, SLOPES, SLOPE_NOISE))


def dense(kernel, kept, new):
    """Universal kriging of the kept readings, each of which is a sum over a stencil."""
    readings, smooth = Readings(UNIT, POINT, INPUT), replace(kernel, shares=kernel.shares * [1, 1, 0])
    stencil, white = readings.stencil(), np.r_[np.full(9, kernel.white), np.zeros(7)]
    prior = readings.of(readings.of(smooth(stencil)).T) + np.diag(white + np.r_[NOISE, SLOPE_NOISE])
    cross, ones, y = readings.of(smooth(stencil, new))[kept], 1.0 * readings.is_value[kept], np.r_[Y, SLOPES][kept]
    inverse = np.linalg.inv(prior[np.ix_(kept, kept)])
    level, left = ones @ inverse @ y / (precision := ones @ inverse @ ones), 1 - ones @ inverse @ cross
    covariance = kernel(new) - cross.T @ inverse @ cross + np.outer(left, left) / precision
    return level + cross.T @ inverse @ (y - level * ones), covariance


def test_its_posterior_is_the_dense_formulas(surface):
    mean, covariance = dense(surface.kernel, np.arange(16), NEW)
    assert_allclose(surface.predict(NEW), [mean, covariance.diagonal()], atol=2e-3)
    assert_allclose(surface.covariance(NEW, NEW), covariance, atol=2e-3)


def test_a_run_is_left_out_with_its_derivatives(surface):
    error, variance = surface.left_out()
    for k in (0, 1, 3):
        mean, covariance = dense(surface.kernel, np.flatnonzero(np.r_[np.arange(9), POINT] != k), UNIT[[k]])
        assert_allclose([error[k], variance[k]], [Y[k] - mean[0], covariance[0, 0] + NOISE[k]], atol=2e-3)


def test_the_posteriors_gradient_is_that_of_its_loss():
    slopes = np.where(RNG.random((9, 3)) < 0.3, np.nan, RNG.normal(size=(9, 3)))
    data, seen = with_slopes(UNIT, Y, slopes), np.zeros(9, bool)
    loss = EnhancedProcess("warped", data, ModelSpecification(), Conditions(), seen, np.arange(3), True).posterior
    z = 0.4 * RNG.normal(size=loss.size)
    differences = [(loss(z + step)[0] - loss(z - step)[0]) / 2e-3 for step in 1e-3 * np.eye(len(z))]
    assert loss.warps_output
    assert_allclose(loss(z)[1], differences, rtol=1e-4, atol=1e-5 * max(map(abs, differences)))


def test_main_effects_recover_a_polynomial_from_derivatives_with_gaps():
    unit = RNG.random((30, 4))
    slopes = np.where(RNG.random(unit.shape) < 0.3, np.nan, 3 * unit**2 * np.arange(4))
    slopes[:, 1] = np.nan
    effects, new = MainEffects.of(unit, slopes), RNG.random((5, 4))
    assert_allclose(effects.each(new) - effects.each(0 * new), new**3 * [0, 0, 2, 3], atol=1e-4)
    assert_allclose(effects.slopes(new), 3 * new**2 * [0, 0, 2, 3], atol=1e-3)


def kinked(unit):
    """Of 300 inputs: a slope in each, and two kinks across the first few."""
    directions, weights = np.zeros((2, 300)), np.cos(np.arange(300)) / 5
    directions[0, :3], directions[1, 2:6] = (4, -4, 4), (3, 3, -3, -3)
    along = (unit - 0.5) @ directions.T
    return unit @ weights + abs(along).sum(axis=1), weights + np.sign(along) @ directions


@pytest.mark.slow
def test_many_inputs_are_learnt_from_fewer_runs_with_their_interactions():
    unit, new = RNG.random((2, 150, 300))
    found, truth = fit_effects(with_slopes(unit, *kinked(unit)), ModelSpecification(), Conditions()), kinked(new)[0]
    mean, mse = found.surface.predict(new)
    additive = found.surface.kernel.main.each(new).sum(axis=1)
    assert np.std(mean - truth) < 0.3 * np.std(additive - truth)
    assert 0.85 < np.mean((mean - truth) ** 2 < 3.84 * mse) <= 1


def test_inputs_without_derivatives_are_learnt_from_the_values():
    unit, new, weights = *RNG.random((2, 40, 200)), np.r_[5.0, -5.0, np.ones(198)]
    slopes = np.tile(np.r_[np.nan, np.nan, weights[2:]], (40, 1))
    found = fit_effects(with_slopes(unit, unit @ weights, slopes), ModelSpecification(), Conditions()).surface
    assert_allclose(found.mean(new), new @ weights, atol=0.02)


@pytest.mark.parametrize(
    ("factors", "wanted"),
    [((1, 1, 1, 1), {}), ((1, -1, 1, 1), {1: -1}), ((1, 1, 1e3, 1), {2: 1e-3}), ((-1,) * 4, {ALL: -1})],
)
def test_derivatives_that_do_not_add_up_are_suspected(factors, wanted):
    a, b, c, d = (unit := np.random.default_rng(1).random((30, 4))).T
    y, slopes = (
        np.sin(3 * a) + b * (1 + c) + c**2 - d,
        np.column_stack([3 * np.cos(3 * a), 1 + c, b + 2 * c, d * 0 - 1]),
    )
    found = dict(suspects(with_slopes(unit, y, slopes * factors)))
    assert {key: found[key] for key in wanted} == pytest.approx(wanted, rel=0.2)
    assert not wanted or found.keys() == wanted.keys()
