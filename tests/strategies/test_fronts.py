"""The search for several goals, without a cluster or a store."""

import numpy as np
import pytest
from plans import plan_of
from scipy import stats
from searches import decided

from tmsk_dist.analysis.optimum.improvement import is_non_dominated
from tmsk_dist.strategies.optimum import Optimum
from tmsk_dist.strategies.optimum.front import _spread_out

BOX, NAMES = {"a": (0, 1), "b": (0, 1)}, ("cost", "service", "size")
GOAL = {"cost": "min", "service": "max"}


def trade(a, b, rng, noise=0.0):
    """Its front has b = 0.3."""
    return np.array([a + (b - 0.3) ** 2, np.sqrt(a) - (b - 0.3) ** 2, a + b]) + noise * rng.normal(size=3)


@pytest.mark.slow
def test_an_exact_front_is_every_run_that_keeps_the_limits_and_is_not_beaten():
    aim = Optimum(goal=GOAL, subject_to=["size <= 1.1", "service >= 0.3"])
    front, experiment = decided(trade, BOX, 34, aim, width=4, outputs=NAMES)
    runs = np.unique(experiment.runs["value"], axis=0)
    runs = runs[(runs[:, 2] <= 1.1) & (runs[:, 1] >= 0.3)]
    np.testing.assert_array_equal(front["prediction"], runs[is_non_dominated(runs[:, :2] * [1, -1])])
    a, b = front["x"].values.T
    assert (len(a) >= 18, a.min() < 0.15, a.max() > 0.78) == (True, True, True)
    assert np.median(abs(b - 0.3)) < 0.02
    assert (front["mse"].max(), front["confidence"].min(), front.attrs["doubt"]) == (0, 1, "")


@pytest.mark.slow
def test_a_noisy_front_is_judged_by_its_means_and_not_by_lucky_runs():
    aim, rng = Optimum(goal=GOAL, subject_to=["size <= 1.1"]), np.random.default_rng(0)
    front, experiment = decided(lambda *run: trade(*run, noise=0.1), BOX, 120, aim, width=24, outputs=NAMES)
    truth = np.array([trade(*x, rng) for x in front["x"].values])
    errors = front["prediction"].values - truth
    assert np.sqrt(np.mean(errors**2)) < 0.05
    assert np.mean(abs(errors) < 3 * np.sqrt(front["mse"].values)) > 0.9
    assert (truth[:, 2].max() < 1.1, np.ptp(truth[:, 0]) > 0.5, front["confidence"].min() > 0.9) == (True, True, True)
    runs = experiment.runs["value"]
    lucky = is_non_dominated(runs[:, :2] * [1, -1])
    luck = runs[lucky, 0] - [trade(*x, rng)[0] for x in experiment.x(experiment.runs["point"][lucky])]
    assert abs(errors[:, 0].mean()) < -luck.mean()


@pytest.mark.parametrize("goals", [3, 4])
@pytest.mark.slow
def test_more_goals_fill_the_hull_of_their_best_points(goals):
    corners = np.array([[0.2, 0.2], [0.7, 0.2], [0.2, 0.7], [0.7, 0.7]])[:goals]
    names = [f"to_{k}" for k in range(goals)]
    aim = Optimum(goal=dict.fromkeys(names, "min"))
    front = decided(lambda a, b, _: ((corners - [a, b]) ** 2).sum(axis=1), BOX, 40, aim, width=10, outputs=names)[0]
    assert np.mean((abs(front["x"].values - 0.45) < 0.3).all(axis=1)) > 0.8
    assert front.sizes["point"] > 25
    assert front["prediction"].min("point").max() < 0.05


def test_a_front_that_no_point_can_reach_says_so():
    front = decided(trade, BOX, 20, Optimum(goal=GOAL, subject_to=["size <= -1"]), width=10, outputs=NAMES)[0]
    assert front.sizes["point"] == 1
    assert front["x"].sum() < 0.1
    assert "No point was found that meets size <= -1" in front.attrs["doubt"]


@pytest.mark.slow
def test_a_front_takes_choices_failures_uncertain_inputs_and_chances():
    def plant(a, kind, load, _):
        return [np.nan] * 3 if a < 0.1 else [a + (kind != "new") + load, np.sqrt(a), a + load]

    inputs = {"a": (0, 1), "kind": ["old", "new", "hired"], "load": stats.norm(0, 0.1)}
    aim = Optimum(goal=GOAL, subject_to=["P(size > 0.9) <= 0.05"], uncertain=["load"])
    front = decided(plant, inputs, 100, aim, width=20, outputs=NAMES)[0]
    a = front["x"].sel(input="a").values
    assert set(front["label"].sel(input="kind").values) == {"new"}
    assert front["x"].sel(input="load").isnull().all()
    assert (0.09 < a.min() < 0.25, a.max()) == (True, pytest.approx(0.9 - 0.1645, abs=0.025))
    np.testing.assert_allclose(front["prediction"].sel(output="cost"), a, atol=0.02)


def test_a_models_rounding_of_a_count_is_no_trade_off():
    servers, excess = np.repeat([1, 2, 3], 20), np.tile(np.linspace(0, 0.5, 20) ** 2, 3)
    costs = np.column_stack([servers - 1e-6 * excess, (1 + excess) / servers])
    assert is_non_dominated(costs).all()
    assert sorted(_spread_out(costs)) == [0, 20, 40]


@pytest.mark.slow
def test_an_exact_goal_beside_a_noisy_one_gives_each_staffing_once():
    def shop(staff, interval, rng):
        return [100 * staff, 10 * np.sqrt(staff) - 20 * (interval - 0.4) ** 2 + 0.5 * rng.normal()]

    inputs = {"staff": range(1, 9), "interval": (0, 1)}
    front = decided(shop, inputs, 50, Optimum(goal=GOAL), width=5, outputs=NAMES[:2])[0]
    staff = front["x"].values[:, 0]
    assert staff.tolist() == list(range(1, 9))
    assert front["prediction"].values[:, 0] == pytest.approx(100 * staff, abs=0.5)
    assert front["mse"].values[:, 0].max() < 0.25


def test_a_front_from_runs_that_had_another_aim_says_so():
    noisy = lambda *run: trade(*run, noise=0.1)  # noqa: E731
    experiment, plan = decided(noisy, BOX, 24, Optimum(output="cost"), width=12, outputs=NAMES)[1], plan_of(24, 0)
    front = Optimum(goal=GOAL).result(experiment.observations(), {}, plan.budget)
    assert "No run was aimed at these goals" in front.attributes["doubt"]
