import random
from itertools import product

import numpy as np
import pytest
from scipy import stats

import tmsk_dist as tmsk
from tmsk_dist.designs.sampling import random_points
from tmsk_dist.inputs.inequalities import read_inequalities


def drawn(inputs, *constraints, count=4000, **more):
    return random_points(tmsk.Space.of(inputs, constraints=constraints, **more), [0], 0, count)


def total(d):
    return " + ".join(f"x{j}" for j in range(d))


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("a - 0.2 * b <= 0", [({0: 1, 1: -0.2}, 0)]),
        ("2*(a + 1e-1) - -b/4 ≥ `flow rate` + 3", [({0: -2, 1: -0.25, 2: 1}, -2.8)]),
        ("1 <= a + b < 2", [({0: -1, 1: -1}, -1), ({0: 1, 1: 1}, 2)]),
        ("a = lambda", [({0: 1, 3: -1}, 0)]),
    ],
)
def test_reading(text, rows):
    found = read_inequalities(text, {"a": 0, "b": 1, "flow rate": 2, "lambda": 3}, "input")
    assert [(own.terms, own.limit) for own in found] == rows


@pytest.mark.parametrize(
    "text", ["a", "a != 1", "a(1) <= 1", "2a <= 1", "a <=", "a / 0 < 1", "max(a) < 1", "(a < b) * a < 1", len]
)
def test_what_is_no_constraint_is_refused(text):
    with pytest.raises(tmsk.InputError, match="must compare two formulas"):
        drawn({"a": (0, 1), "b": (0, 1)}, text)


def test_a_constraint_is_never_run(tmp_path):
    with pytest.raises(tmsk.InputError, match="names the input 'open'"):
        drawn({"a": (0, 1)}, f"open({str(tmp_path / 'made')!r}, 'w') <= a")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("texts", [["a + n >= 5"], ["a >= 0.6", "a <= 0.5"], ["2 * n == 3"], ["n > 1", "n < 2"]])
def test_an_empty_region_is_refused(texts):
    with pytest.raises(tmsk.InputError, match="No point within the bounds"):
        drawn({"a": (0, 1), "n": range(4)}, *texts)


@pytest.mark.parametrize(("d", "sign"), [(3, "<="), (20, "<="), (5, "==")])
def test_a_simplex_is_filled_evenly(d, sign):
    x = drawn({f"x{j}": (0, 1) for j in range(d)}, f"{total(d)} {sign} 1")
    assert (x.sum(axis=1) <= 1).all() if sign == "<=" else np.allclose(x.sum(axis=1), 1, rtol=0, atol=1e-9)
    assert max(stats.kstest(column, stats.beta(1, d - (sign == "==")).cdf).statistic for column in x.T) < 0.035


def test_whole_values_with_a_fixed_sum_are_equally_likely():
    x = drawn(dict.fromkeys("abc", range(7)), "a + 2 * b + 3 * c == 12")
    wanted = [(a, b, c) for a in range(7) for b in range(7) for c in range(7) if a + 2 * b + 3 * c == 12]
    found, counts = np.unique(x, axis=0, return_counts=True)
    assert list(map(tuple, found)) == wanted
    assert stats.chisquare(counts).pvalue > 1e-3


def test_a_thin_region_keeps_the_distributions_and_their_correlation():
    x = drawn(dict.fromkeys("abc", stats.norm()), "a + b == 1", correlation={("a", "c"): 0.8})
    np.testing.assert_allclose(x.mean(axis=0), [0.5, 0.5, 0.4], atol=0.05)
    np.testing.assert_allclose(x.var(axis=0), [0.5, 0.5, 0.68], atol=0.05)


def test_any_part_of_a_list_of_draws_can_be_made_alone():
    space = tmsk.Space.of({"a": (0, 1), "n": range(1, 5)}, constraints=["a - 0.2 * n <= 0"])
    whole = random_points(space, [3], 0, 5000)
    assert (whole[:, 0] - 0.2 * whole[:, 1] <= 0).all()
    np.testing.assert_array_equal(random_points(space, [3], 4000, 4200), whole[4000:4200])


def test_a_sum_of_thousands_is_read():
    (found,) = read_inequalities(f"{total(5000)} <= 1", {f"x{j}": j for j in range(5000)}, "input")
    assert found.terms == dict.fromkeys(range(5000), 1.0)


