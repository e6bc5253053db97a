"""What every registered surface must do, with a grid and without one."""

import pickle
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from exporting import assert_exported
from numpy.testing import assert_allclose, assert_array_equal

from tmsk_dist import Model, Space, sparse_grid
from tmsk_dist.emulators.blend import Blend
from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.gp.solvers import InducedSurface, dense_surface
from tmsk_dist.emulators.gradients.effects import fit_effects
from tmsk_dist.emulators.gradients.process import fit_enhanced
from tmsk_dist.emulators.guided import fit_guided
from tmsk_dist.emulators.registry import SURFACES, surface_from_arrays
from tmsk_dist.emulators.specification import ModelSpecification
from tmsk_dist.emulators.surface import Conditions, Surface
from tmsk_dist.emulators.transformed import Transform, Transformed

SPACE, NOISE = Space.unit(3), 1e-3
X, OTHER = np.random.default_rng(1).uniform(0.05, 0.95, (2, 30, 3))


def truth(unit):
    return 2 + np.sin(3 * unit[:, 0]) + unit[:, 1] * unit[:, 2]


def fitted(family, data):
    found = SURFACES[family].fit(data, ModelSpecification(), Conditions(quick=True)).surface
    assert found.family == family
    return found


def induced(data):
    exact = fitted("warped", data)
    found = dense_surface(exact.data, exact.kernel, exact.trend, most=100)
    assert isinstance(found, InducedSurface)
    return found


def in_logarithms(data):
    inner = fitted("warped", replace(data, y=np.log(data.y), noise=data.noise / data.y**2))
    return Transformed(inner, data, Transform("log", 0.0))


def with_gradients(fit, data):
    a, b, c = data.unit_points(np.arange(len(data.y))).T
    slopes = np.column_stack([3 * np.cos(3 * a), c, np.where(a < 0.5, b, np.nan)])
    return fit(replace(data, slopes=slopes), ModelSpecification(), Conditions(quick=True)).surface


def guided(data):
    """Half of the cheap runs are at the same points."""
    unit = np.vstack([data.scattered[::2], np.random.default_rng(3).random((40, 3))])
    cheap = Data.off_grid(SPACE, unit, truth(unit) / 2 + unit[:, 1] ** 2 / 5, np.full(100, NOISE / 100))
    quick = Conditions(quick=True)
    return fit_guided(data, quick, [SURFACES["warped"].fit(cheap, ModelSpecification(), quick)]).surface


MAKERS = {family: partial(fitted, family) for family in SURFACES} | {
    "induced": induced,
    "enhanced": partial(with_gradients, fit_enhanced),
    "effects": partial(with_gradients, fit_effects),
    "guided": guided,
    "log": in_logarithms,
    "blend": lambda data: Blend([fitted("warped", data), fitted("smooth", data)], np.array([0.3, 0.7])),
}


@pytest.fixture(scope="module", params=[(name, grid) for name in MAKERS for grid in (31, 0)], ids=str)
def surface(request):
    (name, grid), rng = request.param, np.random.default_rng(0)
    design, scattered = sparse_grid(SPACE, max(grid, 1)), rng.random((120, 3))
    y = truth(np.vstack([design.points()[:grid], scattered])) + rng.normal(scale=NOISE**0.5, size=grid + 120)
    noise = np.full(len(y), NOISE)
    data = Data(design, scattered, y, noise) if grid else Data.off_grid(SPACE, scattered, y, noise)
    return MAKERS[name](data)


def test_it_predicts_well_and_knows_how_well(surface):
    prediction, mse = surface.predict(X)
    assert np.mean((prediction - truth(X)) ** 2) < 0.2 * truth(X).var()
    many = np.random.default_rng(2).uniform(0.05, 0.95, (600, 3))
    found, variance = surface.predict(many)
    assert np.mean((found - truth(many)) ** 2 < 4 * variance) > 0.8
    assert_allclose(surface.predict(X, mse=False)[0], prediction, rtol=1e-9)
    assert_allclose(surface.predict(X[:1]), [prediction[:1], mse[:1]], rtol=1e-6)
    assert surface.predict(X[:0]).shape == (2, 0)


def test_its_covariance_is_one_and_holds_the_mse(surface):
    covariance = surface.covariance(X, X)
    rounding = 1e-7 * covariance.max()
    assert_allclose(covariance, covariance.T, atol=rounding)
    assert_allclose(covariance.diagonal(), surface.predict(X)[1], rtol=1e-6)
    assert_allclose(surface.covariance(X[:4], X[2:]), covariance[:4, 2:], atol=rounding)
    assert np.linalg.eigvalsh(covariance).min() > -rounding


def test_its_changes_and_gradient_are_those_of_its_predictions(surface):
    assert_allclose(surface.one_at_a_time(X, OTHER), Surface.one_at_a_time(surface, X, OTHER), atol=1e-7)
    up, down = (Surface.one_at_a_time(surface, X, X + step) for step in (1e-6, -1e-6))
    assert_allclose(surface.gradient(X), (up - down) / 2e-6, atol=1e-3)
    assert_allclose(surface.at_data(), Surface.at_data(surface), atol=1e-7)


def test_its_left_out_errors_are_like_those_at_new_points(surface):
    error, variance = surface.left_out()
    assert error.shape == variance.shape == (120,)
    assert np.mean(error**2) > NOISE / 2
    assert 0.1 < np.mean(error**2 / variance) < 3


def test_rescaling_it_with_its_noise_changes_only_the_mse(surface):
    wider = surface.rescaled(4.0, replace(surface.data, noise=4 * surface.data.noise))
    assert_allclose(wider.predict(X), surface.predict(X) * [[1], [4]], rtol=1e-6)


def test_it_comes_back_from_plain_arrays_and_from_a_pickle(surface):
    arrays = surface.to_arrays()
    assert all(np.asarray(values).dtype.kind in "fibU" for values in arrays.values())
    loaded = surface_from_arrays(surface.data, arrays)
    assert_allclose(loaded.predict(X), surface.predict(X), rtol=1e-9)
    assert_array_equal(pickle.loads(pickle.dumps(surface)).predict(X), surface.predict(X))


def test_one_point_alone_gets_what_it_gets_among_others(surface):
    unit = np.vstack([X[:4], surface.data.scattered[:1], [[0.0, 1.0, 0.5]]])
    expected = surface.predict(unit).T
    assert_allclose([surface.at_point(row[None], True) for row in unit], expected, rtol=1e-6)
    assert_allclose([surface.at_point(row[None], False) for row in unit], expected * [1, 0], rtol=1e-9)


def test_onnx_runtime_gives_its_mean(surface, tmp_path):
    assert_exported(Model([surface]), np.vstack([X, surface.data.scattered[:5], [[0.0, 0.5, 1.0]]]), tmp_path)
