"""Surfaces that share a kernel are those that each would be alone."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tmsk_dist import Space
from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.gp.shared_members import SharedProcess, shared_correlation
from tmsk_dist.emulators.gp.solvers import DenseSurface
from tmsk_dist.emulators.registry import surfaces_from_arrays
from tmsk_dist.emulators.surface import Surface
from tmsk_dist.emulators.trend import Trend

RNG = np.random.default_rng(0)
UNIT, NEW, OTHER = RNG.random((3, 40, 2))
Y = np.sin(UNIT @ [[3, 5, 1], [2, -4, 6]]) * [1, 0.3, 0.1] + RNG.normal(size=(40, 3)) * [0.01, 0.1, 0.02]


@pytest.fixture(scope="module")
def members():
    data = [Data.off_grid(Space.unit(2), UNIT, y, np.zeros(40)) for y in Y.T]
    return SharedProcess(data, shared_correlation(UNIT, Y)).members


def test_each_is_the_dense_surface_of_its_own_variance_and_noise(members):
    for member in members:
        alone = DenseSurface(member.data, member.kernel, Trend(known_mean=0.0))
        for points in (NEW, OTHER, NEW):  # an answer that was remembered must not serve other points
            assert_allclose(member.predict(points), alone.predict(points), atol=1e-7)
        assert_allclose(member.covariance(NEW, OTHER), alone.covariance(NEW, OTHER), atol=1e-7)
        assert_allclose(member.left_out(), alone.left_out(), atol=1e-6)
        assert_allclose(member.one_at_a_time(NEW, OTHER), Surface.one_at_a_time(alone, NEW, OTHER), atol=1e-7)
    assert_allclose([member.data.noise[1] ** 0.5 for member in members], [0.01, 0.1, 0.02], rtol=0.9)


def test_they_come_back_from_plain_arrays(members):
    loaded = surfaces_from_arrays([(member.data, member.to_arrays()) for member in members * 2])
    assert loaded[0].process is loaded[2].process is not loaded[3].process
    assert_allclose([one.predict(NEW) for one in loaded], [one.predict(NEW) for one in members * 2], atol=1e-9)
