import math

import dense
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tmsk_dist as tmsk
from tmsk_dist.emulators.markov.covariance import excess_variance


@pytest.mark.parametrize("family", dense.FAMILIES)
@pytest.mark.parametrize("d", [1, 2, 7])
def test_the_matrix_follows_from_p_and_q(family, d):
    rng = np.random.default_rng([d, dense.FAMILIES.index(family)])
    kernel, matrix = dense.random_kernel(family, d, rng)
    a, b = rng.random((6, d)), np.vstack([rng.random((4, d)), rng.choice([1e-9, 0.5, 1 - 2**-30], (3, d))])
    assert_allclose(kernel(a, b), matrix(a, b).astype(float), rtol=1e-12)
    assert_allclose(kernel(b), matrix(b, b).astype(float), rtol=1e-12)
    faces = np.where(rng.random((6, d)) < 0.4, rng.integers(0, 2, (6, d)), a)
    assert_allclose(kernel(faces), matrix(faces, faces).astype(float), rtol=1e-12, atol=1e-50)


@pytest.mark.parametrize(
    ("kernel", "expected"),
    [
        (tmsk.Laplace(2.0, variance=3.0), 3 * math.exp(-2 * (0.5 + 0.2))),
        (tmsk.Laplace([2.0, 5.0]), math.exp(-2 * 0.5 - 5 * 0.2)),
        (tmsk.BrownianMotion(3.0), 3 * 0.2 * 0.7),
        (tmsk.BrownianBridge(), 0.2 * 0.3 * 0.7 * 0.1),
        (tmsk.BrownianField([0.0, 2.0], 3.0), (3 * 0.2) * (2 + 3 * 0.7)),
        (tmsk.AnchoredBrownian(4.0), 1 + 4 * 0.2),
        (tmsk.MarkovKernel(math.exp, lambda t: 1), math.exp(0.2 + 0.7)),
        (tmsk.MarkovKernel(np.sin, np.cos), math.sin(0.2) * math.cos(0.7) * math.sin(0.7) * math.cos(0.9)),
        (tmsk.PerInput([tmsk.Laplace([2.0], 3.0), tmsk.BrownianMotion(5.0)], 7.0), 3 * math.exp(-1) * 5 * 0.7 * 7),
    ],
)
@pytest.mark.filterwarnings("error")
def test_one_entry_by_hand(kernel, expected):
    assert_allclose(kernel([0.2, 0.9], [0.7, 0.7]), [[expected]], rtol=1e-13)


def test_one_kernel_may_serve_several_inputs():
    x, rough, smooth = np.random.default_rng(0).random((5, 3)), tmsk.Laplace(3.0, 2.0), tmsk.Laplace(0.1)
    assert_allclose(tmsk.PerInput([rough, smooth, rough])(x), tmsk.Laplace([3.0, 0.1, 3.0], 4.0)(x), rtol=1e-13)


def test_long_products_do_not_overflow():
    x = np.random.default_rng(1).random((3, 16_675))
    x[1] = x[0] * (1 - 1e-4)
    assert_allclose(tmsk.Laplace()(x), np.exp(-abs(x[:, None] - x).sum(axis=2)), rtol=1e-9)


def test_a_kernel_keeps_its_own_copy_of_its_parameters():
    theta = np.array([1.0, 2.0])
    kernel = tmsk.Laplace(theta)
    theta[0] = 9
    assert_array_equal(kernel.theta, [1, 2])


@pytest.mark.parametrize(
    ("family", "arguments", "message"),
    [
        (tmsk.Laplace, (0.0,), "theta must be finite and positive; got 0.0"),
        (tmsk.Laplace, ([1.0, np.nan],), "theta must be finite"),
        (tmsk.Laplace, (601,), "at most 600"),
        (tmsk.Laplace, ([[1.0]],), "one number, or one per input"),
        (tmsk.Laplace, ([],), "one number, or one per input"),
        (tmsk.Laplace, ("wide",), "theta must be a number"),
        (tmsk.Laplace, (1.0, [1.0, 2.0]), "variance must be a single number"),
        (tmsk.BrownianMotion, (0.0,), "variance must be finite and positive"),
        (tmsk.BrownianBridge, (np.inf,), "variance must be finite"),
        (tmsk.AnchoredBrownian, (-1.0,), "gamma must be finite and positive"),
        (tmsk.BrownianField, (-1.0, 1.0), "theta0 must be finite and at least 0"),
        (tmsk.BrownianField, (1.0, 0.0), "theta1 must be finite and positive"),
        (tmsk.MarkovKernel, ([np.exp], [np.cos]), "must be functions"),
        (tmsk.MarkovKernel, (lambda t: t - 0.2, np.cos), "p must be positive"),
        (tmsk.MarkovKernel, (np.exp, lambda t: np.nan), "q must be positive and finite"),
        (tmsk.MarkovKernel, (np.cos, np.exp), "strictly increasing"),
        (tmsk.MarkovKernel, (lambda t: min(t, 0.8), lambda t: 1), "strictly increasing"),
        (tmsk.PerInput, ([tmsk.Laplace(), tmsk.Laplace],), "Each entry must be a kernel"),
        (tmsk.PerInput, (tmsk.Laplace(),), "a list of kernels"),
        (tmsk.PerInput, ([tmsk.Laplace([1.0, 2.0])],), "each of 1 inputs; got 2"),
    ],
)
def test_bad_parameters_are_refused(family, arguments, message):
    with pytest.raises(tmsk.InputError, match=message):
        family(*arguments)


@pytest.mark.parametrize(
    ("kernel", "points", "message"),
    [
        (tmsk.Laplace(), ([[0.5, 1.2]],), "unit cube; got 1.2"),
        (tmsk.Laplace(), ([[np.nan]],), "unit cube; got nan"),
        (tmsk.Laplace(), (np.zeros((2, 2, 2)),), r"shape \(points, inputs\)"),
        (tmsk.Laplace(), ([[0.5]], [[0.5, 0.5]]), "the same inputs"),
        (tmsk.Laplace([1.0, 2.0]), ([[0.5] * 3],), "each of 3 inputs; got 2"),
        (tmsk.BrownianField(1.0, [1.0]), ([[0.5] * 3],), "theta1 must be one number"),
        (tmsk.PerInput([tmsk.Laplace()]), ([[0.5] * 3],), "each of 3 inputs; got 1"),
    ],
)
def test_bad_points_are_refused(kernel, points, message):
    with pytest.raises(tmsk.InputError, match=message):
        kernel(*points)


@pytest.mark.parametrize("theta", [1e-12, 1e-3, 0.1, 1.0, 37.0, 600.0])
def test_the_laplace_series_matches_expm1(theta):
    rng = np.random.default_rng(0)
    unit = np.vstack([rng.random((20, 9)), np.zeros(9), np.ones(9), np.full(9, 0.5)])
    kernel = tmsk.Laplace(theta * rng.uniform(1e-3, 1, 9))
    clock, log_envelope = kernel.clock_and_envelope(unit, slice(None))
    assert_allclose(kernel.warp(unit).clock, clock, rtol=1e-12)
    assert_allclose(kernel.warp(unit).log_envelope, log_envelope.sum(axis=1), rtol=1e-14)


def test_a_variance_survives_products_beyond_floating_point():
    warped = tmsk.Laplace(300.0).warp(np.random.default_rng(0).random((3, 500)))
    assert_allclose(excess_variance(warped), 1.0, rtol=1e-9)
