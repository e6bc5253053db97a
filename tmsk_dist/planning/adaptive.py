"""The rounds of `strategy = "auto"`: screen the inputs, measure the noise, then go where the error is."""

import numpy as np

from tmsk_dist.checks import Floats
from tmsk_dist.experiment.experiment import SCATTER_STREAM, Experiment
from tmsk_dist.experiment.runs import Statistics
from tmsk_dist.fitting.preparation import as_output
from tmsk_dist.fitting.runner import Runner
from tmsk_dist.fitting.selection import markov_capacity
from tmsk_dist.fitting.validation import Validation
from tmsk_dist.kriging.screening import MOST_LEARNT
from tmsk_dist.kriging.transformed import Transform
from tmsk_dist.planning.budget import MOST_HELD_OUT, Plan, hold_out, room, scatter, scattered_capacity, top_up
from tmsk_dist.planning.refinement import refine
from tmsk_dist.planning.repeats import breaking, fresh_points, unusable

# The most of the budget that screening may take. Scattered points tell a surface more, as long as it can select among
# the inputs itself; beyond that only the grid can, with both sides of each input or with one.
SCREENING_SHARE, BOTH_SIDES_SHARE, ONE_SIDE_SHARE = 0.2, 0.6, 0.95
PILOT_SHARE, PILOT = 0.15, (20, 400)  # scattered points beside the grid: enough to tell which surface does better
UNSCREENED_SHARE = 0.3  # of the budget, in the first round without a grid
FIRST_REPEATS = 3  # they show whether there is noise. The centre alone would not: noise may vanish just there.
NOISE_PROBES = 16  # points of each kind that get three runs
BY_CHANCE = 1e-3  # of so many equal repeats, below which there is no noise
RUNS_PER_PROBE = 60  # of the budget, so that probing takes under a tenth of it


def plan_adaptive(experiment: Experiment, plan: Plan, run: Runner) -> list[Validation]:
    """Returns how good the surfaces are so far, if they were fitted."""
    rng = np.random.default_rng([plan.seed, SCATTER_STREAM, experiment.rounds])
    statistics, before = experiment.statistics(), room(experiment, plan)
    if not experiment.planned.any():
        _screen(experiment, plan, rng)
        _widen(experiment, plan, before, rng)
        return []
    if not statistics.replications[: len(experiment.on_grid)].any():
        return []
    if experiment.runs.without_values():  # nothing can be fitted yet, so look elsewhere
        _widen(experiment, plan, before - len(experiment.runs), rng)
        return []
    noisy = is_noisy(experiment, plan, statistics)
    if plan.replications is None and plan.model.noise is None:
        _probe_noise(experiment, plan, statistics, noisy, rng)
    # In a finite space held-out points would repeat others, and cross-validation serves instead.
    is_wasted = not noisy and experiment.space.is_discrete.all() and plan.validation is None
    if (noisy is not None or room(experiment, plan) == before) and not is_wasted:
        _hold_out(experiment, plan, bool(noisy))
    if room(experiment, plan) == before:
        return refine(experiment, plan, bool(noisy), rng, run)
    _widen(experiment, plan, before, rng)
    return []


