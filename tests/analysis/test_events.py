"""Events: how they are read, and their probability on a model."""

import logging

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tmsk_dist as tmsk
from tmsk_dist.analysis.reliability.event import Event, name_in
from tmsk_dist.store.answer_text import probability_line

VALUES = dict(zip(("a", "b", "c d"), np.random.default_rng(0).normal(size=(3, 200)), strict=True))
A, B, C = VALUES.values()


@pytest.mark.parametrize(
    ("text", "holds"),
    [
        ("a < 0 or b > 1 and `c d` <= 0", (A < 0) | ((B > 1) & (C <= 0))),
        ("(a < 0 or b > 1) and not (a < -1 or b > 0)", (A < 0) & (A >= -1) & (B <= 0)),
        ("-1 < a - 2 * b <= 1e-1", (A - 2 * B > -1) & (A - 2 * B <= 0.1)),
        ("not 0 < a < 1", (A <= 0) | (A >= 1)),
        ("-a**2 + abs(b) / 2 > max(a, b, 0) - 1", -(A**2) + abs(B) / 2 > np.max([A, B, 0 * A], axis=0) - 1),
        ("log(a) < 0", (A > 0) & (A < 1)),
        ("a", A > 0.5),
    ],
)
def test_an_event_means_what_it_would_in_python(text, holds):
    event = Event.read(text, list(VALUES))
    margins = [np.where(one.holds(lambda term: VALUES[name_in(term)]), -1, 1) for one in event.comparisons]
    np.testing.assert_array_equal(event.joined(margins) < 0, holds)


@pytest.mark.parametrize(
    "text", ["", "a +", "a + 1", "1 < 2", "a < 1e999", "(a < 1) + 1 > 0", "open('f') > 0", None, 3]
)
def test_what_is_no_event_is_refused(text):
    with pytest.raises(tmsk.InputError, match="must compare outputs"):
        Event.read(text)


def test_random_text_is_read_or_refused():
    rng, read = np.random.default_rng(0), 0
    words = [
        "a",
        "b",
        "`c d`",
        "1",
        "2e3",
        "<",
        ">=",
        "==",
        "+",
        "-",
        "*",
        "**",
        "(",
        ")",
        ",",
        "and",
        "or",
        "not",
        "max",
    ]
    for _ in range(3000):
        try:
            read += bool(Event.read(" ".join(rng.choice(words, rng.integers(1, 7)))).terms)
        except tmsk.InputError:
            continue
    assert read > 50


@pytest.fixture(scope="module")
def model():
    x = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 2)), columns=["a", "b"])
    y = pd.DataFrame({"wait": x.a + x.b, "cost": x.a - x.b})
    return tmsk.fit(x, y, space={"a": stats.norm(), "b": stats.norm()})


@pytest.mark.slow
def test_a_model_gives_a_chance_over_all_inputs_or_with_some_held(model):
    each = stats.norm.sf(2**0.5)
    found = model.probability("wait > 2 or cost > 2")
    assert found["probability"] == pytest.approx(1 - (1 - each) ** 2, rel=0.04)
    assert "doubt" not in found.attrs
    assert model.probability("wait > 2", at={"a": 1})["probability"] == pytest.approx(stats.norm.sf(1), rel=0.04)
    sure = [model.probability(f"wait > {level}", at={"a": 1, "b": 0.5})["probability"] for level in (1, 2)]
    assert sure == [1, 0]
    assert model.propagate([0.9], at={"a": 1, "b": 0.5})["quantile"].values.ravel() == pytest.approx(
        [1.5, 0.5], abs=0.01
    )


@pytest.mark.slow
def test_a_threshold_that_no_run_came_near_is_named(model, caplog):
    with caplog.at_level(logging.WARNING):
        for found in (model.probability("wait > 6"), model.propagate(above={"wait": 6})):
            assert "No run came near" in found.attrs["doubt"]
    assert caplog.text.count("tmsk.reliability") == 2
    assert "doubt" not in model.propagate(above={"wait": 1}).attrs


@pytest.mark.parametrize(
    ("event", "at", "said"),
    [
        ("wiat > 1", None, "wait"),
        ("max(wait) > 1", None, "no curve"),
        ("a > 1", None, "must name an output"),
        ("wait > 1", {"z": 1}, "'z'"),
        ("wait > 1", {"a": np.nan}, "nan"),
    ],
)
def test_a_bad_question_is_refused(model, event, at, said):
    with pytest.raises(tmsk.InputError, match=said):
        model.probability(event, at=at)


@pytest.mark.parametrize("event", ["-2.5 < y < 3", "y < 2.5 or b > 2", "sqrt(y + 2.5) < 2.3"])
def test_a_likely_event_has_the_errors_and_the_importances_of_its_opposite(event):
    x = pd.DataFrame(np.random.default_rng(0).uniform(-4, 4, (40, 2)), columns=["a", "b"])
    model = tmsk.fit(x, x.a + 0.2 * x.b, space={"a": stats.norm(), "b": stats.norm()}, kernel="smooth")
    found, y = model.probability(event), stats.norm(0, 1.04**0.5)
    both = stats.multivariate_normal(cov=[[1.04, -0.2], [-0.2, 1]]).cdf([-2.5, 2])
    lost = {"-": y.cdf(-2.5) + y.sf(3), "y": both, "s": y.cdf(-2.5) + y.sf(2.3**2 - 2.5)}[event[0]]
    assert 1 - found["probability"].item() == pytest.approx(lost, rel=0.06)
    assert 0 < found["upper"] - found["lower"] < 0.2 * lost
    assert found["importance"][0] > 0.9
    assert "doubt" not in found.attrs


def test_an_event_that_no_run_escapes_is_no_surer_than_their_number():
    x = np.random.default_rng(0).random((30, 2))
    found = tmsk.fit(x, x.sum(axis=1), kernel="smooth").probability("y < 50")
    assert (found["lower"], found["probability"], found["upper"]) == (0.9, 1, 1)
    assert "No run came near" in found.attrs["doubt"]


def test_a_probability_near_one_keeps_its_digits():
    found = {"event": "y < 4", "probability": 0.9999563, "lower": 0.99951, "upper": 1.0}
    assert "is 0.9999563 (95% interval: 0.99951 to 1)" in probability_line(found)


@pytest.mark.parametrize(("text", "remedy"), [("a[30] > 1", "as an output too"), ("a < 1.3k", "without units")])
def test_a_slip_in_an_event_gets_its_own_remedy(text, remedy):
    with pytest.raises(tmsk.InputError, match=remedy):
        Event.read(text)
