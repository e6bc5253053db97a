"""Expected improvement, against its closed form and against hypervolumes counted on a grid."""

from itertools import product

import numpy as np
import pytest
from scipy import stats

from tmsk_dist.analysis.optimum import improvement
from tmsk_dist.analysis.optimum.improvement import Improvement, is_non_dominated


def exact(costs, draws):
    return np.repeat(np.transpose(costs)[..., None], draws, axis=2)


def hypervolume(costs):
    """Below the point of ones, from the cells between the costs."""
    edges = [np.unique(np.r_[column, 1.0]) for column in np.transpose(costs)]
    cells = zip(product(*(edge[:-1] for edge in edges)), product(*map(np.diff, edges)), strict=True)
    return sum(np.prod(sides) for corner, sides in cells if (costs <= np.array(corner)).all(axis=1).any())


def test_with_one_goal_it_is_the_usual_formula_times_the_chance_of_keeping_the_limit(monkeypatch):
    monkeypatch.setattr(improvement, "SOFTNESS", 1e-3)
    rng, count, means = np.random.default_rng(0), 40_000, np.array([0.0, 1.0, 2.0])
    worth = Improvement(np.array([-5.0]), np.array([20.0]), count, rng)
    worth.add(exact([[1.0, -1.0], [-3.0, 1.0]], count))  # the better run breaks the limit
    values = np.array([rng.normal(means[:, None], 1, (3, count)), rng.normal(-0.5, 1, (3, count))])
    expected = ((1 - means) * stats.norm.cdf(1 - means) + stats.norm.pdf(1 - means)) * stats.norm.cdf(0.5)
    np.testing.assert_allclose(worth(values), expected, rtol=0.05)


@pytest.mark.parametrize("goals", [2, 3, 4])
def test_with_several_it_is_in_proportion_to_the_hypervolume_gained(goals):
    rng = np.random.default_rng(goals)
    front, new = rng.dirichlet(np.ones(goals), 4), 0.8 * rng.dirichlet(np.ones(goals), 4)
    worth = Improvement(np.zeros(goals), np.ones(goals), 2000, rng)
    worth.add(exact(front, 2000))
    gains = np.array([hypervolume(np.vstack([front, point])) - hypervolume(front) for point in new])
    found = worth(exact(new, 2000))
    np.testing.assert_allclose(found / found.sum(), gains / gains.sum(), rtol=0.05)


def test_the_non_dominated_rows_are_those_of_the_definition():
    costs = np.random.default_rng(0).integers(0, 6, (200, 3)).astype(float)
    beaten = ((costs[:, None] <= costs).all(axis=2) & (costs[:, None] < costs).any(axis=2)).any(axis=0)
    assert sorted(map(tuple, costs[is_non_dominated(costs)])) == sorted(set(map(tuple, costs[~beaten])))
