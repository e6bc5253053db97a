"""Sobol indices and main effects, against quadrature, analytic values and SALib."""

import itertools

import dense
import numpy as np
import pytest
from numpy.testing import assert_allclose
from SALib.analyze import sobol as salib_analyze
from SALib.sample import sobol as salib_sample

import tmsk_dist as tmsk
from tmsk_dist.analysis import exact_sensitivity
from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.markov.surface import MarkovSurface
from tmsk_dist.emulators.trend import Trend

G_WEIGHTS = np.array([0.0, 1.0, 4.5, 9.0, 99.0, 99.0])


def ishigami(x):
    return np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2


def g_function(x):
    return np.prod((abs(4 * x - 2) + G_WEIGHTS) / (1 + G_WEIGHTS), axis=1)


def fitted(function, space, n, scattered=0, **options):
    design = tmsk.sparse_grid(space, n, nodes="wide")
    x = space.from_unit(np.random.default_rng(0).random((scattered, len(space))))
    return tmsk.fit(design, function(design.points()), 1e-6, extra=(x, function(x), 1e-6), **options)


def by_quadrature(model):
    """The surface on a full Gauss grid, whose panels end at every node of a design of level 4."""
    offsets, weights = np.polynomial.legendre.leggauss(4)
    t, w = ((np.arange(16)[:, None] + (1 + offsets) / 2) / 16).ravel(), np.tile(weights / 32, 16)
    f = model.predict(np.stack(np.meshgrid(t, t, t, indexing="ij"), -1).reshape(-1, 3), mse=False)["prediction"]
    f = f.values.reshape(64, 64, 64)

    def mean_over(values, *axes):
        for axis in axes:
            values = np.expand_dims(np.tensordot(values, w, (axis, 0)), axis)
        return values

    def closed(*kept):
        return mean_over((mean_over(f, *{0, 1, 2} - {*kept}) + 0 * f - mean) ** 2, 0, 1, 2).item()

    mean = mean_over(f, 0, 1, 2).item()
    variance = closed(0, 1, 2)
    first = [closed(j) / variance for j in range(3)]
    total = [1 - closed(*{0, 1, 2} - {j}) / variance for j in range(3)]
    pairs = {
        (f"x{j + 1}", f"x{k + 1}"): closed(j, k) / variance - first[j] - first[k]
        for j, k in itertools.combinations(range(3), 2)
    }
    return mean, variance, first, total, pairs, lambda j: (t, mean_over(f, *{0, 1, 2} - {j}).ravel() - mean)


@pytest.mark.parametrize("sampled", [False, True])
@pytest.mark.parametrize("family", dense.FAMILIES)
def test_indices_match_quadrature_exactly_or_within_their_errors(family, sampled, monkeypatch):
    rng = np.random.default_rng(dense.FAMILIES.index(family))
    design = tmsk.sparse_grid(tmsk.Space.unit(3), 90)
    trend = [Trend(), Trend("linear"), Trend(terms=("shared",), slopes=rng.normal(size=3))][rng.integers(3)]
    data = Data(design, np.empty((0, 3)), 50 + rng.normal(size=90), np.zeros(90))
    model = tmsk.Model([MarkovSurface(data, dense.random_kernel(family, 3, rng)[0], trend)])
    mean, variance, first, total, pairs, _ = by_quadrature(model)
    monkeypatch.setattr(exact_sensitivity, "MOST_PRODUCTS", 0 if sampled else np.inf)
    found = model.sobol(samples=4096)
    for name, expected in {"mean": mean, "variance": variance, "first_order": first, "total": total}.items():
        error = found[f"{name}_error"].values
        assert (error > 0).all() if sampled else not error.any()
        assert (abs(found[name].values - expected) <= 5 * error + 1e-7 * np.abs(expected)).all(), name
    assert found["total_error"].max() < 0.03
    assert found.sizes["pair"] == 3
    for k in range(3):
        own = found.isel(pair=k)
        expected = pairs[own["pair_first"].item(), own["pair_second"].item()]
        assert abs(own["second_order"] - expected) <= 5 * own["second_order_error"] + 1e-8


@pytest.mark.parametrize("scattered", [0, 10])
@pytest.mark.parametrize("kernel", [tmsk.Laplace(1.5), tmsk.AnchoredBrownian(2.0)], ids=repr)
def test_main_effects_match_quadrature(kernel, scattered):
    rng = np.random.default_rng(0)
    extra = rng.integers(1, 16, (scattered, 3)) / 16, rng.normal(size=scattered), 0.1
    model = tmsk.fit(tmsk.sparse_grid(tmsk.Space.unit(3), 90), rng.normal(size=90), 0.1, kernel=kernel, extra=extra)
    t, expected = by_quadrature(model)[-1](1)
    found = model.effects(["x2"], size=33 if scattered else 4097, samples=1024).sel(input="x2")
    inside = (found["x"] > t[0]) & (found["x"] < t[-1]) & (found["step"] % 2 == 1)
    if scattered:
        gap = abs(found["effect"] - np.interp(found["x"], t, expected))
        assert (gap <= 5 * found["effect_error"] + 1e-3)[inside].all()
        assert 0 < found["effect_error"].max() < 0.02
    else:
        assert_allclose(np.interp(t, found["x"], found["effect"]), expected, atol=1e-6)


