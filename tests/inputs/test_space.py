import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tmsk_dist import InputError, Space


def test_single_values_serve_for_every_input():
    space = Space([0, 1, 2], 5)
    assert space.names == ("x1", "x2", "x3")
    assert_array_equal(space.upper, [5, 5, 5])
    assert Space(0, 1, ["x1", "x2"]) == Space.unit(2)
    assert Space(0, 1, "rate").names == ("rate",)


def test_a_space_keeps_its_own_copy_of_the_bounds():
    lower = np.zeros(2)
    space = Space(lower, 1)
    lower[0] = -1
    assert space == Space.unit(2)


@pytest.mark.parametrize("change", [{"lower": 2}, {"upper": 8}, {"names": "b"}, {"log": True}, {"integer": True}])
def test_every_setting_counts_towards_equality(change):
    settings = {"lower": 1, "upper": 9, "names": "a"}
    changed = Space(**settings | change)
    assert changed != Space(**settings)
    assert changed == pickle.loads(pickle.dumps(changed))


@pytest.mark.parametrize(
    ("lower", "upper", "options", "message"),
    [
        ([0, 3], [1, 2], {}, "'x2': the lower bound must be below the upper, .*; got lower = 3, upper = 2"),
        (3, 1, {}, "must be below"),
        (0, np.inf, {}, "must be finite"),
        (np.nan, 1, {}, "must be finite"),
        (None, 1, {}, "must be finite"),
        (-1e308, 1e308, {}, "the range between them"),
        ("low", 1, {}, "lower must be a number"),
        (0, 1j, {}, "upper must be a number"),
        ([0, 0], [1, 1, 1], {}, "one entry per input"),
        ([[0, 0]], 1, {}, "one entry per input"),
        ([], [], {}, "at least one input"),
        ([1, 1], 2, {"log": [True]}, "one entry per input"),
        ([1, 0], 2, {"log": True}, "'x2': bounds on a log scale must be positive"),
        (0, 2.5, {"integer": True}, "whole bounds"),
        ([0, 0], 1, {"names": ["a"]}, "one entry per input"),
        (0, 1, {"names": ["a", "b", "a"]}, "'a' appears 2 times"),
        (0, 1, {"names": ["a", " "]}, "not blank"),
        (0, 1, {"names": ["a", 7]}, "must be text"),
    ],
)
def test_bad_bounds_and_names_are_refused(lower, upper, options, message):
    with pytest.raises(InputError, match=message):
        Space(lower, upper, **options)


@pytest.mark.parametrize("d", [0, -1, 2.5, True, "3"])
def test_the_cube_needs_a_whole_number_of_inputs(d):
    with pytest.raises(InputError, match="whole number of at least 1"):
        Space.unit(d)


def test_a_log_input_is_even_in_its_logarithm():
    space = Space([1e-3, -4], [10, 4], log=[True, False])
    unit = np.repeat(np.linspace(0, 1, 5)[:, None], 2, axis=1)
    x = space.from_unit(unit)
    assert_allclose(x, np.column_stack([[1e-3, 1e-2, 0.1, 1, 10], [-4, -2, 0, 2, 4]]), rtol=1e-14)
    assert_allclose(space.to_unit(x), unit, atol=1e-15)


def test_each_whole_value_gets_an_equal_share_of_the_cube():
    x = Space(-2, 2, integer=True).from_unit((np.arange(1000)[:, None] + 0.5) / 1000)
    assert_array_equal(np.unique(x, return_counts=True), [[-2, -1, 0, 1, 2], [200] * 5])


@pytest.mark.parametrize("log", [False, True])
def test_whole_values_survive_a_round_trip(log):
    space, x = Space(1, 500, integer=True, log=log), np.arange(1.0, 501)[:, None]
    assert_array_equal(space.from_unit(space.to_unit(x)), x)


def test_the_corners_never_round_past_a_bound():
    rng = np.random.default_rng(0)
    lower = 10 ** rng.uniform(-8, 8, 500)
    space = Space(lower, lower * (1 + 10 ** rng.uniform(-3, 3, 500)), log=rng.random(500) < 0.5)
    x = space.from_unit(np.array([np.zeros(500), np.ones(500)]))
    assert ((x >= space.lower) & (x <= space.upper)).all()
    assert_allclose(x, [space.lower, space.upper], rtol=1e-14)


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("bound", [0.1 + 0.2, float(np.float32(0.3))])
def test_a_rounded_bound_is_still_the_bound(bound, log):
    assert bound > 0.3
    assert_allclose(Space(0.1, 0.3, log=log).checked_unit(np.array([[bound]])), [[1.0]], rtol=1e-15)


@pytest.mark.parametrize(
    ("space", "value"),
    [(Space(0.1, 0.3), 0.30001), (Space(1e9, 1e9 + 1), 1e9 + 1.01), (Space(1e-12, 1, log=True), 0.0)],
)
def test_more_than_rounding_is_outside(space, value):
    with pytest.raises(InputError, match=r"Point 1, input 'x1': .* is outside the bounds"):
        space.checked_unit(np.array([space.lower, [value]]))
