"""Indices and distributions against closed forms."""

import numpy as np
import pytest
from scipy import stats

import tmsk_dist as tmsk
from tmsk_dist.designs.sampling import random_points


def fitted(function, inputs, count=80, noise=0.0, seed=0, **more):
    space = tmsk.Space.of(inputs, **more)
    x = random_points(space, [seed], 0, count)
    y = function(*x.T) + noise * np.random.default_rng(seed).standard_normal(count)
    return tmsk.fit(x, y, noise**2, space=space, kernel="warped")


def assert_within_errors(found, name, wanted, most):
    assert (abs(found[name] - wanted) <= 4 * found[f"{name}_error"] + 1e-3 * most).all(), found[[name, f"{name}_error"]]
    assert found[f"{name}_error"].max() < most


@pytest.mark.slow
def test_indices_follow_the_distributions():
    inputs = {"a": stats.norm(1, 2), "b": stats.gamma(4), "c": stats.triang(0.5, scale=6)}
    found = fitted(lambda a, b, c: a * b + 2 * c, inputs, 120).sobol(samples=4096)
    parts, both = np.array([16 * 4, 1 * 4, 4 * 1.5]), 4 * 4
    np.testing.assert_allclose(found["first_order"], parts / (parts.sum() + both), atol=0.01)
    np.testing.assert_allclose(found["total"], (parts + np.array([both, both, 0])) / (parts.sum() + both), atol=0.015)
    assert "shapley" not in found


def test_sampling_adds_no_error_that_shows_beside_a_good_surfaces_own():
    space = tmsk.Space.of({"a": stats.norm(1, 2), "b": (0, 6)})
    x = random_points(space, [0], 0, 120)
    found = tmsk.fit(x, x[:, 0] * x[:, 1], 0.0, space=space, kernel="smooth").sobol()
    np.testing.assert_allclose(found["first_order"], np.array([36, 3]) / 51, atol=5e-5)
    assert found["total_error"].max() < 1e-5


@pytest.mark.slow
def test_correlated_inputs_get_shapley_effects(caplog):
    rho, s = 0.8, 2.0  # the linear Gaussian case of Iooss and Prieur (2019)
    model = fitted(lambda a, b, c: a + b + s * c, dict.fromkeys("abc", stats.norm()), 40, correlation={("b", "c"): rho})
    found, variance = model.sobol(samples=8192), 2 + s**2 + 2 * rho * s
    shared = rho * s + rho**2 * (s**2 - 1) / 2
    assert_within_errors(found, "shapley", np.array([1, 1 + shared, s**2 + 2 * rho * s - shared]) / variance, 0.01)
    assert_within_errors(found, "first_order", np.array([1, (1 + rho * s) ** 2, (s + rho) ** 2]) / variance, 0.02)
    assert_within_errors(found, "total", np.array([1, 1 - rho**2, s**2 * (1 - rho**2)]) / variance, 0.01)
    assert "rank them by `shapley`" in caplog.text
    effect = model.effects(["b"], size=5).isel(step=3)
    assert effect["effect"].item() == pytest.approx((1 + rho * s) * effect["x"].item(), rel=0.03)


@pytest.mark.slow
def test_constrained_inputs_get_them_too_and_the_best_point_stays_inside():
    model = fitted(lambda a, b: a + 0 * b, {"a": (0, 1), "b": (0, 1)}, 30, constraints=["a + b <= 1"])
    assert_within_errors(model.sobol(samples=4096), "shapley", np.array([0.875, 0.125]), 0.02)  # b tells a quarter
    assert model.best("max", fixed={"b": 0.3})["x"].values == pytest.approx([0.7, 0.3], abs=1e-6)
    with pytest.raises(tmsk.InputError, match="meets the constraints"):
        model.best("max", fixed={"a": 0.8, "b": 0.3})


@pytest.mark.slow
def test_the_best_point_slides_along_an_equality_and_over_whole_values():
    inputs, texts = {"a": (0, 1), "b": (0, 1), "c": (0, 1), "n": range(6)}, ["a + b + c == 1", "a <= 0.1 * n"]
    model = fitted(lambda a, b, c, n: (a - 1) ** 2 + (b - c - 0.2) ** 2 + 0.125 * n, inputs, 150, constraints=texts)
    x = model.best("min")["x"].values
    assert x == pytest.approx([0.4, 0.4, 0.2, 4], abs=0.01)
    assert model.space.constraints.hold(x[None]).all()


def test_a_lognormal_output_has_its_moments_quantiles_and_tail():
    model = fitted(lambda a, b: a * b, {"a": stats.lognorm(0.3), "b": stats.lognorm(0.4, scale=10)})
    truth, found = stats.lognorm(0.5, scale=10), model.propagate([0.05, 0.5, 0.999], above=[17.0, 50.0])
    assert_within_errors(found, "mean", truth.mean(), 0.01)
    assert_within_errors(found, "std", truth.std(), 0.03)
    assert_within_errors(found, "quantile", truth.ppf([0.05, 0.5, 0.999]), 0.6)
    assert_within_errors(found, "exceedance", truth.sf([17.0, 50.0]), 1e-3)


@pytest.mark.slow
def test_errors_include_the_surfaces_own_and_the_noise_is_the_users_choice():
    inputs, scores = {"a": stats.norm(), "b": stats.norm()}, []
    for seed in range(8):
        model = fitted(lambda a, b: 3 * a + 4 * b, inputs, 50, noise=2.0, seed=seed)
        found = model.propagate([0.9], above=5.0, samples=4096)
        truth = {"mean": 0, "std": 5, "quantile": 5 * stats.norm.ppf(0.9), "exceedance": stats.norm.sf(1)}
        scores.append([((found[key] - own) / found[f"{key}_error"]).item() for key, own in truth.items()])
    assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.5
    with_noise = model.propagate(noise=True, samples=16384)
    assert with_noise["std"].item() ** 2 - found["std"].item() ** 2 == pytest.approx(4.0, abs=0.5)
    assert (found.attrs["noise"][:8], with_noise.attrs["noise"][:8]) == ("left out", "included")


@pytest.mark.parametrize(
    ("asked", "words"),
    [
        ({"quantiles": [5, 95]}, "between 0 and 1"),
        ({"above": {"cost": 1}}, "output must name"),
        ({"above": np.nan}, "a number"),
    ],
)
def test_refusals(asked, words):
    with pytest.raises(tmsk.InputError, match=words):
        fitted(lambda a: a, {"a": (0, 1)}, 6).propagate(**asked)


@pytest.mark.slow
def test_what_is_learnt_at_one_choice_serves_the_others_in_any_order():
    shifts, errors = dict(zip("pqrstuvw", [3, -2, 5, 0, -4, 4, -1, 2], strict=True)), []
    for labels in (list(shifts), sorted(shifts, key=shifts.get)):
        offsets = np.array([shifts[own] for own in labels])

        def truth(a, b, policy, offsets=offsets):
            return np.sin(4 * a) + b**2 + offsets[policy.astype(int)]

        model = fitted(truth, {"a": (0, 1), "b": (0, 1), "policy": labels})  # ten runs for each
        x = random_points(model.space, [9], 0, 500)
        errors.append(np.sqrt(np.mean((model.predict(x)["prediction"].values - truth(*x.T)) ** 2)))
        assert model.best("min")["label"].sel(input="policy") == "t"
    assert max(errors) < 0.03
