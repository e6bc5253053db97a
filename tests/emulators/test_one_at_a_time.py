"""The change from moving one input, which sampling, gradients and the search rest on, against plain predictions."""

import dense
import numpy as np
import pytest
from numpy.testing import assert_allclose

from tmsk_dist import Space, sparse_grid
from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.gp.released_kernel import SHAPES, SmoothKernel, Weights
from tmsk_dist.emulators.gp.solvers import DenseSurface
from tmsk_dist.emulators.markov.surface import MarkovSurface
from tmsk_dist.emulators.trend import Trend

SPACES = {
    "plain": Space.unit(4),
    "mixed": Space([0, 1, 1, 0], [1, 100, 6, 1], log=[False, True, False, False], integer=[False, False, True, False]),
    "integer": Space(np.zeros(4), 2, integer=True),
}
TRENDS = [
    Trend(known_mean=1.0),
    Trend("linear"),
    Trend(terms=("shared", "far"), slopes=np.array([1.0, 0.0, -2.0, 0.5])),
    Trend(terms=("far",)),
    Trend(lambda x: np.column_stack([x[:, 0] * x[:, 1], np.cos(x[:, 2])])),
]


def surface_of(family, space, trend, scattered, rng):
    design, points = sparse_grid(space, 70, nodes="wide"), space.rounded(rng.random((scattered, 4)))
    data = Data(design, points, rng.normal(size=70 + scattered), np.full(70 + scattered, 0.01)).pooled()
    if family != "smooth":
        return MarkovSurface(data, dense.random_kernel(family, 4, rng)[0], trend)
    weights = Weights(*rng.random((4, SHAPES)), *rng.random((6, 1)))
    relevance = rng.random(4) * [1, 0, 1, 1]
    return DenseSurface(data, SmoothKernel(relevance, 0.1 * rng.random(4), rng.normal(size=4), weights, 2.0), trend)


@pytest.mark.parametrize("family", [*dense.FAMILIES, "smooth"])
@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize("k", range(len(TRENDS)))
def test_one_at_a_time_changes_and_values_at_the_data_equal_predictions(family, space, k):
    rng, space = np.random.default_rng(k), SPACES[space]
    surface = surface_of(family, space, TRENDS[k], 12 * (k > 0), rng)
    unit, other = (space.rounded(rng.random((12, 4))) for _ in range(2))
    other[0] = space.rounded(np.array([[0.0, 1.0, 0.0, 1.0]]))[0]

    def mean(x):
        return surface.predict(x, mse=False)[0]

    moved = np.column_stack([mean(np.where(np.arange(4) == j, other, unit)) for j in range(4)])
    assert_allclose(surface.one_at_a_time(unit, other), moved - mean(unit)[:, None], rtol=1e-8, atol=1e-8)
    if not space.integer.any():
        assert_allclose(surface.at_data(), mean(surface.data.unit_points(np.arange(len(surface.data.y)))), atol=1e-8)