def _widen(experiment: Experiment, plan: Plan, room_before: int, rng: np.random.Generator) -> None:
    """Scattered points fill up a round that no fit has planned, but leave the held-out points their runs."""
    each, left = plan.replications or 1, room(experiment, plan)
    reserved = plan.held_out_runs(each, plan.replications is None) - experiment.planned[experiment.drawn_points].sum()
    wanted = min(-(-(plan.width - room_before + left) // each), (left - max(reserved, 0)) // each)
    if (count := int(min(wanted, scattered_capacity(experiment)))) > 0:
        scatter(experiment, fresh_points(experiment, count, rng), each)


def _screen(experiment: Experiment, plan: Plan, rng: np.random.Generator) -> None:
    """The centre, the sides of every input where that pays, and some scattered points."""
    each, d = plan.replications or 1, len(experiment.space)
    points, sides = (plan.runs - plan.held_out_runs(each)) // each, []
    # A grid treats inputs one at a time and in order, so it screens other spaces only where nothing else can.
    space, has_centre = experiment.space, not breaking(experiment.grid)[0]
    is_box = not space.is_dependent.any() and all(len(own) <= 2 for own in space.choices.values())
    is_box = is_box and not space.cdfs  # a grid's nodes would miss where such a distribution has its weight
    may_screen = has_centre and (is_box or d > MOST_LEARNT)
    if may_screen and 2 * d + 1 <= (SCREENING_SHARE if d <= MOST_LEARNT else BOTH_SIDES_SHARE) * points:
        sides = [[2, 3]] * d
    elif may_screen and MOST_LEARNT < d < ONE_SIDE_SHARE * points:
        sides = rng.integers(2, 4, (d, 1)).tolist()
    experiment.add_grid(experiment.grid.with_points(((j, node),) for j, own in enumerate(sides) for node in own))
    top_up(experiment, experiment.grid_points[~unusable(experiment.grid)], each, room(experiment, plan))
    left = points - int(np.count_nonzero(experiment.planned))
    repeats = (
        FIRST_REPEATS if plan.replications is None and plan.model.noise is None and left >= 4 * FIRST_REPEATS else 0
    )
    pilot = min(np.clip(PILOT_SHARE * points, *PILOT), markov_capacity(d) // 2) if sides else UNSCREENED_SHARE * points
    count = min(max(int(pilot) - len(experiment.scattered), PILOT[0]), left - repeats, scattered_capacity(experiment))
    added = scatter(experiment, fresh_points(experiment, max(count, 0), rng), each)
    top_up(experiment, np.r_[np.zeros(int(has_centre), int), added][:FIRST_REPEATS], 2, repeats)


def is_noisy(experiment: Experiment, plan: Plan, statistics: Statistics) -> bool | None:
    """None while the repeats so far could have been equal by chance."""
    noises = [as_output(experiment, plan.model, k, Transform()).noise for k in range(len(experiment.runs.outputs))]
    if any(np.isfinite(noise.log_sd) and not noise.is_zero for noise in noises):
        return True
    if plan.model.noise is not None and all(noise.is_zero for noise in noises):
        return False
    values = statistics.mean[experiment.scattered_points]
    tie = max(_tie_chance(column[~np.isnan(column)]) for column in values.T)  # counts and flags tie easily
    repeated = int((statistics.replications > 1).sum())
    return False if repeated >= NOISE_PROBES or (repeated >= 2 and tie**repeated < BY_CHANCE) else None


def _tie_chance(values: Floats) -> float:
    counts = np.unique(values, return_counts=True)[1]
    return float(counts @ (counts - 1)) / max(len(values) * (len(values) - 1), 1)


def _probe_noise(
    experiment: Experiment, plan: Plan, statistics: Statistics, noisy: bool | None, rng: np.random.Generator
) -> None:
    if noisy is False or (experiment.planned[1 : len(experiment.on_grid)] >= 3).any():
        return
    count = min(NOISE_PROBES, 1 + plan.runs // RUNS_PER_PROBE)
    usable = statistics.replications > 0
    grid, scattered = (points[usable[points]] for points in (experiment.grid_points[1:], experiment.scattered_points))
    most = min(room(experiment, plan) - plan.held_out_runs(1), 4 * count + 2) if experiment.rounds < 3 else 0
    if noisy is None:
        top_up(experiment, np.r_[scattered, grid][: count + 1], 2, most)
    else:
        probes = np.r_[scattered[:count], rng.permutation(grid)[:count], np.flatnonzero(usable[:1])]
        top_up(experiment, probes, 3, most)


def _hold_out(experiment: Experiment, plan: Plan, noisy: bool) -> None:
    repeat = noisy and plan.replications is None
    runs = plan.held_out_runs(plan.replications or 1, may_repeat=repeat)
    hold_out(experiment, plan, runs, plan.replications or (max(1, -(-runs // MOST_HELD_OUT)) if repeat else 1))
