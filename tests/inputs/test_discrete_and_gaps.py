"""Discrete distributions, those with gaps, and SciPy's newer kind, against SciPy's own functions."""

import numpy as np
import pytest
from scipy import stats

import tmsk_dist as tmsk
from tmsk_dist.designs.sampling import random_points
from tmsk_dist.inputs.joint import follow, redraw

LEVELS = (np.arange(4000) + 0.5) / 4000


def histogram(counts, edges=None):
    return stats.rv_histogram((counts, np.arange(len(counts) + 1.0) if edges is None else edges), density=False)


def quantiles(space, levels=LEVELS):
    return space.from_unit(follow(space, levels[:, None], np.random.default_rng(0)))[:, 0]


NORMAL = stats.Normal()
WITH_GAPS = {
    "empty bins": histogram([1, 0, 0, 3, 0, 2]),
    "empty ends": histogram([0, 0, 1, 2, 0]),
    "moved": histogram([1, 0, 1])(loc=5, scale=2),
    "of a sample": stats.rv_histogram(np.histogram(np.random.default_rng(0).lognormal(size=500), 200), density=False),
    "wide gap": histogram([1, 0, 1], [0, 1, 1e6, 1e6 + 1]),
    "far from 0": histogram([1, 0, 1], 1e9 + np.arange(4.0)),
    "rare bin": histogram([1e5, 0, 1]),
    "mixture": stats.Mixture([stats.Uniform(a=0, b=1), stats.Uniform(a=2, b=3)], weights=[0.3, 0.7]),
    "with a tail": stats.Mixture([stats.truncate(NORMAL, -1, 1), stats.truncate(NORMAL, 2)]),
}
NEWER = {
    "truncate": stats.truncate(NORMAL, -1, 2),
    "exp": stats.exp(NORMAL),
    "abs": stats.abs(stats.Normal(mu=1)),
    "order_statistic": stats.order_statistic(NORMAL, r=2, n=5),
    "made and scaled": 1 - 2 * stats.make_distribution(stats.gamma)(a=2),
    "two modes": stats.Mixture([NORMAL, stats.Normal(mu=30)]),
}
DISCRETE = {
    "poisson": stats.poisson(4),
    "large": stats.poisson(1e6),
    "binom": stats.binom(10, 0.3),
    "bernoulli": stats.bernoulli(0.1),
    "randint": stats.randint(3, 9),
    "negative": stats.skellam(3, 8),
    "long tail": stats.zipf(3),
    "off whole values": stats.poisson(2, loc=0.5),
    "listed": stats.rv_discrete(values=([1, 2, 10], [0.7, 0.2, 0.1])),
    "listed and moved": stats.rv_discrete(values=([-0.5, 1, 2, 3], [0.3, 0.2, 0, 0.5]))(loc=2),
}
if hasattr(stats, "Binomial"):  # from SciPy 1.16
    DISCRETE["newer kind"] = stats.Binomial(n=10, p=0.3)


@pytest.mark.parametrize("name", [*WITH_GAPS, *NEWER])
def test_draws_follow_a_continuous_distribution(name):
    given = (WITH_GAPS | NEWER)[name]
    np.testing.assert_allclose(given.cdf(quantiles(tmsk.Space.of({"a": given}))), LEVELS, atol=2e-5)


@pytest.mark.parametrize("name", WITH_GAPS)
def test_no_point_falls_in_a_gap(name):
    space = tmsk.Space.of({"a": WITH_GAPS[name]})
    x = np.r_[quantiles(space), space.from_unit(LEVELS[:, None])[:, 0]]
    assert (WITH_GAPS[name].pdf(x) > 0).all()


@pytest.mark.parametrize("name", DISCRETE)
def test_draws_take_a_discrete_distributions_values_with_its_probabilities(name):
    values, counts = np.unique(quantiles(tmsk.Space.of({"a": DISCRETE[name]})), return_counts=True)
    assert (DISCRETE[name].pmf(values) > 0).all()
    np.testing.assert_allclose(np.cumsum(counts) / len(LEVELS), DISCRETE[name].cdf(values), atol=1 / len(LEVELS))


def test_bounds_truncate_a_discrete_distribution():
    space = tmsk.Space.of({"a": {"distribution": stats.poisson(4), "lower": 1.5, "upper": 5}})
    values, counts = np.unique(quantiles(space), return_counts=True)
    assert values.tolist() == [2, 3, 4, 5]
    chances = stats.poisson.pmf(values, 4)
    np.testing.assert_allclose(counts / len(LEVELS), chances / chances.sum(), atol=1 / len(LEVELS))


def test_two_counts_with_a_fixed_sum_split_binomially():
    space = tmsk.Space.of({"a": stats.poisson(2), "b": stats.poisson(6)}, constraints=["a + b == 6"])
    counts = np.bincount(random_points(space, [0], 0, 4000)[:, 0].astype(int), minlength=7)
    np.testing.assert_allclose(counts / 4000, stats.binom.pmf(range(7), 6, 0.25), atol=0.025)


def test_a_discrete_value_tells_only_the_range_of_its_normal_score():
    space = tmsk.Space.of({"a": stats.bernoulli(0.5), "b": stats.norm()}, correlation={("a", "b"): 0.8})
    held = space.to_unit(np.tile([1.0, 0.0], (8000, 1)))
    b = space.from_unit(redraw(space, held, np.array([False, True]), np.random.default_rng(0)))[:, 1]
    mean = 0.8 * stats.halfnorm.mean()
    assert (b.mean(), b.var()) == pytest.approx((mean, 1 - mean**2), abs=0.03)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (stats.poisson, "one number each for mu, loc"),
        (stats.poisson(-1), "does not allow the arguments"),
        (stats.poisson(1e30), r"below 2\*\*53"),
        (stats.Normal, "needs its arguments"),
        (stats.Normal(mu=[0, 1]), "arrays for its arguments"),
        ({"distribution": stats.poisson(4), "lower": 1.2, "upper": 1.8}, "nothing between 1.2 and 1.8"),
        ({"distribution": stats.binom(10, 0.3), "lower": np.inf}, "nothing between inf and inf"),
        ({"distribution": stats.poisson(4), "upper": np.nan}, "nothing between -inf and nan"),
        ({"distribution": stats.poisson(4), "lower": 1e300}, "nothing between 1e.300 and inf"),
        ({"distribution": stats.binom(10, 0.3), "upper": -1e300}, "nothing between"),
        ({"distribution": stats.binom(10, 0.3), "lower": 1e300}, "nothing between"),
        ({"distribution": histogram([1, 0, 1]), "lower": 1.2, "upper": 1.8}, "nothing between 1.2 and 1.8"),
        ({"distribution": {"name": "rv_discrete", "values": [[1, 2], [0.5, 0.6]]}}, "which sum to 1"),
        ({"distribution": stats.norm(), "integer": True}, "give a discrete one"),
    ],
)
def test_refusals(given, words):
    with pytest.raises(tmsk.InputError, match=f"Input 'a': .*{words}"):
        tmsk.Space.of({"a": given})
