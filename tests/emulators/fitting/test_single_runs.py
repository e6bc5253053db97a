"""The distribution of one run: the noise's skew and tails, and outputs of 0 and 1."""

import pickle

import numpy as np
import pytest
from scipy import integrate, special, stats

import tmsk_dist as tmsk
from tmsk_dist.emulators.fitting.classification import sites
from tmsk_dist.emulators.fitting.noise_shape import fit_shape, plain_runs, plain_scores

SPACE, LEVELS = {"a": (0, 1), "b": (0, 1)}, np.array([0.05, 0.5, 0.95])


@pytest.mark.parametrize(("hits", "count"), [(0, 1), (1, 1), (0, 6), (2, 5), (30, 30)])
def test_a_site_gives_the_moments_that_quadrature_does(hits, count):
    def density(f, power):
        return f**power * stats.norm.pdf(f, -0.7, 1.5) * stats.binom.pmf(hits, count, special.ndtr(f))

    total, first, second = (integrate.quad(density, -12, 12, (power,))[0] for power in range(3))
    precision, shift = sites(*(np.array([value], float) for value in (hits, count, -0.7, 1.5**2)))
    variance = 1 / (precision + 1 / 1.5**2)
    assert variance * (shift - 0.7 / 1.5**2) == pytest.approx(first / total, abs=1e-5)
    assert variance == pytest.approx(second / total - (first / total) ** 2, rel=1e-4)


@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (0, np.inf), (-np.inf, 1), (0, 1)])
def test_the_plain_shape_has_its_moments_and_its_inverse(bounds):
    normal = special.ndtri((np.arange(4000) + 0.5) / 4000)
    mean, variance = np.full(4000, 0.3), np.full(4000, 0.02)
    runs = plain_runs(mean, variance, normal, bounds)
    assert (runs.mean(), runs.var()) == pytest.approx((0.3, 0.02), rel=0.01)
    np.testing.assert_allclose(plain_scores(runs, mean, variance, bounds), normal, atol=1e-6)


def test_normal_noise_gets_no_shape_of_its_own():
    rng, ones = np.random.default_rng(1), np.ones(1000)
    assert fit_shape(rng.normal(size=1000), 0 * ones, ones, rng.random((1000, 2)), (-np.inf, np.inf)) is None


@pytest.mark.slow
def test_quantiles_follow_a_skew_that_changes_side():
    rng = np.random.default_rng(0)
    x = rng.random((2000, 2))
    model = tmsk.fit(x, x[:, 1] + np.sign(x[:, 0] - 0.5) * (rng.exponential(size=2000) - 1), space=SPACE)
    right = stats.expon.ppf(LEVELS) - 1
    for one in (model, pickle.loads(pickle.dumps(model))):
        for a, exact in ((0.1, -right[::-1]), (0.9, right)):
            found = one.propagate(LEVELS, at={"a": a, "b": 0.5}, noise=True)["quantile"].values - 0.5
            assert abs(found - exact).mean() < 0.6 * abs(stats.norm.ppf(LEVELS) - exact).mean()


@pytest.mark.slow
def test_chances_follow_a_heavy_tail():
    rng = np.random.default_rng(0)
    x = rng.random((2000, 2))
    model = tmsk.fit(x, x[:, 1] + rng.laplace(size=2000), space=SPACE)
    found, exact = model.probability("y > 5.5", at={"b": 0.5}, noise=True), stats.laplace.sf(5)
    assert found["probability"] == pytest.approx(exact, rel=0.5)  # a normal tail would give a seventeenth
    assert found["lower"] < exact < found["upper"]


@pytest.mark.slow
def test_a_flags_chance_is_right_near_0_and_its_interval_stays_within_0_and_1():
    rng = np.random.default_rng(0)
    x = rng.random((500, 2))
    model = tmsk.fit(x, rng.random(500) < special.ndtr(6 * x[:, 0] - 4), space=SPACE)
    new = np.column_stack([np.linspace(0.05, 0.95, 10), np.full(10, 0.5)])
    exact, found, interval = special.ndtr(6 * new[:, 0] - 4), model.predict(new)["prediction"], model.interval(new)
    np.testing.assert_allclose(found, exact, atol=0.12)
    assert 0 < found[0] < 0.005
    assert ((interval["lower"] >= 0) & (interval["upper"] <= 1)).all()
    assert ((interval["lower"] <= exact) & (exact <= interval["upper"])).sum() >= 8


def test_a_logarithm_without_noise_gets_no_correction_from_its_few_large_errors():
    x, new = np.split(np.random.default_rng(0).random((250, 2)), [50])

    def cornered(x):
        return np.exp(3 * x[:, 0] + 3 * np.maximum(x.sum(axis=1) - 1.4, 0) ** 2)

    model = tmsk.fit(x, cornered(x), transform="log", space=tmsk.Space.unit(2))
    np.testing.assert_allclose(model.predict(x)["prediction"], cornered(x), rtol=2e-4)
    found = model.predict(new)
    assert np.mean((found["prediction"] - cornered(new)) ** 2 < 3.84 * found["mse"]) > 0.85
