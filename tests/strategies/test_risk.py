"""Searches with uncertain inputs and with limits on chances, without a cluster or a store."""

import numpy as np
import pytest
from scipy import stats
from searches import decided

import tmsk_dist as tmsk
from tmsk_dist.analysis.optimum.limits import read_chance
from tmsk_dist.inputs.held import uncertain_places
from tmsk_dist.strategies.optimum import Optimum

DEMAND = stats.lognorm(0.3)
STOCK = {"stock": (0.5, 3.0), "demand": DEMAND}


@pytest.mark.slow
def test_uncertain_inputs_are_drawn_and_the_goal_is_the_mean_over_them():
    aim, skewed = Optimum(uncertain=["demand"]), stats.triang(0, 0, 3)
    best, experiment = decided(
        lambda stock, demand, _: (stock - 2 * demand) ** 2, STOCK | {"demand": skewed}, 90, aim, width=10
    )
    assert best["x"].values[0] == pytest.approx(2 * skewed.mean(), abs=0.1)  # and not 1.76, as at the median demand
    assert np.isnan(best["x"].values[1])
    assert stats.kstest(experiment.scattered[:, 1], skewed.cdf).pvalue > 0.5
    fresh = experiment.runs["value"][experiment.runs["point"] < 0]
    assert len(fresh) == best.attrs["confirmed_runs"] == len(np.unique(experiment.held_out[:, 1])) == 10
    assert (experiment.held_out[:, 0] == best["x"].values[0]).all()
    assert best["confirmed_mean"].item() == pytest.approx(fresh.mean())
    assert best["confirmed_error"].item() > stats.sem(fresh).item()


@pytest.mark.parametrize(
    ("limit", "level"),
    [
        ("P(short > 0) <= 0.05", 0.95),
        ("P(short <= 0) >= 80%", 0.8),
        pytest.param("P(short + stock > stock or cost > 9) < 0.1", 0.9, marks=pytest.mark.slow),
    ],
)
def test_a_chance_over_an_uncertain_input_is_kept_and_not_claimed_from_a_few_fresh_runs(limit, level):
    aim = Optimum(output="cost", subject_to=[limit], uncertain=["demand"])
    best = decided(
        lambda stock, demand, _: (stock, demand - stock), STOCK, 70, aim, width=10, outputs=("cost", "short")
    )[0]
    assert level - 0.003 < DEMAND.cdf(best["x"].values[0]) < level + 0.025
    found = {name: best[name].item() for name in best if best[name].dims == ("limit",)}
    assert found["confidence"] > 0.7
    assert found["confirmed_confidence"] < 0.95
    assert found["limit_lower"] <= found["limit_value"] <= found["limit_upper"] > found["limit_lower"] + 0.25
    assert (found["limit_value"] > 0.5) == (">=" in limit)


@pytest.mark.parametrize("is_flag", [False, True])
@pytest.mark.slow
def test_a_chance_over_skewed_noise_is_kept_as_often_as_is_said(is_flag):
    def queue(speed, rng):
        wait = 10 * rng.exponential() / speed
        return speed, wait > 10 if is_flag else wait

    aim = Optimum(output="cost", subject_to=["P(wait) <= 0.1" if is_flag else "P(wait > 10) <= 0.1"])
    found = [decided(queue, {"speed": (0.5, 6)}, 400, aim, seed, 40, outputs=("cost", "wait"))[0] for seed in range(6)]
    chances = np.exp([-best["x"].item() for best in found])
    assert np.sum(chances <= 0.1) >= 5
    assert np.median(chances) > 0.05


@pytest.mark.slow
def test_a_limit_that_cannot_be_kept_is_named_alone():
    aim = Optimum(output="cost", subject_to=["cost <= 5", "P(short > -4) <= 0.05"], uncertain=["demand"])
    best = decided(
        lambda stock, demand, _: (stock, demand - stock), STOCK, 40, aim, width=10, outputs=("cost", "short")
    )[0]
    assert best.attrs["doubt"].startswith("No point was found that meets P(short > -4) <= 0.05;")
    assert best["confidence"].values == pytest.approx([1, 0], abs=0.01)


@pytest.mark.parametrize(
    "text", ["P(a > 1)", "0.9 <= P(a > 1)", "P(a > 1) == 0.1", "P(a > 1) <= b", "P(P(a > 1) < 0.5) < 0.5", "P() < 0.1"]
)
def test_a_malformed_chance_is_refused_with_its_form(text):
    with pytest.raises(tmsk.InputError, match="write it as in"):
        read_chance(text)


@pytest.mark.parametrize(
    ("tie", "words"),
    [({"constraints": ["a + u <= 1"]}, "cannot tie"), ({"correlation": {("a", "u"): 0.5}}, "cannot be correlated")],
)
def test_an_uncertain_input_may_depend_on_another_but_not_on_a_chosen_one(tie, words):
    space = tmsk.Space.of({"a": (0, 1), "u": (0, 1), "b": (0, 1)}, **tie)
    with pytest.raises(tmsk.InputError, match=words):
        uncertain_places(space, ["u"], np.full(3, np.nan), "uncertain")
    assert uncertain_places(space, ["u", "a"], np.full(3, np.nan), "uncertain").tolist() == [0, 1]
