"""The rounds of each strategy, with the simulator called in this process."""

import numpy as np
import pytest
from plans import plan_of

from tmsk_dist import Space, fit
from tmsk_dist.emulators.fitting.outputs import fit_outputs
from tmsk_dist.emulators.fitting.preparation import FitSettings
from tmsk_dist.observations.experiment import Experiment
from tmsk_dist.observations.runs import Runs
from tmsk_dist.simulators.spec import run_generator
from tmsk_dist.strategies import budget as limits
from tmsk_dist.strategies.accuracy import rounds
from tmsk_dist.strategies.accuracy.variance_reduction import reduce_integrated_variance
from tmsk_dist.strategies.noise_check import FEWEST_REPEATS
from tmsk_dist.strategies.rounds import plan_round


def smooth(x, rng):
    return np.sin(3 * x[0]) + x[-1] ** 2


def noisy(x, rng):
    return smooth(x, rng) + 0.2 * rng.normal()


def coin(x, rng):
    return float(rng.random() < 0.05 + 0.1 * x[0])


def broken_corner(x, rng):
    return np.nan if x[0] >= 0.5 and x[-1] >= 0.5 else noisy(x, rng)


def two_outputs(x, rng):
    return [noisy(x, rng), 1e6 * abs(x[1] - 0.3)]


def carry_out(simulate, space, plan, experiment=None, rounds=99, of_tail=1.0):
    """Only the share `of_tail` of each tail is run before the next round is planned."""
    space = Space.unit(space) if isinstance(space, int) else space
    experiment = experiment or Experiment.start(space, plan.strategy.nodes(space))
    while experiment.rounds < rounds and plan_round(experiment, *plan):
        point, replication = experiment.unmade()
        is_made = ~experiment.is_pending(point) | (np.arange(len(point)) % 4 < 4 * of_tail)
        point, replication = point[is_made], replication[is_made]
        if not len(point):
            continue
        runs = zip(experiment.x(point), experiment.keys(point).tolist(), replication.tolist(), strict=True)
        value = np.array([np.atleast_1d(simulate(x, run_generator(plan.budget.seed, key, r))) for x, key, r in runs])
        if not len(experiment.runs):
            experiment.runs = Runs([f"y{k}" for k in range(value.shape[1])])
        experiment.runs.add(point, replication=replication, value=value, outcome=np.isnan(value).any(axis=1))
    return experiment


def final(experiment, plan, k=0):
    return fit_outputs(experiment.observations(), plan.budget.model)[k]


