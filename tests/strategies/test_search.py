"""The search for an optimum, without a cluster or a store."""

import numpy as np
import pytest
from plans import plan_of
from scipy import stats
from searches import carried_out, decided, searched
from threadpoolctl import threadpool_limits

import tmsk_dist as tmsk
from tmsk_dist.emulators.fitting.findings import Findings
from tmsk_dist.emulators.fitting.outputs import fit_outputs
from tmsk_dist.emulators.fitting.preparation import FitSettings
from tmsk_dist.emulators.fitting.transforms import rival_transform
from tmsk_dist.emulators.specification import ModelSpecification
from tmsk_dist.observations.earlier import earlier_runs, join
from tmsk_dist.observations.experiment import SHARING, Experiment
from tmsk_dist.strategies.optimum import Optimum
from tmsk_dist.strategies.rounds import plan_round

WARPED = FitSettings(ModelSpecification(family="warped"))


def test_a_smooth_optimum_is_found_to_many_digits_inside_and_on_a_bound():
    x, mean, error, _ = searched(
        lambda a, b, c, _: (a - 0.3) ** 2 + (a - b / 10) ** 2 + c, {"a": (0, 1), "b": (0, 9), "c": (2, 3)}, 60, width=4
    )
    assert x == pytest.approx([0.3, 3, 2], abs=2e-3)
    assert (mean[0], error[0]) == (pytest.approx(2, abs=1e-5), 0)


def test_few_exact_runs_come_one_at_a_time_and_none_confirms_the_answer():
    best, experiment = decided(lambda a, b, _: (a - 0.3) ** 2 + abs(b - 0.6) ** 3, {"a": (0, 1), "b": (0, 1)}, 24)
    assert (len(experiment.runs), len(experiment.held_out), best.attrs["confirmed_runs"]) == (24, 0, 0)
    assert (experiment.rounds, len(np.unique(experiment.runs["point"]))) == (15, 22)  # two are repeated, to see noise
    assert best["confirmed_mean"].item() == best["prediction"].item() == experiment.runs["value"].min() < 1e-4


def test_an_exact_answer_is_confirmed_on_request():
    best, experiment = decided(lambda a, _: (a - 0.3) ** 2, {"a": (0, 1)}, 16, validation=2)
    assert (len(experiment.runs), best.attrs["confirmed_runs"], best["confirmed_error"].item()) == (16, 2, 0)


@pytest.mark.slow
def test_a_search_that_has_settled_still_finds_a_deeper_basin():
    def two_basins(a, b, _):
        return -np.exp(-((a - 0.45) ** 2 + (b - 0.5) ** 2) / 0.05) - 1.5 * np.exp(
            -((a - 0.9) ** 2 + (b - 0.12) ** 2) / 0.005
        )

    with threadpool_limits(1):  # the search's path follows the rounding, which depends on the number of threads
        found = [searched(two_basins, {"a": (0, 1), "b": (0, 1)}, 100, seed=seed)[1][0] for seed in range(4)]
    assert np.sum(np.less(found, -1.49)) >= 3


@pytest.mark.parametrize("unit", [1e-100, 1e100])
@pytest.mark.slow
def test_neither_a_penalty_nor_the_outputs_unit_spoils_a_search(unit):
    def walled(a, b, _):
        return unit * ((a - 0.3) ** 2 + (b - 0.6) ** 2 + 1e9 * (a + b > 1.6))

    assert searched(walled, {"a": (0, 1), "b": (0, 1)}, 40, width=4)[0] == pytest.approx([0.3, 0.6], abs=0.02)


@pytest.mark.slow
def test_every_kind_of_input_and_constraint():
    inputs = {"a": (0, 1), "b": (0, 1), "n": range(9), "policy": list("pqrst"), "d": stats.lognorm(0.5), "held": (0, 1)}

    def profit(a, b, n, policy, d, held, _):
        assert held == 0.25
        return a - 0.01 * n**2 - (b - 0.3) ** 2 + (policy == "q") - np.log(d / 2) ** 2

    goal = Optimum(goal="max", fixed={"held": 0.25})
    x = searched(profit, inputs, 160, goal, width=8, constraints=["a <= 0.1 * n", "a + b == 0.8"])[0]
    assert x == pytest.approx([0.5, 0.3, 5, 1, 2, 0.25], abs=0.02)


def test_a_finite_space_is_not_run_twice():
    x, _, _, experiment = searched(lambda n, p, _: abs(n - 2) + (p != "b"), {"n": range(4), "p": list("abc")}, 100)
    assert x.tolist() == [2, 1]
    assert len(experiment.runs) < 40


