"""Other programs' ways to describe an input are honoured, refused or warned of."""

import numpy as np
import pytest

import tmsk_dist as tmsk


@pytest.mark.parametrize(
    ("given", "flags"),
    [
        ((1, 100, "log-uniform"), {"log": True}),
        ([1, 100, "log-uniform"], {"log": True}),
        ((1.0, 100.0, "log-uniform", 2), {"log": True}),
        ((1, 100, "LogUniform", "int"), {"log": True, "integer": True}),
        ((1, 100, "uniform"), {}),
        ((1, 100, "int"), {"integer": True}),
        (range(100, 0, -1), {"integer": True}),
        ({"lower": 1, "upper": 100, "log": True}, {"log": True}),
    ],
)
def test_bounds_with_a_scale_are_honoured(given, flags, caplog):
    assert tmsk.Space.of({"a": given}) == tmsk.Space(1, 100, ["a"], **flags)
    assert not caplog.text


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ((0, 1, "normal"), "may be followed by"),
        (("uniform", 0, 1), "may be followed by"),
        ((1, 100, "log_unifrom"), "may be followed by"),
        (["1e-5", 1, "log-uniform"], "may be followed by"),
        (np.array([1, 100, "log-uniform"]), "may be followed by"),
        ((0, 1, 0.1), "a tuple of numbers is two bounds"),
        ((0, 1, "log-uniform"), "must be positive"),
        ({"low": 0, "high": 1}, "a dict has the keys"),
        ({"lower": 0}, "upper must be a number"),
        (slice(0, 1), "does not describe an input"),
        (range(10**30), r"below 2\*\*53"),
        (range(10**30, 10**30 + 2), "cannot tell"),
        (range(0, 10**30, 7), "1 to 1,000 choices"),
        (range(10**400), "too large for a float"),
        (range(0), "1 to 1,000 choices"),
        (10**30, r"below 2\*\*53"),
        ((0, 10**400), "too large for a float"),
        ((0, 1e308), "rescale the input"),
        ((0, 1e-320), "rescale the input"),
        ([1, 2, 10**400], "must be a finite number"),
        ([1, 2**60, 2**60 + 1], "cannot tell apart"),
    ],
)
def test_refusals(given, words):
    with pytest.raises(tmsk.InputError, match=f"Input 'a': .*{words}"):
        tmsk.Space.of({"a": given})


@pytest.mark.parametrize("given", [[0, 1], (0, None), ("1e-3", 1), (1, 100, "exp"), [1, 100, "log"]])
def test_choices_that_look_like_bounds_are_warned_of_until_confirmed(given, caplog):
    confirmed = tmsk.Space.of({"a": {"choices": given}})
    assert not caplog.text
    assert tmsk.Space.of({"a": given}) == confirmed
    assert "Input 'a' takes only the" in caplog.text


@pytest.mark.parametrize("given", [["auto", 0, 1], [1, 2, 3, None], ("uniform", "log-uniform"), [0, 1, "all"]])
def test_plain_choices_pass_in_silence(given, caplog):
    assert tmsk.Space.of({"a": given}).choices == {"a": list(given)}
    assert not caplog.text


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"dist": ["norm"]}, "under 'dists'"),
        ({"dists": "norm"}, "lists dists for each input"),
        ({"dists": ["normal"]}, "SALib's distributions are"),
        ({"num_vars": 2}, "as many bounds"),
    ],
)
def test_a_slip_in_salibs_problem_is_refused(more, words):
    with pytest.raises(tmsk.InputError, match=words):
        tmsk.Space.of({"names": ["a"], "bounds": [[0, 1]], **more})