@pytest.mark.parametrize("strategy", ["auto", "random"])
@pytest.mark.parametrize("seed", range(16))
def test_any_budget_is_spent_and_never_exceeded(strategy, seed):
    rng = np.random.default_rng(seed)
    runs, each = int([1, 2, 3, 7, 15, 40, 90, 160][seed % 8]), [None, None, 1, 3][rng.integers(4)]
    each = each if each is None or each <= runs else None
    validation = [None, 0, (runs - (each or 1)) // 3][rng.integers(3)]
    simulate, d = [smooth, noisy, coin][rng.integers(3)], int(rng.choice([1, 2, 6, 60]))
    plan = plan_of(runs, seed, strategy, each, validation)
    experiment = carry_out(simulate, d, plan)
    assert runs - (each or (1 if strategy == "auto" else 10)) < len(experiment.runs) <= runs
    assert validation is None or (experiment.runs["point"] < 0).sum() == validation
    assert each is None or set(experiment.planned[: len(experiment.on_grid)]) == {each}
    x = experiment.x(np.arange(len(experiment.on_grid)))
    assert ((x > 0) & (x < 1)).all()
    assert np.isfinite(final(experiment, plan).surface.predict(rng.random((5, d)))).all()


def test_the_papers_design_has_the_promised_size():
    experiment = carry_out(noisy, 5, plan_of(1000, strategy="random", replications=4, validation=200))
    assert (len(experiment.grid), len(experiment.scattered), len(experiment.held_out)) == (200, 0, 50)


@pytest.mark.parametrize(("allocation", "points"), [("rough", 32), ("smooth", 8)])
def test_the_papers_rules_split_the_budget(allocation, points):
    experiment = Experiment.start(Space.unit(3), "dyadic")
    plan_round(experiment, *plan_of(2**15, strategy="random", validation=0, allocation=allocation))
    assert experiment.planned.tolist() == [2**15 // points] * points


def test_a_deterministic_simulator_is_repeated_only_to_find_that_out():
    assert (carry_out(smooth, 4, plan_of(120)).planned - 1).sum() == FEWEST_REPEATS
    assert carry_out(smooth, 4, plan_of(60, model=FitSettings(noise=0.0))).planned.max() == 1


@pytest.mark.slow
def test_equal_repeats_of_a_rare_event_are_not_taken_for_determinism():
    plan = plan_of(300, seed=1)
    experiment = carry_out(coin, 2, plan)
    assert final(experiment, plan).surface.data.noise[1:].min() > 0


@pytest.fixture
def many_inputs(monkeypatch):
    """Few inputs count as too many to select among."""
    monkeypatch.setattr(rounds, "MOST_LEARNT", 5)


@pytest.mark.parametrize("simulate", [smooth, noisy])
def test_every_run_of_a_small_study_teaches_its_model(simulate):
    experiment = carry_out(simulate, 4, plan := plan_of(50))
    assert (len(experiment.grid), len(experiment.runs)) == (1, 50)
    assert (experiment.runs["point"] >= 0).all()
    fitted, x = final(experiment, plan), np.random.default_rng(0).random((500, 4))
    error = np.sqrt(np.mean((fitted.surface.mean(x) - smooth(x.T, None)) ** 2))
    assert fitted.validation.rmse_lower / 2 < error < 2 * fitted.validation.rmse_upper
    assert not fitted.validation.warning


@pytest.mark.parametrize(("runs", "grid"), [(600, 101), (100, 51), (40, 1)])
def test_many_inputs_are_screened_as_far_as_the_budget_allows(many_inputs, runs, grid):
    experiment = carry_out(noisy, 50, plan_of(runs), rounds=1)
    assert len(experiment.grid) == grid
    assert len(set(experiment.grid.last_input[1:])) == min(50, grid - 1)


@pytest.mark.slow
def test_the_grid_grows_where_the_surface_needs_it(many_inputs, monkeypatch):
    monkeypatch.setattr(limits, "SCATTERED_VALUES", 8 * 40)  # too few for any other kernel

    def rough(x, rng):
        return np.sin(9 * x[3]) + 4 * x[7] * x[11] + 0.01 * rng.normal()

    plan = plan_of(700)
    experiment = carry_out(rough, 40, plan)
    later = experiment.grid.listed(np.arange(81, len(experiment.grid)))
    assert np.mean([{j for j, _ in point} <= {3, 7, 11} for point in later]) > 0.8
    assert any({j for j, _ in point} == {7, 11} for point in later)
    assert experiment.planned[0] > np.median(experiment.planned[experiment.grid_points])
    assert final(experiment, plan).validation.r2 > 0.99


@pytest.mark.slow
def test_a_study_stops_at_its_target():
    plan = plan_of(20_000, validation=100, target_rmse=0.01)
    experiment = carry_out(smooth, 3, plan)
    assert len(experiment.runs) < 1000
    assert final(experiment, plan).validation.rmse < 0.01


@pytest.mark.slow
def test_a_larger_budget_keeps_every_run_and_adds_to_them():
    experiment = carry_out(noisy, 3, plan_of(100))
    before = experiment.runs.identities().copy()
    carry_out(noisy, 3, plan_of(300), experiment)
    assert np.array_equal(experiment.runs.identities()[:100], before)
    assert len(np.unique(experiment.runs.identities())) == len(experiment.runs) == 300


@pytest.mark.slow
def test_failures_even_at_the_centre_do_not_stop_the_rounds():
    plan = plan_of(300)
    experiment = carry_out(broken_corner, 2, plan)
    assert len(experiment.runs) == 300
    assert experiment.planned[0] <= 2
    assert abs(final(experiment, plan).surface.predict(np.array([[0.2, 0.3]]))[0, 0] - smooth([0.2, 0.3], None)) < 0.15


@pytest.mark.slow
def test_each_output_is_served():
    plan = plan_of(300)
    experiment = carry_out(two_outputs, 3, plan)
    assert len(experiment.runs) == 300
    x = np.random.default_rng(0).random((200, 3))
    for k, truth in enumerate([smooth(x.T, None), 1e6 * abs(x[:, 1] - 0.3)]):
        assert np.mean((final(experiment, plan, k).surface.predict(x)[0] - truth) ** 2) < 0.05 * truth.var()


def test_integer_inputs_with_few_values_work():
    plan, space = plan_of(150), Space([0, 1], [1, 4], integer=True)
    surface = final(carry_out(noisy, space, plan), plan).surface
    x = np.array([[a, b] for a in (0.0, 1.0) for b in (1.0, 2.0, 3.0, 4.0)])
    assert abs(surface.predict(space.to_unit(x))[0] - [smooth(row, None) for row in x]).max() < 0.25


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.slow
def test_slopes_that_are_only_noise_are_not_trusted(seed):
    def flat_beyond_the_grid(x, rng):
        return (1 - np.cos(6 * (x - 0.5)).prod()) * (1 + 3 * rng.normal())

    plan = plan_of(600, seed)
    fitted = final(carry_out(flat_beyond_the_grid, 40, plan), plan)
    mean, mse = fitted.surface.predict(np.random.default_rng(0).random((200, 40)))
    assert mean.std() < 0.3  # a tenth of the noise, and under half of what least squares would make of it
    assert np.mean((mean - 1) ** 2 < 1.96**2 * mse) > 0.9
    assert "better than a constant" in fitted.validation.warning


@pytest.mark.slow
def test_noise_that_grows_with_the_level_does_not_pull_the_surface_down():
    def level(x):
        return np.exp(4 * x[..., 0])

    def skewed(x, rng):
        return level(x) * rng.gamma(20.0) / 20

    plan, x = plan_of(2000, 0), np.random.default_rng(0).random((500, 3))
    prediction = final(carry_out(skewed, 3, plan), plan).surface.predict(x)[0]
    assert abs(np.mean(prediction / level(x)) - 1) < 0.025


@pytest.mark.slow
@pytest.mark.parametrize(
    ("simulate", "plan"),
    [(noisy, plan_of(150)), (broken_corner, plan_of(100)), (smooth, plan_of(100, target_rmse=0.05))],
    ids=["noisy", "failing", "with a target"],
)
def test_no_plan_depends_on_how_much_of_a_tail_has_been_run(simulate, plan):
    first, second = (carry_out(simulate, 3, plan, of_tail=share) for share in (0.0, 0.75))
    assert (first.pending, len(first.unmade()[0])) == (None, 0)
    np.testing.assert_array_equal(first.planned, second.planned)
    np.testing.assert_array_equal(first.scattered, second.scattered)
    np.testing.assert_array_equal(first.held_out, second.held_out)


@pytest.mark.slow
def test_a_tail_is_a_third_of_the_new_points_but_none_of_the_screening_grid(many_inputs):
    experiment = carry_out(noisy, 10, plan_of(400), rounds=1)
    assert len(experiment.grid) == 21
    assert not experiment.is_pending(experiment.grid_points).any()
    assert experiment.is_pending(experiment.scattered_points).sum() == len(experiment.scattered) // 3


@pytest.mark.parametrize(("target", "first", "seen"), [(None, 114, 20), (1e-9, 57, 38)])
def test_a_large_round_is_mostly_tail_unless_the_study_may_stop_early(monkeypatch, target, first, seen):
    monkeypatch.setattr(rounds, "MOST_AWAITED", 30)
    plan = plan_of(400, replications=1, validation=20, target_rmse=target)
    experiment = carry_out(noisy, 50, plan, rounds=1)
    assert len(experiment.scattered) == first
    assert (~experiment.is_pending(experiment.scattered_points)).sum() == seen


@pytest.mark.parametrize("each", [None, 3])
def test_a_width_is_the_least_of_a_round_and_leaves_the_held_out_runs(each):
    plan, experiment, ends = plan_of(300, replications=each, validation=30, width=120), None, [0]
    while ends[-1] < plan.budget.runs:
        experiment = carry_out(noisy, 3, plan, experiment, rounds=len(ends))
        ends.append(int(experiment.planned.sum()))
    assert (len(ends), ends[-1]) == (4, 300)
    assert np.diff(ends)[:-1].min() >= 120
    assert experiment.observations().spent[
        experiment.observations().validation_points
    ].sum() == plan.budget.held_out_runs(each or 1)


def test_points_that_are_being_run_count_as_picked():
    rng = np.random.default_rng(0)
    (x, pool, reference), noise = rng.random((3, 30, 2)), np.full(30, 0.01)
    surface = fit(x, x.sum(axis=1) ** 2, 0.01, kernel="warped")._surfaces[0]
    picks = reduce_integrated_variance(surface, pool, reference, noise, 8)
    order = np.r_[picks[:3], np.delete(np.arange(30), picks[:3])]
    np.testing.assert_array_equal(
        order[reduce_integrated_variance(surface, pool[order], reference, noise, 5, taken=3)], picks[3:]
    )
