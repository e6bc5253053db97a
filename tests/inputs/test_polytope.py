"""The compiled walk draws what rejection sampling does."""

import numpy as np
import pytest
from scipy import stats

from tmsk_dist import Space
from tmsk_dist.inputs.joint import follow
from tmsk_dist.inputs.polytope import is_polytope, walk_in_polytope

BOX = {"a": (0, 2), "b": (-1, 1), "c": (10, 20), "d": (0, 1)}
WEDGE = Space.of(BOX, constraints=["a + b <= 1", "a - 0.1 * c <= -0.9", "a - 0.1 * c >= -1"])


@pytest.mark.parametrize("held", [None, 1])
def test_a_walk_from_one_point_ends_uniform_given_the_held_inputs(held):
    rng, start = np.random.default_rng(0), WEDGE.to_unit(np.array([[0.25, 0.5, 12.0, 0.5]]))
    free = np.arange(4) != held
    tried = np.where(free, rng.random((400_000, 4)), start)
    wanted, walked = tried[WEDGE.allows(tried)], walk_in_polytope(WEDGE, np.tile(start, (2001, 1)), free, 300, rng)
    assert WEDGE.allows(walked).all()
    assert (walked[:, [3, held or 3]] == start[:, [3, held or 3]]).all()
    for weights in [*np.eye(4)[:3], [1, 1, 0, 0], [2, 0, -1, 0]]:
        assert stats.ks_2samp(walked @ weights, wanted @ weights).pvalue > 0.001


def test_draws_that_no_store_keeps_have_the_same_distribution():
    rng = np.random.default_rng(1)
    quick, stored = (follow(WEDGE, rng.random((2000, 4)), rng, is_stored) for is_stored in (False, True))
    assert (stats.ks_2samp(quick, stored).pvalue > 0.001).all()


@pytest.mark.parametrize(
    ("change", "constraint"),
    [({}, "a + b == 1"), ({}, "a * b <= 1"), ({"a": range(3)}, "a + b <= 1"), ({"b": stats.norm()}, "a + b <= 1")],
)
def test_other_regions_and_distributions_get_the_general_walk(change, constraint):
    assert is_polytope(Space.of(BOX | {"d": ["on", "off"]}, constraints=["a + b <= 1"]))
    assert not is_polytope(Space.of(BOX | change, constraints=[constraint]))
