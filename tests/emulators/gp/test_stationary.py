"""The compiled correlations, against their formulas in extended precision."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tmsk_dist.emulators.gp.stationary import Changes, mixture, places

RNG = np.random.default_rng(0)


def formulas(a, b):
    squares = ((a.astype(np.longdouble)[:, None] - b) ** 2).sum(axis=2)
    distance = np.sqrt(3 * squares)
    return np.exp(-squares / 2), (1 + distance) * np.exp(-distance)


@pytest.mark.parametrize("scale", [1e-3, 1.0, 8.0, 1e4])
def test_the_correlations_are_right_to_the_last_digits_at_any_distance(scale):
    a, b = (np.rint(RNG.normal(size=(count, 3)) * 64) / 64 * 2.0 ** np.rint(np.log2(scale)) for count in (9, 37))
    b[:2] = a[:2]
    wanted = formulas(a, b)
    mixed = 0.5 * wanted[0] + 0.25 * wanted[1] + 2.0 * (a[:, None] == b).all(axis=2)
    found = mixture(a, b, places(a), places(b), np.array([0.5, 0.25, 2.0]))
    assert_allclose(found, mixed.astype(float), rtol=1e-13, atol=1e-120)


def test_a_point_that_is_no_number_has_no_correlation():
    a, b = np.array([[np.nan]]), np.zeros((9, 1))
    assert np.isnan(mixture(a, b, places(a), places(b), np.ones(3))).all()


@pytest.mark.parametrize(("spread", "size"), [(1.0, 1e-7), (1.0, 1.0), (40.0, None)])
def test_a_change_keeps_its_digits_from_a_tiny_step_to_a_leap_onto_a_point(spread, size):
    (a, b), weights = RNG.normal(size=(2, 11, 2)) * spread, RNG.normal(size=(2, 11))
    step = b - a + 0.3 if size is None else size * RNG.normal(size=a.shape)
    before, after = (formulas(x, b) for x in (a, a.astype(np.longdouble) + step))
    wanted = sum((new - old) @ row for old, new, row in zip(before, after, weights, strict=True))
    assert_allclose(Changes(a, b, weights).moving([0, 1], step), wanted.astype(float), rtol=1e-7)