@pytest.mark.parametrize(
    ("inputs", "text"),
    [
        (dict.fromkeys("abc", range(0, 101, 10)), "a + b + c == 100"),
        ({"a": range(0, 101, 10), "b": range(0, 101, 15), "c": range(0, 101, 6)}, "a + b + c == 120"),
        ({"a": range(0, 101, 10), "b": range(31), "c": range(0, 20, 3)}, "a + 2 * b + c == 70"),
        (dict.fromkeys("ab", range(0, 101, 10)), "a < b"),
        ({"a": range(100, -1, -10), "b": range(5)}, "a + b < 30"),
        ({"a": [0.125, 0.25, 0.5, 1.0], "b": np.linspace(0, 1, 5)}, "a + b <= 0.75"),
        (dict.fromkeys("abc", (False, True)), "a + b + c == 1"),
    ],
)
def test_stepped_ranges_and_numeric_choices_fill_their_region_evenly(inputs, text):
    wanted = [point for point in product(*inputs.values()) if eval(text, dict(zip(inputs, point, strict=True)))]
    x = drawn(inputs, text)
    points, counts = np.unique(x, axis=0, return_counts=True)
    assert list(map(tuple, points)) == sorted(wanted)
    assert stats.chisquare(counts).pvalue > 1e-3


def test_a_region_between_steps_is_empty_and_text_has_no_order():
    with pytest.raises(tmsk.InputError, match="No point within the bounds"):
        drawn({"a": range(0, 101, 10)}, "12 <= a <= 18")
    with pytest.raises(tmsk.InputError, match=r"is categorical \(its choices have no order"):
        drawn({"a": ["x", "y"]}, "a <= 1")


def test_a_strict_limit_among_millions_leaves_out_one_value():
    assert np.unique(drawn({"a": range(10**8)}, "a < 20")).tolist() == list(range(20))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "must compare two formulas"),
        ("a <= 1 # at most", "names the input 'at'"),
        ("a <= 1\x00", "must compare two formulas"),
        ("a <= \ud800", "must compare two formulas"),
        ("a <= 1, b <= 1", "must compare two formulas"),
        ("`a <= 1", "must compare two formulas"),
        ("a <= 1e999", "finite numbers"),
        ("a / 1e-320 <= 1", "finite numbers"),
        ("a - a <= 1", "needs an input"),
        ("1e308 * b <= 1", "overflows within the bounds"),
        ("1e-320 * a >= 1", "No point within the bounds"),
        pytest.param("(" * 5000 + "a" + ")" * 5000 + " <= 1", "nest 200 brackets", id="deep brackets"),
        pytest.param("a <= " + "9" * 5000, "finite numbers", id="long number"),
    ],
)
def test_odd_text_gets_a_clear_error(text, words):
    with pytest.raises(tmsk.InputError, match=words):
        drawn({"a": (0, 1), "b": (0, 10)}, text)


def formula(rng, depth):
    if not depth or rng.random() < 0.3:
        return rng.choice(["a", "b", "c", "a", "b", "1", "2", "4", "1000", ".5", "3e1"])
    left, right = formula(rng, depth - 1), formula(rng, depth - 1)
    return rng.choice([f"({left})", f"-{left}", f"{left}+{right}", f"{left} - {right}", f"8*{left}", f"({left})/2"])


@pytest.mark.filterwarnings("error")
def test_random_constraints_mean_what_they_mean_to_python():
    rng, inputs = random.Random(0), {"a": range(-3, 4), "b": range(0, 50, 10), "c": [0.5, 1, 4]}
    x, outcomes = np.array(list(product(*inputs.values()))), set()
    for _ in range(150):
        text = f"{formula(rng, 3)} {rng.choice(['<', '<=', '==', '>=', '>'])} {formula(rng, 2)}"
        wanted = np.broadcast_to(eval(text, dict(zip(inputs, x.T, strict=True))), len(x))
        try:
            constraints = tmsk.Space.of(inputs, constraints=[text]).constraints
        except tmsk.InputError as error:
            outcome = "no input" if "needs an input" in str(error) else "empty"
            allowed = np.full(len(x), outcome == "no input" and wanted[0])
        else:
            outcome, allowed = "read", constraints.hold(x)
        assert (allowed == wanted).all(), text
        outcomes.add(outcome)
    assert outcomes == {"no input", "empty", "read"}