@pytest.mark.parametrize(("n", "scattered"), [(3000, 0), (100, 300)])
@pytest.mark.slow
def test_ishigami_has_its_analytic_indices_and_salib_agrees(n, scattered):
    model = fitted(ishigami, tmsk.Space([-np.pi] * 3, np.pi), n, scattered)
    found = model.sobol(samples=4096)
    assert_allclose(found["first_order"], [0.3139, 0.4424, 0.0], atol=0.02)
    assert_allclose(found["total"], [0.5576, 0.4424, 0.2437], atol=0.02)
    assert (found["pair_first"][0], found["pair_second"][0]) == ("x1", "x3")
    assert_allclose(
        [found["second_order"][0], found["mean"] / 3.5, found["variance"] / 13.845], [0.2437, 1, 1], atol=0.02
    )
    assert_agrees_with_salib(model, found)


@pytest.mark.slow
@pytest.mark.parametrize(("scattered", "kernel"), [(0, None), (100, "laplace"), (100, "anchored-brownian")])
def test_the_g_function_has_its_analytic_indices_and_salib_agrees(scattered, kernel):
    model = fitted(g_function, tmsk.Space.unit(6), 2500, scattered, kernel=kernel)
    parts = 1 / (3 * (1 + G_WEIGHTS) ** 2)
    variance, found = np.prod(1 + parts) - 1, model.sobol(samples=4096)
    assert_allclose(found["first_order"], parts / variance, atol=0.02)
    assert_allclose(found["total"], parts / (1 + parts) * (1 + variance) / variance, atol=0.02)
    assert_agrees_with_salib(model, found)


def assert_agrees_with_salib(model, found):
    space = model.space
    problem = {"num_vars": len(space), "names": list(space.names), "bounds": np.c_[space.lower, space.upper].tolist()}
    y = model.regressor().predict(salib_sample.sample(problem, 4096, calc_second_order=False, seed=1))
    theirs = salib_analyze.analyze(problem, y, calc_second_order=False, num_resamples=2, seed=1)
    assert_allclose(found["first_order"], theirs["S1"], atol=0.015)
    assert_allclose(found["total"], theirs["ST"], atol=0.015)


def test_integer_and_log_inputs_are_uniform_on_their_own_scales():
    space = tmsk.Space([0, 1], [2, 100], ["n", "rate"], log=[False, True], integer=[True, False])
    model = fitted(lambda x: x[:, 0] + np.log10(x[:, 1]), space, 60, kernel="anchored-brownian", trend="linear")
    found = model.sobol()
    assert_allclose(found["first_order"], [2 / 3, 1 / 3], atol=0.005)
    assert_allclose([found["mean"], found["variance"]], [2.0, 1.0], atol=0.005)
    curves = model.effects(size=3)
    assert_allclose(curves["x"], [[0, 1, 2], [1, 10, 100]])
    assert_allclose(curves["effect"], [[-1, 0, 1]] * 2, atol=0.005)


@pytest.mark.parametrize("scattered", [0, 5])
def test_each_of_many_weak_inputs_is_measured_in_proportion(scattered):
    slopes = 1 / np.arange(1, 301)
    model = fitted(lambda x: x @ slopes, tmsk.Space.unit(300), 601, scattered, kernel=tmsk.AnchoredBrownian(1e-5, 1e5))
    # The surface is additive to 1e-3, so each input's share is that of its slice through the centre.
    lines = np.where(np.eye(300, dtype=bool)[:, None], np.arange(0.005, 1, 0.01)[:, None], 0.5).reshape(-1, 300)
    parts = model.predict(lines, mse=False)["prediction"].values.reshape(300, 100).var(axis=1)
    found, expected = model.sobol(samples=2048), parts / parts.sum()
    assert (abs(found["total"] - expected) <= 5 * found["total_error"] + 0.01 * expected).all()
    assert (found["total_error"] < 0.08 * expected).all()


@pytest.mark.parametrize(("d", "n"), [(1, 9), (3, 1), (3, 20)])
def test_outputs_are_labelled_and_a_constant_has_no_shares(d, n):
    design = tmsk.sparse_grid(tmsk.Space.unit(d), n)
    y = np.column_stack([np.full(n, 4.0), design.points().prod(axis=1)])
    found = tmsk.fit(design, y, 0.0).sobol()
    assert found["total"].dims == ("input", "output")
    assert_allclose(found["mean"].sel(output=0), 4.0)
    assert not found["total"].sel(output=0).any()
    assert found["total"].sel(output=1).sum() >= 0.999 * (n > 1)
