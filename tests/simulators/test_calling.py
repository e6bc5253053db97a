from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tmsk_dist as tmsk
from tmsk_dist.simulators.calling import Inputs, as_calls
from tmsk_dist.simulators.replies import parse_reply
from tmsk_dist.simulators.returned import result_of

INPUTS, X = Inputs(("a", "n", "p"), [1, 2], {"p": {0.0: "fifo", 1.0: "last"}}), np.array([0.5, 3.0, 1.0])


def as_call(function, name, inputs, options, is_from_file):
    return as_calls(function, name, inputs, options, (), is_from_file)[0]


class Scaled:
    def __init__(self, k):
        self.k = k

    def __call__(self, p, n, a):
        return [a * self.k, n, p]


@pytest.mark.parametrize(
    ("function", "options", "wanted"),
    [
        (lambda p, a, n: [a, n, p], {}, [0.5, 3, "last"]),
        (lambda rng, a, n, p, k=1: [a, rng, k], {"k": 2}, [0.5, "rng", 2]),
        (lambda **given: list(given), {}, ["a", "n", "p"]),
        (lambda x, generator: [*x, generator], {}, [0.5, 3, "last", "rng"]),
        (lambda x, k=7: [*x, k], {}, [0.5, 3, "last", 7]),
        (lambda x, k=7, *, rng: [k, rng], {}, [7, "rng"]),
        (partial(lambda k, a, n, p: [k, n], 4), {}, [4, 3]),
        (Scaled, {"k": 4}, [2.0, 3, "last"]),
    ],
)
def test_a_simulator_gets_what_it_asks_for(function, options, wanted):
    found = as_call(function, "f", INPUTS, options, is_from_file=False)(X, "rng")
    assert [(own, type(own)) for own in found] == [(own, type(own)) for own in wanted]


def test_a_lone_input_called_x_is_an_array_only_in_a_study_file():
    for is_from_file, kind in ((True, np.ndarray), (False, float)):
        assert as_call(lambda x, rng: type(x), "f", Inputs(("x",)), {}, is_from_file)(X[:1], None) is kind


def test_a_vectorised_simulator_gets_columns():
    a, n, p = as_call(lambda a, n, p: (a, n, p), "f", INPUTS, {}, True)(np.array([X, [0.1, 2, 0]]), [])
    assert (a.tolist(), n.dtype.kind, p.tolist()) == ([0.5, 0.1], "i", ["last", "fifo"])


@pytest.mark.parametrize(
    ("function", "words"),
    [(lambda a, rng: 0, "lacks 'n', 'p'"), (lambda a, n, p, k: 0, "argument: 'k'"), (lambda: 0, "each input: 'a'")],
)
def test_parameters_that_do_not_match_are_named(function, words):
    with pytest.raises(tmsk.SimulatorError, match=words):
        as_call(function, "f", INPUTS, {}, is_from_file=False)


def test_curves_keep_their_coordinates():
    days = pd.date_range("2030-01-01", periods=2, name="day")
    given = {"a": [1, 2], "b": pd.Series([1, 2], days), "c": xr.DataArray([1.0, 2], {"depth": [0.5, 3]}), "d": 4}
    found = result_of(0, 0.0, given)[3]
    assert found.pop("d") == 4
    assert [own.axis.name for own in found.values()] == ["index", "day", "depth"]
    assert (found["b"].axis.coordinates == days).all()
    assert result_of(0, 0.0, pd.Series({"cost": 1, "wait": 2}))[3] == {"cost": 1, "wait": 2}
    assert parse_reply('{"level": [1, 2.5D0], "cost": 3}') == {"level": [1, 2.5], "cost": 3}


@pytest.mark.parametrize(
    "curve",
    [[3, np.nan], [3, None], np.ma.array([3, 4], mask=[0, 1]), pd.Series([3, None], dtype="Int64"), [3, pd.NA]],
)
def test_a_result_keeps_the_values_that_it_has(curve):
    _, outcome, _, values = result_of(0, 0.0, {"level": curve, "wait": None})
    assert outcome == 0
    np.testing.assert_equal([*values["level"].values, values["level"].average, values["wait"]], [3, np.nan, 3, np.nan])


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (np.array([1, np.inf]), "inf at index = 1"),
        (np.array([np.nan, np.nan]), "output 'y' is nan"),
        ({"a": None, "b": [np.nan, None]}, "every output is nan"),
        (np.timedelta64(5, "ns"), "such as seconds"),
        ({"a": 1.0, "b": pd.Timedelta(hours=1)}, "such as seconds"),
        (pd.Series(pd.to_timedelta([1, None], "s")), "such as seconds"),
        (np.broadcast_to(1.0, 10_000_001), "10,000,000 values"),
        (np.ones((2, 2, 2, 2)), "at most 3 dimensions"),
        (np.array([[1, 2], [3, np.inf]]), "inf at dim_0 = 1, dim_1 = 1"),
        ((1.0, 2.0), "must return a number"),
        ((1.0, [2.0, 3.0]), "needs the setting `gradient` on"),
        (pd.Series([1, 2], [0, 0]), "all differ"),
    ],
)
def test_a_bad_curve_is_a_failed_run(given, words):
    _, outcome, _, message = result_of(0, 0.0, given)
    assert outcome
    assert words in message
