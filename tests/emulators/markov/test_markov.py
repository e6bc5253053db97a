"""Every fast path of the sparse model against the dense formulas."""

import pickle

import cloudpickle
import dense
import numpy as np
import pytest
from numpy.testing import assert_allclose

from tmsk_dist.designs.design import Design
from tmsk_dist.designs.sparse_grid import sparse_grid
from tmsk_dist.emulators import factors
from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.markov import basis, lattices, system
from tmsk_dist.emulators.markov.kernels import AnchoredBrownian, BrownianMotion, Laplace
from tmsk_dist.emulators.markov.loops import ramps
from tmsk_dist.emulators.markov.surface import MarkovSurface
from tmsk_dist.emulators.markov.unsummed import Unsummed
from tmsk_dist.emulators.trend import Trend
from tmsk_dist.errors import NumericalError
from tmsk_dist.inputs.space import Space

NOISES = {
    "zero": lambda n, rng: np.zeros(n),
    "tiny": lambda n, rng: np.full(n, 1e-12),
    "unequal": lambda n, rng: rng.uniform(0.01, 2.0, n),
    "large": lambda n, rng: np.full(n, 1e4),
    "any": lambda n, rng: rng.choice([0.0, 1e-12, 1e-5, 0.1, 50.0], n),
}


def random_design(rng):
    space, placement = Space.unit(int(rng.integers(1, 7))), rng.choice(["dyadic", "wide"])
    if rng.random() < 0.6:
        return sparse_grid(space, int(rng.integers(1, 60)), seed=int(rng.integers(99)), nodes=placement)
    corners = [np.sort(rng.permutation(len(space))[: rng.integers(1, 4)]) for _ in range(3)]
    points = [tuple((int(j), int(rng.integers(2, 8 if len(c) > 1 else 200))) for j in c) for c in corners]
    return Design.centre(space, placement).with_points(points)


def whole_sum(own, inner):
    return lattices.add(*(lattices.contribution(own, rows, inner) for rows in lattices.batches(own.design)))


def check(design, family, noise, rng, scattered=0, missing=0.0, mean=None, trend="constant", assemble=None):
    d = len(design.space)
    kernel, matrix = dense.random_kernel(family, d, rng)
    points = np.vstack([design.points(), rng.random((scattered, d))])
    y = 3 + np.sin(4 * points.sum(axis=1)) + 0.1 * rng.normal(size=len(points))
    y[: len(design) - 1][rng.random(len(design) - 1) < missing] = np.nan
    variances = NOISES[noise](len(points), rng)
    x = np.vstack([rng.random((5, d)), points[-2:], points[:1], rng.integers(0, 2, (1, d))])
    data = Data(design, points[len(design) :], y, variances)
    surface = pickle.loads(cloudpickle.dumps(MarkovSurface(data, kernel, Trend(trend, mean), assemble)))
    expected, covariance = dense.kriging(
        matrix, points, y, variances, x, mean, lambda u: Trend(trend).columns(design.space, u)
    )
    rounding = 1e-13 * max(covariance.diagonal().max(), np.ptp(kernel(x)))
    prediction, mse = surface.predict(x)
    assert_allclose(prediction, expected, rtol=1e-8, atol=1e-9)
    assert_allclose(surface.predict(x, mse=False)[0], expected, rtol=1e-8, atol=1e-9)
    assert_allclose(mse, covariance.diagonal(), rtol=1e-8, atol=rounding)
    assert_allclose(surface.covariance(x, x[:4]), covariance[:, :4], rtol=1e-8, atol=1e4 * rounding)
    return surface


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("family", dense.FAMILIES)
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("swept", [False, True])
def test_grid_matches_dense_kriging(family, noise, seed, swept, monkeypatch):
    monkeypatch.setattr(basis, "MOST_SWEPT_RATIO", np.inf if swept else 0)
    rng = np.random.default_rng([seed, dense.FAMILIES.index(family), list(NOISES).index(noise)])
    options = {"missing": 0.25 * (seed > 1), "mean": 1.5 if seed % 2 else None}
    check(random_design(rng), family, noise, rng, assemble=whole_sum if seed % 3 == 0 else None, **options)


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize(
    "family", [family for family in dense.FAMILIES if family not in ("flat-laplace", "flat-anchored", "mixed")]
)
def test_scattered_points_match_dense_kriging(family, noise):
    rng = np.random.default_rng([7, dense.FAMILIES.index(family), list(NOISES).index(noise)])
    check(random_design(rng), family, noise, rng, scattered=9, missing=0.1, mean=rng.choice([None, 0.0]))


@pytest.mark.parametrize("trend", ["linear", lambda x: np.cos(3 * x[:, :2])])
@pytest.mark.parametrize("scattered", [0, 6])
def test_trends_match_universal_kriging(trend, scattered):
    rng = np.random.default_rng(1)
    check(sparse_grid(Space.unit(3), 40), "laplace", "unequal", rng, scattered, trend=trend)


