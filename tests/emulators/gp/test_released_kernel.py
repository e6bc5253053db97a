"""The kernel of released `smooth` models, and the dense posterior."""

import dense
import numpy as np
import pytest
from numpy.testing import assert_allclose

from tmsk_dist import Space, sparse_grid
from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.gp.released_kernel import SHAPES, SmoothKernel, Weights
from tmsk_dist.emulators.gp.solvers import DenseSurface
from tmsk_dist.emulators.trend import Trend

D = 5


@pytest.fixture
def case():
    rng = np.random.default_rng(0)
    design = sparse_grid(Space.unit(D), 15, nodes="wide")
    points = np.vstack([design.points(), rng.random((25, D))])
    y, noise = np.sin(3 * points.sum(axis=1)), rng.uniform(0.01, 0.1, 40)
    weights = Weights(*0.3 * rng.random((4, SHAPES)), *rng.random((6, 1)))
    kernel = SmoothKernel(rng.random(D) * [1, 0, 1, 1, 0], 0.2 * rng.random(D), rng.normal(size=D), weights, 3.0)
    return design, points, kernel, y, noise


def test_the_kernel_is_positive_definite_and_survives_packing(case):
    _, points, kernel, *_ = case
    assert np.linalg.eigvalsh(kernel(points)).min() > 0
    assert_allclose(kernel.diagonal(kernel.embed(points)), kernel(points).diagonal(), rtol=1e-12)
    assert np.array_equal(SmoothKernel.unpacked(kernel.relevance, kernel.packed(), 3.0)(points), kernel(points))


@pytest.mark.parametrize(
    "trend", [Trend(), Trend("linear"), Trend(known_mean=0.5)], ids=["constant", "linear", "known"]
)
@pytest.mark.parametrize("noisy", [True, False])
def test_the_posterior_matches_the_textbook(case, trend, noisy):
    design, points, kernel, y, noise = case
    noise = noise * noisy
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
