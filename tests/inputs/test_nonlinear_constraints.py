"""Nonlinear constraints: their draws, against rejection sampling, and each question under them."""

import pickle
from itertools import product

import numpy as np
import pytest
from aimed import assessed, calibrated, draws
from scipy import stats

import tmsk_dist as tmsk
from tmsk_dist.designs.sampling import random_points

SQUARE, CAN = {"a": (-1, 1), "b": (-1, 1)}, {"r": (0.1, 1), "h": (0.1, 2)}


def drawn(inputs, *constraints, count=2000):
    return random_points(tmsk.Space.of(inputs, constraints=constraints), [0], 0, count)


def holds(text, inputs, x):
    with np.errstate(all="ignore"):
        names = dict(zip(inputs, x.T, strict=True)) | {"sqrt": np.sqrt, "log": np.log, "max": np.maximum}
        return eval(text, names)


@pytest.mark.parametrize(
    ("inputs", "texts"),
    [
        (CAN, ["r**2 * h >= 0.2"]),
        (SQUARE, ["a**2 + b**2 >= 0.98", "a**2 + b**2 <= 1"]),
        ({"a": (-1, 1.05), "b": (-1, 1)}, ["a**2 - abs(b) > 0.85"]),
        (SQUARE, ["sqrt(a) + log(b) > -1"]),
        ({"a": stats.norm(), "b": stats.lognorm(0.5)}, ["a**2 * b > 9"]),
        ({"a": (0, 1), "n": range(1, 9), "c": [0.5, 2, 8]}, ["max(a * n, c) / n < 0.2 * c", "a + n >= 3"]),
    ],
)
def test_draws_are_those_of_rejection_sampling(inputs, texts):
    x, plain = drawn(inputs, *texts), drawn(inputs, count=300_000)
    assert all(holds(text, inputs, x).all() for text in texts)
    exact = plain[np.all([holds(text, inputs, plain) for text in texts], axis=0)]
    assert max(stats.ks_2samp(*pair).statistic for pair in zip(x.T, exact.T, strict=True)) < 0.06


@pytest.mark.slow
def test_a_region_that_no_random_point_hits_is_found_in_all_its_parts():
    x = drawn(SQUARE, "(abs(a) - 0.5)**2 + (b - 0.3)**2 <= 1e-8", count=300)
    assert (np.hypot(abs(x[:, 0]) - 0.5, x[:, 1] - 0.3) <= 1e-4).all()
    assert len(np.unique(x, axis=0)) == 300
    assert 0.3 < np.mean(x[:, 0] > 0) < 0.7


@pytest.mark.slow
def test_a_small_ball_among_many_inputs_is_filled():
    x = drawn({f"x{j}": (0, 1) for j in range(12)}, " + ".join(f"x{j}**2" for j in range(12)) + " <= 0.25", count=300)
    assert stats.kstest((2 * np.linalg.norm(x, axis=1)) ** 12, "uniform").statistic < 0.1


def test_they_go_with_a_linear_equality():
    x = drawn(dict.fromkeys("abc", (0, 1)), "a + b + c == 1", "a * b >= 0.2", count=300)
    np.testing.assert_allclose(x.sum(axis=1), 1, atol=1e-9)
    assert (x[:, 0] * x[:, 1] >= 0.2).all()
    np.testing.assert_allclose(x[:, 0].mean(), x[:, 1].mean(), atol=0.03)


@pytest.mark.parametrize("text", ["a * b == 12", "a * b < 12", "a**2 >= b**3"])
def test_discrete_inputs_fill_their_region(text):
    wanted = [(a, b) for a, b in product(range(1, 9), repeat=2) if eval(text)]
    points, counts = np.unique(drawn(dict.fromkeys("ab", range(1, 9)), text), axis=0, return_counts=True)
    assert list(map(tuple, points)) == wanted
    assert stats.chisquare(counts).pvalue > 1e-3