def test_learnt_terms_and_slopes_match_universal_kriging():
    rng = np.random.default_rng(5)
    design, (kernel, matrix) = sparse_grid(Space.unit(4), 30, nodes="wide"), dense.random_kernel("anchored", 4, rng)
    points, x = np.vstack([design.points(), rng.random((8, 4))]), rng.random((5, 4))
    y, slopes = rng.normal(size=38), rng.normal(size=4)

    def columns(u):
        radius = abs(u - 0.5).sum(axis=1)
        return np.column_stack([radius**0, u.sum(axis=1), radius, radius**2])

    expected, covariance = dense.kriging(matrix, points, y - points @ slopes, 0.1, x, trend=columns)
    trend = Trend(terms=("shared", "far"), slopes=slopes)
    surface = MarkovSurface(Data(design, points[30:], y, np.full(38, 0.1)), kernel, trend)
    assert_allclose(surface.predict(x), [expected + x @ slopes, covariance.diagonal()], rtol=1e-8)


@pytest.fixture
def sparse_equations(monkeypatch):
    monkeypatch.setattr(system, "SMALL_CORE", 0)
    monkeypatch.setattr(factors, "ALWAYS_DENSE", 0)


@pytest.mark.usefixtures("sparse_equations")
@pytest.mark.parametrize(
    ("limits", "kind"),
    [
        ({"DENSE_SPEEDUP": 0}, factors.SparseFactor),
        ({"FACTOR_BYTES": 0}, factors.ConjugateGradients),
        ({"DEFERRED_COST": 0}, factors.DenseFactor),
        ({"DEFERRED_COST": 0, "DENSE_SPEEDUP": 1e-9, "MOST_STEPS": 2}, factors.SparseFactor),
        ({"DEFERRED_COST": 0, "EXPECTED_SOLVES": 1e-9}, factors.ConjugateGradients),
    ],
)
@pytest.mark.parametrize("noise", ["tiny", "unequal", "large", "any"])
@pytest.mark.parametrize("family", ["laplace", "flat-anchored"])
def test_each_solver_matches_dense_kriging(limits, kind, noise, family, monkeypatch):
    for name, value in limits.items():
        monkeypatch.setattr(factors, name, value)
    rng = np.random.default_rng(2)
    surface = check(
        sparse_grid(Space.unit(2), 70), family, noise, rng, scattered=3 * (family == "laplace"), missing=0.1
    )
    assert isinstance(getattr(surface.system.factor, "factor", surface.system.factor), kind)


@pytest.mark.parametrize("noise", ["tiny", "unequal", "large", "any"])
@pytest.mark.parametrize("family", ["laplace", "flat-anchored"])
def test_equations_too_large_to_sum_match_dense_kriging(noise, family, monkeypatch):
    monkeypatch.setattr(system, "MOST_GRAM_WORK", 0)
    monkeypatch.setattr(factors, "FACTOR_BYTES", 0)
    rng = np.random.default_rng(2)
    surface = check(
        sparse_grid(Space.unit(3), 90), family, noise, rng, scattered=3 * (family == "laplace"), missing=0.1
    )
    assert isinstance(surface.system.factor.matrix, Unsummed)


@pytest.mark.parametrize("noise", ["zero", "any", "large"])
@pytest.mark.parametrize("family", dense.FAMILIES)
def test_ramps_match_dense_kriging(family, noise, monkeypatch):
    monkeypatch.setattr(ramps, "FEWEST_RAMPS", 0)
    design = sparse_grid(Space.unit(9), 15).with_points([((0, 5),), ((1, 2), (4, 3))])
    surface = check(design, family, noise, np.random.default_rng(8), missing=0.1)
    assert 3 < len(surface._mse_sweep.ramps.point) < 14


def test_a_sweep_matches_dense_kriging_across_its_tiles():
    rng = np.random.default_rng(6)
    design, kernel, x = sparse_grid(Space.unit(5), 150), Laplace(0.7), rng.random((201, 5))
    y, points = rng.normal(size=150), design.points()
    surface = MarkovSurface(Data(design, x[:0], y, np.full(150, 0.1)), kernel, Trend(known_mean=0.0))
    weights = np.linalg.solve(kernel(points) + 0.1 * np.eye(150), kernel(points, x)).T
    assert surface.basis.sweeps(len(x))
    assert_allclose(surface.predict(x), [weights @ y, 1 - (weights * kernel(x, points)).sum(axis=1)], rtol=1e-8)


