import numpy as np
import pytest
from scipy import stats

import tmsk_dist as tmsk
from tmsk_dist.grid.inequalities import read_inequalities
from tmsk_dist.grid.sampling import random_points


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
    "text", ["a * b <= 1", "a ** 2 <= 1", "a / b <= 1", "a", "a != 1", "a(1) <= 1", "2a <= 1", "a <=", "a / 0 < 1", len]
)
def test_what_is_not_linear_is_refused(text):
    with pytest.raises(tmsk.InputError, match="must be linear"):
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
