"""What `fit` does with everything that is left open."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tmsk_dist as tmsk


def wavy(x):
    return np.sin(3 * x[:, 0]) + 2 * x[:, 1] ** 2 + x[:, 0] * x[:, 2]


def rmse(model, function, d):
    x = np.random.default_rng(99).random((300, d))
    return np.sqrt(np.mean((model.predict(x, mse=False).prediction.values - function(x)) ** 2)) / function(x).std()


def observe(function, d, n, scattered=0, noise=0.0, seed=0):
    rng, design = np.random.default_rng(seed), tmsk.sparse_grid(tmsk.Space.unit(d), n)
    x = rng.random((scattered, d))
    y, y2 = (function(points) + noise**0.5 * rng.normal(size=len(points)) for points in (design.points(), x))
    return design, y, x, y2


@pytest.mark.parametrize("family", ["laplace", "AnchoredBrownian"])
def test_the_likelihood_recovers_the_kernel_that_made_the_data(family):
    design = tmsk.sparse_grid(tmsk.Space.unit(6), level=4)
    true = tmsk.Laplace(0.8, 4.0) if family == "laplace" else tmsk.AnchoredBrownian(1.6, 4.0)
    covariance = true(design.points()) + 0.01 * np.eye(len(design))
    y = 7 + np.linalg.cholesky(covariance) @ np.random.default_rng(0).normal(size=len(design))
    found = tmsk.fit(design, y, 0.01, kernel=family).kernel
    name = true.parameters[0]
    assert type(found) is type(true)
    assert_allclose(np.mean(getattr(found, name)), getattr(true, name), rtol=0.3)
    assert_allclose(found.variance, 4.0, rtol=0.5)


@pytest.mark.parametrize("family", ["brownian-motion", "brownian-field", "smooth"])
def test_every_family_can_be_estimated(family):
    design, y, _, _ = observe(wavy, 3, 200, noise=1e-4)
    assert rmse(tmsk.fit(design, y, 1e-4, kernel=family), wavy, 3) < 0.3


def test_the_bridges_variance_is_estimated():
    design = tmsk.sparse_grid(tmsk.Space.unit(3), level=5)
    covariance = tmsk.BrownianBridge(variance=30.0)(design.points())
    y = np.linalg.cholesky(covariance) @ np.random.default_rng(0).normal(size=len(design))
    assert_allclose(tmsk.fit(design, y, 0.0, kernel="brownian-bridge").kernel.variance, 30.0, rtol=0.25)


def test_the_default_predicts_where_the_papers_values_give_about_zero():
    def additive(x):
        return 5 + (x / np.arange(1, 101)).sum(axis=1)

    design, y, _, _ = observe(additive, 100, 1000)
    x = np.random.default_rng(1).random((20, 100))
    assert abs(tmsk.fit(design, y, 0.0, kernel=tmsk.Laplace(), mean=0.0).predict(x).prediction).max() < 1e-6
    assert rmse(tmsk.fit(design, y, 0.0), additive, 100) < 0.35


def test_weak_inputs_add_no_noise():
    def few(x):
        return 8 * x[:, [5, 700, 1999]].sum(axis=1)

    design, y, _, _ = observe(few, 2000, 4001, noise=0.04)
    model = tmsk.fit(design, y, 0.04)
    shared = tmsk.fit(design, y, 0.04, kernel=tmsk.AnchoredBrownian(1e-4, 1e4 * 16 * 3 / 2000))
    assert set(np.argsort(model.kernel.gamma)[-3:]) == {5, 700, 1999}
    assert rmse(model, few, 2000) < min(0.45, 0.6 * rmse(shared, few, 2000))


def test_an_effect_that_all_inputs_share_is_pooled():
    def distance(x):
        return abs(x - 0.5).sum(axis=1)

    design, y, _, _ = observe(distance, 300, 601, noise=0.01)
    y[0], noise = 0.0, np.r_[0.0, np.full(600, 0.01)]
    assert (
        rmse(tmsk.fit(design, y, noise), distance, 300)
        < 1.0
        < rmse(tmsk.fit(design, y, noise, kernel="anchored-brownian"), distance, 300)
    )


@pytest.mark.slow
@pytest.mark.parametrize("scattered", [0, 150])
def test_noise_is_estimated_from_single_runs(scattered):
    design, y, x, y2 = observe(wavy, 3, 351, scattered, noise=0.04)
    model = tmsk.fit(design, y, extra=(x, y2) if scattered else None)
    assert_allclose(np.median(model._surfaces[0].data.noise), 0.04, rtol=0.4)
    assert rmse(model, wavy, 3) < 0.25


def test_scattered_points_choose_the_smooth_kernel_for_a_smooth_surface():
    design, y, x, y2 = observe(wavy, 4, 20, scattered=60)
    model = tmsk.fit(design, y, 0.0, extra=(x, y2, 0.0))
    assert rmse(model, wavy, 4) < 0.1 * rmse(tmsk.fit(design, y, 0.0, kernel="laplace", extra=(x, y2, 0.0)), wavy, 4)
    assert_allclose(model.predict(np.vstack([design.points(), x])).prediction, np.r_[y, y2], atol=1e-5)


@pytest.mark.slow
def test_scattered_points_overrule_a_grid_that_misleads():
    def spike(x):
        return np.exp(-4 * ((x - 0.5) ** 2).sum(axis=1) ** 2) * 50 + x[:, 0]

    design, y, x, y2 = observe(spike, 30, 61, scattered=120, noise=1e-4)
    assert rmse(tmsk.fit(design, y, 1e-4), spike, 30) > 10
    model = tmsk.fit(design, y, 1e-4, extra=(x, y2, 1e-4))
    assert rmse(model, spike, 30) < 0.5
    assert_allclose(model.predict(design.points()).prediction, y, atol=0.1)


@pytest.mark.parametrize(("shift", "factor"), [(1e9, 1.0), (0.0, 1e12), (0.0, 1e-12)])
@pytest.mark.parametrize("scattered", [0, 60])
@pytest.mark.parametrize("noise", [0.0, 0.01, None])
def test_shifting_or_scaling_the_outputs_only_shifts_or_scales_the_results(shift, factor, scattered, noise):
    design, y, x, y2 = observe(wavy, 4, 60, scattered, 0.01 if noise is None else noise)
    y, y2 = ((values + 1e9) - 1e9 for values in (y, y2))  # the digits that a double near 1e9 can hold
    at = np.random.default_rng(2).random((20, 4))

    def predict(shift, factor):
        variance = () if noise is None else (noise * factor**2,)
        extra = (x, shift + factor * y2, *variance) if scattered else None
        result = tmsk.fit(design, shift + factor * y, *variance, extra=extra).predict(at)
        return (result.prediction - shift) / factor, result.mse / factor**2

    (plain, plain_mse), (moved, moved_mse) = predict(0.0, 1.0), predict(shift, factor)
    assert_allclose(moved, plain, atol=1e-6)
    # The MSE holds the spread of several predictions, so its root rounds as they do.
    assert_allclose(moved_mse**0.5, plain_mse**0.5, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("value", [0.0, -3.5, 1e9])
@pytest.mark.parametrize("noise", [0.0, 0.5, None])
@pytest.mark.parametrize(("n", "scattered"), [(1, 0), (1, 15), (40, 0), (40, 15)])
def test_constant_outputs_and_one_point_work(value, noise, n, scattered):
    design, y, x, y2 = observe(lambda x: np.full(len(x), value), 3, n, scattered)
    variance = () if noise is None else (noise,)
    model = tmsk.fit(design, y, *variance, extra=(x, y2, *variance) if scattered else None)
    result = model.predict(np.random.default_rng(0).random((5, 3)))
    assert_allclose(result.prediction, value, rtol=1e-14)
    if n + scattered == 1:
        assert (result.mse > 0.01).all()
        assert "only 1 point" in result.attrs["warning"]
    else:
        assert ((result.mse >= 0) & (result.mse < 10)).all()


def test_slopes_carry_on_to_the_bounds_and_to_a_side_that_was_never_run():
    def plane(x):
        return x @ np.arange(1.0, 13)

    design, y, _, _ = observe(plane, 12, 25)
    assert rmse(tmsk.fit(design, y, 0.0, kernel="anchored-brownian"), plane, 12) > 0.3
    assert rmse(tmsk.fit(design, y, 0.0, trend="linear"), plane, 12) < 1e-9
    y[[19, 24]] = np.nan
    assert rmse(tmsk.fit(design, y, 0.0), plane, 12) < 0.05


@pytest.mark.slow
def test_scattered_points_correct_what_small_interactions_add_up_to():
    def bowl(x):
        return x[:, :3] @ [4.0, 3.0, 2.0] + 5 * abs(x - 0.5).mean(axis=1) ** 2 * 16

    design, y, x, y2 = observe(bowl, 2100, 4201, scattered=20)
    assert rmse(tmsk.fit(design, y, 0.0), bowl, 2100) > 2
    assert rmse(tmsk.fit(design, y, 0.0, extra=(x, y2, 0.0)), bowl, 2100) < 0.1


def test_noise_may_be_given_by_output():
    design = tmsk.sparse_grid(tmsk.Space.unit(2), 17)
    x = design.points()
    y, each = pd.DataFrame({"u": x.sum(axis=1), "v": x.prod(axis=1)}), np.linspace(0.1, 0.2, 17)
    by_name, by_place = (tmsk.fit(design, y, noise) for noise in ({"v": each, "u": 0.01}, np.c_[[0.01] * 17, each]))
    assert by_name.predict(x).equals(by_place.predict(x))
    with pytest.raises(tmsk.InputError, match="must name the outputs of y"):
        tmsk.fit(design, y, {"u": 0.1})