def test_a_product_of_discrete_values_meets_its_limit_in_spite_of_rounding():
    assert (drawn({"a": [0.1, 0.2], "n": range(3, 6)}, "a * n <= 0.3", count=5) == [0.1, 3]).all()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a**2 + b**2 > 3", "No point within the bounds"),
        ("sqrt(a - 2) < 1", "No point within the bounds"),
        ("9**9**9**9 * a**2 < -1", "No point within the bounds"),
        ("a * b == 0.2", "equality of continuous inputs must be linear"),
        ("2**3 < 9", "needs an input"),
        ("a * kind < 1", r"is categorical \(its choices have no order"),
        ("a.real * b < 1", "names the input 'real'"),
        pytest.param(" + ".join(["a * b"] * 2000) + " < 1", "10,000 characters", id="long"),
        pytest.param("exp(" * 300 + "a" + ")" * 300 + " < 1", "nest 200 brackets", id="deep"),
        pytest.param("a" + "**a" * 300 + " < 1", "nest 200 brackets", id="tall"),
    ],
)
def test_refusals(text, words):
    with pytest.raises(tmsk.InputError, match=words):
        tmsk.Space.of(SQUARE | {"kind": ["x", "y"]}, constraints=[text])


def area(r, h):
    return r**2 + r * h


LEAST_AREA = 3 * 0.1 ** (2 / 3)  # of a can whose r**2 * h is 0.2


@pytest.mark.slow
def test_a_models_answers_keep_to_the_region():
    space = tmsk.Space.of(CAN, constraints=["r**2 * h >= 0.2"])
    x, many = np.split(random_points(space, [0], 0, 20_060), [60])
    model = pickle.loads(pickle.dumps(tmsk.fit(x, area(*x.T), space=space)))
    r, h = model.best("min", among="surface")["x"].values
    assert r**2 * h >= 0.2
    assert area(r, h) == pytest.approx(LEAST_AREA, rel=1e-3)
    assert model.best("min", fixed={"h": 0.8}, among="surface")["x"][0] == pytest.approx(0.5, abs=1e-4)
    assert model.propagate()["mean"] == pytest.approx(area(*many.T).mean(), rel=0.01)
    assert model.propagate(at={"h": 0.8})["mean"] == pytest.approx(7 / 12 + 0.6, rel=0.01)
    assert model.sobol(samples=256)["shapley"].sum() == pytest.approx(1, abs=0.02)
    assert 0.3 < model.slice("r", "h")["allowed"].mean() < 0.7
    with pytest.raises(tmsk.InputError, match="No point with"):
        model.best("min", fixed={"h": 0.15})


@pytest.mark.slow
def test_a_probability_and_a_posterior_are_of_the_region():
    disc = ["a**2 + b**2 <= 1"]
    found = assessed(lambda x, rng: x[0], SQUARE, 40, constraints=disc, event="y > 0.95")
    assert found["probability"] == pytest.approx((np.arccos(0.95) - 0.95 * (1 - 0.95**2) ** 0.5) / np.pi, rel=0.1)
    x = draws(calibrated(lambda x, rng: x[0], SQUARE, 40, constraints=disc, observed=0.8, error=0.01))
    assert (np.hypot(*x.T) <= 1).all()
    assert x[:, 1].std() == pytest.approx(0.6 / 3**0.5, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("study", [tmsk.run, tmsk.optimize])
def test_no_run_of_a_study_breaks_one(study, client, tmp_path):
    call = {"inputs": CAN, "constraints": ["r**2 * h >= 0.2"], "store": tmp_path / "s.zarr", "progress": False}
    study(lambda r, h: r**2 + r * h, client, runs=50, **call)
    made = study(lambda r, h: r**2 + r * h, client, runs=70, **call)
    table = made.runs()
    assert (table.r**2 * table.h >= 0.2).all()
    best = made.data["best/optimum"] if study is tmsk.optimize else made.model.best("min")
    assert area(*best["x"].values) == pytest.approx(LEAST_AREA, rel=0.01)
