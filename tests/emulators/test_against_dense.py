"""The surfaces for scattered points, against their formulas written out, and their slopes against differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline
from scipy.spatial.distance import cdist

from tmsk_dist import Space
from tmsk_dist.emulators import warping
from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.gp.kernel import WarpedKernel
from tmsk_dist.emulators.gp.solvers import DenseSurface, InducedSurface, dense_surface
from tmsk_dist.emulators.gp.stationary import places
from tmsk_dist.emulators.network import local_kriging
from tmsk_dist.emulators.network.layers import Network, backward, forward
from tmsk_dist.emulators.network.local_kriging import LocalKriging, Process, Sites
from tmsk_dist.emulators.trend import Trend


@pytest.fixture(params=range(3))
def rng(request):
    return np.random.default_rng(request.param)


def differences(function, at, step=1e-6):
    moves = step * np.eye(at.size).reshape(-1, *at.shape)
    return np.reshape([(function(at + move) - function(at - move)) / (2 * step) for move in moves], at.shape)


def ordinary_kriging(among, between, prior, y):
    """The mean and the covariance, from the system that is bordered by a constant."""
    system = np.block([[among, np.ones((len(y), 1))], [np.ones(len(y)), 0.0]])
    right = np.column_stack([between, np.ones(len(between))])
    weights = np.linalg.solve(system, right.T).T
    return weights[:, :-1] @ y, prior - weights @ right.T


def warped_case(rng):
    table = warping.spline_table(warping.rises(rng.normal(size=(2, warping.RISES)))) * [[0.9], [0.5]]
    kernel = WarpedKernel(np.array([0, 2]), table, np.array([1.0, 0.4, 0.01]), 7.0)
    x, y, noise = rng.random((50, 3)), rng.normal(size=50), rng.uniform(0.01, 0.2, 50)
    return kernel, x, y, noise, Data.off_grid(Space.unit(3), x, y, noise)


def assert_is(surface, new, mean, covariance):
    assert_allclose(surface.predict(new), [mean, covariance.diagonal()], atol=1e-6)
    assert_allclose(surface.covariance(new, new), covariance, atol=1e-6)


def test_curves_are_quadratic_b_splines(rng):
    table, unit = rng.normal(size=(19, warping.RISES + 1)), np.vstack([np.zeros(19), rng.random((20, 19)), np.ones(19)])
    knots = np.arange(-2, warping.PIECES + 3) / warping.PIECES
    expected = [BSpline(knots, row, 2)(column) for row, column in zip(table, unit.T, strict=True)]
    assert_allclose(warping.warp(table, unit), np.transpose(expected), atol=1e-12)


def test_under_noise_fewer_inducing_points_predict_as_all_would(rng):
    x, new = rng.random((900, 2)), rng.random((50, 2))
    kernel = WarpedKernel(
        np.arange(2),
        warping.spline_table(warping.rises(np.zeros((2, warping.RISES)))) / 2,
        np.array([1, 1e-3, 1e-9]),
        1.0,
    )
    data = Data.off_grid(Space.unit(2), x, np.sin(3 * x).sum(axis=1) + 0.3 * rng.normal(size=900), np.full(900, 0.09))
    few, (mean, mse) = dense_surface(data, kernel, Trend(), 800), DenseSurface(data, kernel, Trend()).predict(new)
    assert len(few.inducing) < 200
    assert np.mean((few.mean(new) - mean) ** 2) < 0.03 * mse.mean()


def test_curves_rise_and_equal_logits_give_a_standardised_line(rng):
    unit = np.linspace(0, 1, 101)[:, None]
    straight, bent = (
        warping.spline_table(warping.rises(size * rng.normal(size=(1, warping.RISES)))) for size in (0, 2)
    )
    assert_allclose(warping.warp(straight, unit), 12**0.5 * (unit - 0.5), atol=1e-12)
    assert (np.diff(warping.warp(bent, unit), axis=0) > 0).all()


def test_the_warped_surface_is_kriging_with_its_kernel(rng):
    (kernel, x, y, noise, data), new = warped_case(rng), rng.random((9, 3))
    distance = cdist(*[warping.warp(kernel.table, own[:, [0, 2]]) for own in (x, x)])
    matern = (1 + 3**0.5 * distance) * np.exp(-(3**0.5) * distance)
    assert_allclose(kernel(x), 7 * (np.exp(-(distance**2) / 2) + 0.4 * matern + 0.01 * np.eye(50)), atol=1e-6)
    expected = ordinary_kriging(kernel(x) + np.diag(noise), kernel(new, x), kernel(new), y)
    assert_is(DenseSurface(data, kernel, Trend()), new, *expected)


def test_the_induced_surface_is_kriging_with_the_covariance_that_its_points_carry(rng):
    (kernel, x, y, noise, data), new = warped_case(rng), rng.random((9, 3))
    surface = InducedSurface(data, kernel, Trend(), data.grid_size + np.arange(12))

    def carried(a, b):
        return kernel(a, x[:12]) @ np.linalg.solve(kernel(x[:12]), kernel(x[:12], b))

    among = carried(x, x)
    np.fill_diagonal(among, kernel(x).diagonal() + noise)
    assert_is(surface, new, *ordinary_kriging(among, carried(new, x), kernel(new), y))
    mean, variance = ordinary_kriging(among[:-1, :-1], among[-1:, :-1], among[-1:, -1:], y[:-1])
    assert_allclose(np.array(surface.left_out())[:, -1], [y[-1] - mean[0], variance[0, 0]], atol=1e-6)


def test_back_propagation_gives_a_networks_slopes(rng):
    x, by_value, rows = rng.random((7, 3)), rng.normal(size=7), np.arange(7)
    logits, first, second, rest = (rng.normal(size=shape) for shape in [(3, warping.RISES), (3, 5), (4, 4), (4, 4)])

    def through(logits=logits, first=first, second=second, rest=rest):
        network = Network(warping.spline_table(warping.rises(logits)), first, second, rest)
        return network, forward(network, warping.warp(network.table, x) @ first)

    network, state = through()
    by_summed, by_second, by_rest = backward(network, state, by_value)
    by_logits = warping.gradient_in_logits(warping.rises(logits), x, rows, by_summed @ first.T)
    for name, at, found in [
        ("logits", logits, by_logits),
        ("first", first, warping.warp(network.table, x).T @ by_summed),
        ("second", second, by_second),
        ("rest", rest, by_rest),
    ]:
        expected = differences(lambda own, name=name: through(**{name: own})[1].value @ by_value, at)
        assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize("neighbours", [40, 6])
def test_local_kriging_gives_the_true_errors_of_its_weights(rng, neighbours, monkeypatch):
    monkeypatch.setattr(local_kriging, "NEIGHBOURS", neighbours)
    known, new = (Sites(x, places(x)) for x in (rng.random((40, 2)), rng.random((5, 2))))
    process, noise, local = Process(0.4, 0.9), rng.uniform(0, 0.1, 40), LocalKriging(known)
    near, dense = local.around(new), np.zeros((5, 40))
    weights, left = local.weights(near, process, noise)
    np.put_along_axis(dense, near.rows, weights, axis=1)
    among, between = process.between(known, known) + np.diag(noise), process.between(new, known)
    errors = process.between(new, new) - dense @ between.T - between @ dense.T + dense @ among @ dense.T
    assert_allclose(local.covariance(new, new, process, noise), errors, atol=1e-6)
    assert_allclose(left, errors.diagonal(), atol=1e-6)
    assert np.allclose(dense, np.linalg.solve(among, between.T).T, atol=1e-6) == (neighbours == 40)