@pytest.mark.usefixtures("sparse_equations")
def test_a_costly_factor_is_made_for_the_mse_alone_and_does_not_travel(monkeypatch):
    monkeypatch.setattr(factors, "DEFERRED_COST", 0)
    rng = np.random.default_rng(0)
    design, x = sparse_grid(Space.unit(3), 100), rng.random((4, 3))
    surface = MarkovSurface(Data(design, x[:0], rng.random(100), np.full(100, 0.1)), Laplace(), Trend())
    surface.predict(x, mse=False)
    assert "factor" not in vars(surface.system.factor)
    surface.predict(x)
    assert "factor" in vars(surface.system.factor)
    assert "factor" not in vars(pickle.loads(pickle.dumps(surface)).system.factor)


@pytest.mark.usefixtures("sparse_equations")
def test_a_solve_that_does_not_converge_is_an_error(monkeypatch):
    for name, value in {"FACTOR_BYTES": 0, "MOST_STEPS": 2}.items():
        monkeypatch.setattr(factors, name, value)
    with pytest.raises(NumericalError, match="did not reach"):
        check(sparse_grid(Space.unit(2), 70), "laplace", "unequal", np.random.default_rng(0))


@pytest.mark.parametrize("sparse_factor", [False, True])
def test_likelihood_and_leave_one_out_match_dense_formulas(sparse_factor, monkeypatch, request):
    if sparse_factor:
        request.getfixturevalue("sparse_equations")
        monkeypatch.setattr(factors, "DENSE_SPEEDUP", 0)
    rng = np.random.default_rng(3)
    design, kernel = sparse_grid(Space.unit(3), 50), Laplace([0.05, 1.0, 2.0], 2.0)
    points = np.vstack([design.points(), rng.random((8, 3))])
    y, noise = rng.normal(size=58), rng.choice([0.0, 0.01, 5.0], 58)
    y[[0, 4, 45]] = np.nan
    surface = MarkovSurface(Data(design, points[50:], y, noise), kernel, Trend())
    seen = ~np.isnan(y)
    covariance = kernel(points[seen]) + np.diag(noise[seen])
    precision = np.linalg.inv(covariance)
    projected = precision - np.outer(precision.sum(0), precision.sum(0)) / precision.sum()
    expected = np.linalg.slogdet(covariance)[1] + np.log(precision.sum()) + y[seen] @ projected @ y[seen]
    assert_allclose(surface.deviance(), expected, rtol=1e-8)
    assert_allclose(surface.left_out().error, (projected @ y[seen] / projected.diagonal())[-8:], rtol=1e-8)
    assert_allclose(surface.left_out().variance, 1 / projected.diagonal()[-8:], rtol=1e-8)


def test_ramps_match_dense_kriging_across_their_stretches():
    rng = np.random.default_rng(6)
    design, kernel, x = sparse_grid(Space.unit(600), 400), Laplace(rng.uniform(1e-4, 0.01, 600)), rng.random((9, 600))
    y, points = rng.normal(size=400), design.points()
    surface = MarkovSurface(Data(design, x[:0], y, np.full(400, 0.1)), kernel, Trend(known_mean=0.0))
    weights = np.linalg.solve(kernel(points) + 0.1 * np.eye(400), kernel(points, x)).T
    assert len(surface._mse_sweep.ramps.point) == 399
    assert_allclose(surface.predict(x), [weights @ y, 1 - (weights * kernel(x, points)).sum(axis=1)], rtol=1e-8)


@pytest.mark.parametrize("kernel", [Laplace(1.0), Laplace(1e-4), AnchoredBrownian(1e-4)], ids=repr)
def test_many_inputs_neither_overflow_nor_lose_digits(kernel):
    rng = np.random.default_rng(4)
    design = sparse_grid(Space.unit(16_675), 60)
    points, x = np.vstack([design.points(), rng.random((3, 16_675))]), rng.random((3, 16_675))
    x[0] = points[5] + 1e-5

    def matrix(a, b):
        if isinstance(kernel, Laplace):
            return np.exp(-kernel.theta * np.array([abs(row - b).sum(axis=1) for row in a]))
        shared = (np.minimum(abs(row - 0.5), abs(b - 0.5)) * ((row > 0.5) == (b > 0.5)) for row in a)
        return np.exp([np.log1p(kernel.gamma * part).sum(axis=1) for part in shared])

    y = rng.normal(size=63)
    weights = np.linalg.solve(matrix(points, points) + 0.1 * np.eye(63), matrix(points, x)).T
    prediction, mse = MarkovSurface(
        Data(design, points[60:], y, np.full(63, 0.1)), kernel, Trend(known_mean=0.0)
    ).predict(x)
    assert_allclose(prediction, weights @ y, rtol=1e-8, atol=1e-12)
    assert_allclose(mse, matrix(x, x).diagonal() - (weights * matrix(x, points)).sum(axis=1), rtol=1e-8)


def test_a_kernel_beyond_floating_point_is_refused():
    data = Data(sparse_grid(Space.unit(5000), 3), np.empty((0, 5000)), np.ones(3), np.ones(3))
    with pytest.raises(NumericalError, match="beyond floating point; use AnchoredBrownian"):
        MarkovSurface(data, BrownianMotion(), Trend())