@pytest.mark.slow
def test_a_limit_on_another_output_holds_under_noise():
    def queue(a, b, rng):
        return a + 2 * b + 0.05 * rng.normal(), 1 / a + 1 / b + 0.05 * rng.normal()

    goal = Optimum(output="cost", subject_to=["wait <= 3"])
    (a, b), *_ = searched(queue, {"a": (0.2, 3), "b": (0.2, 3)}, 200, goal, width=16, outputs=("cost", "wait"))
    assert 1 / a + 1 / b < 3.01
    assert a + 2 * b < 1.04 * (1 + 2**0.5) ** 2 / 3


def test_earlier_runs_that_never_show_a_limit_are_followed_by_a_spread():
    space, x = tmsk.Space.of({"a": (0, 1)}), np.linspace(0, 1, 12)[:, None]
    experiment, y = Experiment.start(space, "wide"), np.where(np.arange(12)[:, None] % 2 == [0, 1], x, np.nan)
    join(experiment, earlier_runs(space, x, y, ["y", "w"], "data"))
    assert plan_round(experiment, *plan_of(20, strategy=Optimum(output="y", subject_to=["y + w <= 1"])))
    assert not experiment.state


@pytest.mark.slow
def test_the_search_stops_at_the_edge_of_where_runs_fail():
    (a, b), _, _, experiment = searched(
        lambda a, b, _: np.nan if a + b > 1.2 else -a - 0.5 * b, {"a": (0, 1), "b": (0, 1)}, 120, width=6
    )
    assert -a - 0.5 * b < -1.07
    assert len(experiment.runs.failed()) < 60  # around a point on the edge, half of all would


def test_common_random_numbers_see_through_noise_and_the_answer_is_confirmed_on_fresh_ones():
    def noisy(a, b, rng):
        return (a - 0.3) ** 2 + (b - 0.6) ** 2 + 3 * rng.normal()

    x, mean, error, experiment = searched(noisy, {"a": (0, 1), "b": (0, 1)}, 120, width=8)
    assert x == pytest.approx([0.3, 0.6], abs=0.03)
    assert abs(mean[0]) < 3 * error[0]
    runs = experiment.runs
    assert not set(runs["replication"][runs["point"] < 0]) & set(runs["replication"][runs["point"] >= 0])
    assert len(runs) == 120


@pytest.mark.parametrize(("sharing", "replications"), [(0, 4), (SHARING, None)])
@pytest.mark.slow
def test_intervals_hold_where_runs_share_their_random_numbers(sharing, replications):
    scores, x = [], np.random.default_rng(0).random((50, 2))
    for seed in range(20):
        plan = plan_of(120, seed, replications=replications, model=WARPED)
        experiment = carried_out(
            lambda a, b, rng: 3 * a + b + (0.5 + a) * rng.normal(), {"a": (0, 1), "b": (0, 1)}, plan, sharing
        )
        mean, mse = fit_outputs(experiment.observations(), WARPED)[0].surface.predict(x)
        scores.append((mean - x @ [3, 1]) / np.sqrt(mse))
    assert np.mean(np.abs(scores) < 1.96) > 0.88
    assert np.mean(np.square(scores)) > 0.2


@pytest.mark.slow
@pytest.mark.parametrize("has_cliff", [False, True])
def test_best_follows_a_surface_only_as_far_as_runs_bear_it_out(has_cliff, caplog):
    def profit(*x):
        return 9 * (min(24, sum(x[:8])) if has_cliff and sum(x[:8]) < 12 else 24) - 5 * sum(x[:8])

    experiment = carried_out(profit, {f"x{j}": (0, 10) for j in range(8)}, plan_of(150, model=WARPED), None)
    fits = fit_outputs(experiment.observations(), WARPED)
    model = tmsk.Model([fits[0].surface], None, Findings.of(fits, None, experiment.observations()))
    found, simulated = model.best("max"), experiment.runs["value"][experiment.runs["point"] >= 0].max()
    assert profit(*found["x"].values) >= (simulated - 1e-6 if has_cliff else 215)
    assert ("[optimize]" in found.attrs.get("doubt", "")) == has_cliff == ("[optimize]" in caplog.text)
    assert model.best("max", among="surface")["x"].sum() < 0.1


def test_runs_aimed_at_extremes_do_not_make_an_output_look_skewed():
    runs = np.r_[10 - np.random.default_rng(0).normal(size=100), 30.0]
    assert rival_transform(runs, runs < np.inf).name == "log"
    assert rival_transform(runs, runs < 30) is None
    assert rival_transform(np.r_[runs**9, -1.0], np.arange(102) < 101) is None  # yet no logarithm can take them
