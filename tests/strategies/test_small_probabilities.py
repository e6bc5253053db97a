"""The rounds and the answer of a study of reliability, against probabilities that are known."""

import numpy as np
import pytest
from aimed import assessed
from scipy import stats

TWO = {"a": stats.norm(), "b": stats.norm()}
TAIL = stats.norm.sf
slow = pytest.mark.slow


def check(found, truth, error=0.1):
    assert found["probability"].item() == pytest.approx(truth, rel=error)
    assert 0.97 * found["lower"] < truth < 1.03 * found["upper"]
    assert not found.attrs["warning"]


@slow
def test_all_four_branches_are_found():
    def branches(x, rng):
        across, along = x[0] - x[1], x.sum() / 2**0.5
        return min(3 + 0.1 * across**2 - abs(along), 7 / 2**0.5 - abs(across))

    check(assessed(branches, TWO, 100, event="y < 0"), 2.2228e-3)


@pytest.mark.slow
def test_a_skewed_tail_reaches_one_in_a_trillion():
    load = stats.gumbel_r(10, 2)
    found = assessed(lambda x, rng: x[0], {"load": load, "idle": (0, 1)}, 24, event=f"y > {load.isf(1e-12)}")
    check(found, 1e-12)
    assert found["x"][0] == pytest.approx(load.isf(1e-12), rel=1e-3)


@slow
@pytest.mark.parametrize(
    ("event", "truth"),
    [
        ("u > 2 and v > 2", TAIL(2) ** 2),
        ("u > 4 or not v >= -4", 2 * TAIL(4)),
        ("max(both) > 4", 2 * TAIL(4)),
        ("u > v + 5", TAIL(5 / 2**0.5)),
        ("u > 3 and b > 0", TAIL(3) / 2),
        ("count >= 40", TAIL(4)),
    ],
)
def test_events_join_outputs_curves_and_inputs(event, truth):
    def simulate(x, rng):
        return {"u": x[0], "v": x[1], "both": x, "count": np.floor(10 * x[0])}

    check(assessed(simulate, TWO, 60, event=event), truth, 0.2)


@slow
def test_correlation_constraints_whole_numbers_and_choices_shape_the_probability():
    total = lambda x, rng: x.sum()  # noqa: E731
    check(assessed(total, TWO, 30, correlation={("a", "b"): 0.5}, event="y > 7"), TAIL(7 / 3**0.5), 0.2)
    square = {"a": (0, 1), "b": (0, 1)}
    check(assessed(lambda x, rng: x[0], square, 30, constraints=["a + b <= 1"], event="y > 0.97"), 0.03**2)
    mixed = {"a": stats.norm(), "n": range(3), "kind": ["light", "heavy"]}
    found = assessed(total, mixed, 60, event="y > 6.5")
    check(found, np.mean([TAIL(6.5 - n - kind) for n in range(3) for kind in range(2)]))
    assert (found["x"][1], found["label"][2]) == (2, "heavy")


@slow
def test_noise_counts_unless_the_mean_is_asked_about():
    noisy = lambda x, rng: 0.8 * x[0] + rng.normal(scale=0.6)  # noqa: E731
    for noise, truth in ((True, TAIL(2.5)), (False, TAIL(2.5 / 0.8))):
        found = assessed(noisy, TWO, 300, event="y > 2.5", noise=noise)
        assert truth / 6 < found["lower"] < truth < found["upper"] < 6 * truth


@slow
def test_a_flag_is_an_event():
    found = assessed(lambda x, rng: {"lost": x[0] + rng.normal() > 3}, TWO, 300, event="lost")
    assert 1e-3 < found["lower"] < TAIL(3 / 2**0.5) < found["upper"] < 0.2


@pytest.mark.slow
def test_it_says_when_no_run_came_near():
    found = assessed(lambda x, rng: np.tanh(x[0]), TWO, 20, event="y > 50")
    assert found["probability"] < 1e-9
    assert "No run came near" in found.attrs["warning"]


@slow
def test_a_yield_is_found_as_well_as_the_failures_that_it_lacks():
    found = assessed(lambda x, rng: x[0] + 0.2 * x[1], TWO, 40, event="-4 < y < 4.5")
    lost = TAIL(4 / 1.04**0.5) + TAIL(4.5 / 1.04**0.5)
    assert 1 - found["probability"].item() == pytest.approx(lost, rel=0.1)
    assert 0.8 * lost < 1 - found["upper"] < 1 - found["lower"] < 1.2 * lost
    assert found["x"].values == pytest.approx(np.array([-4, -0.8]) / 1.04, abs=0.05)
    assert found["importance"][0] > 0.9
    assert not found.attrs["warning"]
