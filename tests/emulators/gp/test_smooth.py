"""The smooth kernel, its likelihood and the dense posterior."""

import dense
import numpy as np
import pytest
from numpy.testing import assert_allclose

from tmsk_dist import Space, sparse_grid
from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.gp.smooth.kernel import SmoothKernel, expand
from tmsk_dist.emulators.gp.smooth.likelihood import Sample, evaluate, kernel_from
from tmsk_dist.emulators.gp.smooth.priors import smooth_priors
from tmsk_dist.emulators.gp.solvers import DenseSurface
from tmsk_dist.emulators.trend import Trend

D, ACTIVE = 5, np.array([0, 2, 3])


@pytest.fixture
def case():
    rng = np.random.default_rng(0)
    design = sparse_grid(Space.unit(D), 15, nodes="wide")
    points = np.vstack([design.points(), rng.random((25, D))])
    y, noise = np.sin(3 * points.sum(axis=1)), rng.uniform(0.01, 0.1, 40)
    priors = smooth_priors(expand(points, ACTIVE).shapes, y, noise, None, 0.3)
    parameters = {name: prior.centre + 0.3 * rng.normal(size=len(prior.centre)) for name, prior in priors.items()}
    parameters["bump"] = np.array([-1.0])
    sample = Sample(
        expand(points, ACTIVE), y, noise, np.where(np.arange(40) < 15, -1.0, 1.0), np.full((40, 1), 40**-0.5)
    )
    return design, points, parameters, sample


def test_shapes_have_mean_zero_and_variance_one():
    shapes = expand((np.arange(20_000)[:, None] + 0.5) / 20_000, np.array([0])).shapes[:, 0]
    assert_allclose(shapes.mean(axis=0), 0, atol=1e-5)
    assert_allclose(shapes.var(axis=0), 1, atol=1e-4)


def test_the_kernel_is_positive_definite_and_survives_packing(case):
    _, points, parameters, _ = case
    kernel = kernel_from(parameters, ACTIVE, D, 3.0)
    assert np.linalg.eigvalsh(kernel(points)).min() > 0
    assert_allclose(kernel.diagonal(kernel.embed(points)), kernel(points).diagonal(), rtol=1e-12)
    assert np.array_equal(SmoothKernel.unpacked(kernel.relevance, kernel.packed(), 3.0)(points), kernel(points))


def test_the_likelihood_is_that_of_the_kernel(case):
    _, points, parameters, sample = case
    covariance = kernel_from(parameters, ACTIVE, D)(points) + np.diag(sample.scaled_noise(parameters))
    precision = np.linalg.inv(covariance)
    quadratic = sample.y @ precision @ sample.y - (precision.sum(axis=0) @ sample.y) ** 2 / precision.sum()
    expected = np.linalg.slogdet(covariance)[1] + np.log(precision.sum() / 40) + quadratic
    assert_allclose(evaluate(parameters, ACTIVE, D, sample).deviance, expected, rtol=1e-9)


def test_the_gradient_matches_finite_differences(case):
    _, _, parameters, sample = case
    gradient = evaluate(parameters, ACTIVE, D, sample).gradient
    assert gradient.keys() == parameters.keys()
    for name, value in parameters.items():
        for k, step in enumerate(1e-5 * np.eye(len(value))):
            up, down = (evaluate(parameters | {name: value + s}, ACTIVE, D, sample).deviance for s in (step, -step))
            assert_allclose(gradient[name][k], (up - down) / 2e-5, rtol=1e-5, atol=1e-7, err_msg=name)


@pytest.mark.parametrize(
    "trend", [Trend(), Trend("linear"), Trend(known_mean=0.5)], ids=["constant", "linear", "known"]
)
@pytest.mark.parametrize("noisy", [True, False])
def test_the_posterior_matches_the_textbook(case, trend, noisy):
    design, points, parameters, sample = case
    kernel, y, noise = kernel_from(parameters, ACTIVE, D, 2.0), sample.y.copy(), sample.noise * noisy
    y[3] = np.nan
    x = np.vstack([np.random.default_rng(1).random((6, D)), points[[0, 3, 30]]])
    surface = DenseSurface(Data(design, points[15:], y, noise), kernel, trend)

    def textbook(values, at):
        columns = lambda unit: trend.columns(design.space, unit)  # noqa: E731
        return dense.kriging(
            lambda a, b: dense.exact(kernel(a, b)), points, values, noise, at, trend.known_mean, columns
        )

    expected, covariance = textbook(y, x)
    assert_allclose(surface.predict(x), [expected, covariance.diagonal()], rtol=1e-8, atol=1e-9)
    assert_allclose(surface.predict(x, mse=False)[0], expected, rtol=1e-8, atol=1e-9)
    assert_allclose(surface.covariance(x, x[:4]), covariance[:, :4], rtol=1e-8, atol=1e-9)
    prediction, variance = textbook(np.r_[y[:-1], np.nan], points[-1:])
    error, spread = (values[-1] for values in surface.left_out())
    assert_allclose([error, spread], [y[-1] - prediction[0], variance[0, 0] + noise[-1]], rtol=1e-7)


@pytest.mark.parametrize("d", [2, 3, 4, 20])
def test_slopes_load_the_weighted_sum_only_where_they_are_clear_of_the_noise(d):
    rng = np.random.default_rng(d)
    unit, slopes = rng.random((300, d)), np.linspace(-1, 2, d)
    shapes = expand(unit, np.arange(d)).shapes

    def loading(y, noise):
        return smooth_priors(shapes, (y - y.mean()) / y.std(), np.full(300, noise), None, 0.0)["loading"].centre

    clear = loading(unit @ slopes + rng.normal(0, 0.01, 300), 0.0)
    assert_allclose(clear / clear[-1], slopes / 2, atol=0.02)
    assert np.ptp(loading(rng.normal(size=300), 1.0)) == 0
