"""The rounds of the default study: screen the inputs, measure the noise, then go where the error is."""

from dataclasses import replace

import numpy as np

from tmsk_dist.checks import Ints
from tmsk_dist.emulators.fitting.outputs import Fit
from tmsk_dist.emulators.fitting.selection import markov_capacity
from tmsk_dist.emulators.screening import MOST_ACTIVE, MOST_LEARNT
from tmsk_dist.observations.batch import Batch, Pending, State
from tmsk_dist.observations.observations import Observations
from tmsk_dist.strategies.accuracy.refinement import Target, refine
from tmsk_dist.strategies.budget import MOST_HELD_OUT, Budget, hold_out, scatter, scattered_capacity
from tmsk_dist.strategies.noise_check import FEWEST_REPEATS, FIRST_REPEATS, NOISE_PROBES, is_noisy
from tmsk_dist.strategies.repeats import breaking, fresh_points, unusable

# The most of the budget that screening may take, with both sides of each input or with one. Scattered points tell a
# surface more, so a grid screens only where there are too many inputs for the surface to select among them.
BOTH_SIDES_SHARE, ONE_SIDE_SHARE = 0.6, 0.95
PILOT_SHARE, PILOT = 0.15, (20, 400)  # scattered points beside the grid: enough to tell which surface does better
UNSCREENED_SHARE = 0.3  # of the budget, in the first round without a grid
# The most new points of a round that are awaited; the rest are pending. More would tell a plan little, and hundreds of
# slots need pending runs that outlast both the slowest awaited run and the plan.
MOST_AWAITED = 9000
RUNS_PER_PROBE = 60  # of the budget, so that probing takes under a tenth of it


def plan_accuracy(
    observations: Observations, pending: Ints, state: State, budget: Budget, target: Target
) -> tuple[Batch, State]:
    """The state is the Gaussian process's parameters for each output, from which the next round's fit starts."""
    batch = Batch(observations, pending)
    # Cross-validation cannot check a grid, nor runs that share their random numbers; and a quick fit's would flatter a
    # study that stops at a target.
    has_grid = budget.runs > len(batch.space) > MOST_LEARNT and not budget.has_gradients
    budget = replace(budget, holds_out=has_grid or observations.stream is not None or target is not None)
    is_first = not batch.planned.any()
    keys = {name: f"parameters_{k}" for k, name in enumerate(observations.outputs)}
    starts = {name: state[key] for name, key in keys.items() if key in state}
    fits = _fill(observations, batch, replace(budget, model=replace(budget.model, starts=starts)), target)
    batch.validation = [fit.validation for fit in fits]
    modes = zip(keys.values(), (fit.chosen.parameters for fit in fits), strict=False)
    if budget.room(batch) > 0:  # the last round has no plan to overlap with
        # In the first round, a grid point is all that is known of its input.
        first = len(observations.training_points) + is_first * int(batch.on_grid.sum() - observations.on_grid.sum())
        end, has_held_out = len(batch.training_points), len(batch.held_out) > len(observations.held_out) == 0
        awaits_more = target is not None  # it stops sooner the more it sees
        awaited_end = end if awaits_more else min(first + MOST_AWAITED, end)
        batch.pending = Pending(first, awaited_end, end, has_held_out and not awaits_more)
    return batch, state | {key: z for key, z in modes if z is not None}


def _fill(observations: Observations, batch: Batch, budget: Budget, target: Target) -> list[Fit]:
    """Returns the fits that planned the round, if any did."""
    rng, before = budget.generator(), budget.room(batch)
    if not batch.planned.any():
        _screen(batch, budget, target, rng)
        _widen(batch, budget, before, rng)
        return []
    if not observations.statistics.replications[observations.training_points].any():
        return []
    if np.isnan(observations.statistics.mean[observations.training_points]).all(axis=0).any():
        # An output cannot be fitted yet, so look elsewhere.
        _widen(batch, budget, before - len(observations.point), rng)
        return []
    noisy = is_noisy(observations, budget)
    if budget.replications is None and budget.model.noise is None:
        _probe_noise(observations, batch, budget, noisy, rng)
    # In a finite space held-out points would repeat others, and cross-validation serves instead.
    is_wasted = not noisy and batch.space.is_discrete.all() and budget.validation is None
    if (noisy is not None or budget.room(batch) == before) and not is_wasted:
        _hold_out(batch, budget, bool(noisy))
    if budget.room(batch) == before:
        return refine(observations, batch, budget, target, bool(noisy), rng)
    _widen(batch, budget, before, rng)
    return []


def _widen(batch: Batch, budget: Budget, room_before: int, rng: np.random.Generator) -> None:
    """Scattered points fill up a round that no fit has planned, but leave the held-out points their runs."""
    each, left = budget.replications or 1, budget.room(batch)
    reserved = budget.held_out_runs(each, budget.replications is None) - batch.planned[batch.validation_points].sum()
    wanted = min(-(-(budget.width - room_before + left) // each), (left - max(reserved, 0)) // each)
    if (count := int(min(wanted, scattered_capacity(batch)))) > 0:
        scatter(batch, fresh_points(batch, count, rng), each)


def _screen(batch: Batch, budget: Budget, target: Target, rng: np.random.Generator) -> None:
    """The centre, the sides of every input where that pays, and some scattered points."""
    each, d = budget.replications or 1, len(batch.space)
    points, sides = (budget.runs - budget.held_out_runs(each)) // each, []
    has_centre = not breaking(batch.grid)[0]
    may_screen = has_centre and d > MOST_LEARNT and not budget.has_gradients
    if may_screen and 2 * d + 1 <= BOTH_SIDES_SHARE * points:
        sides = [[2, 3]] * d
    elif may_screen and d < ONE_SIDE_SHARE * points:
        sides = rng.integers(2, 4, (d, 1)).tolist()
    batch.add_grid(batch.grid.with_points(((j, node),) for j, nodes in enumerate(sides) for node in nodes))
    # Among so many inputs no point is better than a random one, and the centre would be like no other.
    is_all_random = budget.has_gradients and d > MOST_ACTIVE
    if not is_all_random:
        batch.top_up(batch.grid_points[~unusable(batch.grid)], each, budget.room(batch))
    left = points - int(np.count_nonzero(batch.planned))
    is_noise_open = budget.replications is None and budget.model.noise is None
    repeats = (FEWEST_REPEATS + bool(sides)) * (is_noise_open and left >= 4 * FIRST_REPEATS)
    pilot = min(np.clip(PILOT_SHARE * points, *PILOT), markov_capacity(d) // 2)
    if not sides and target is None:  # a study with a target may need few of its runs
        pilot = points if is_all_random else UNSCREENED_SHARE * points
    count = min(max(int(pilot) - len(batch.scattered), PILOT[0]), left - repeats, scattered_capacity(batch))
    added = scatter(batch, fresh_points(batch, max(count, 0), rng, is_even=True), each)
    batch.top_up(np.r_[np.zeros(int(bool(sides)), int), added], 2, repeats)  # a grid rests on its centre


def _probe_noise(
    observations: Observations, batch: Batch, budget: Budget, noisy: bool | None, rng: np.random.Generator
) -> None:
    if noisy is False or (batch.planned[batch.training_points[1:]] >= 3).any():
        return
    count = min(NOISE_PROBES, 1 + budget.runs // RUNS_PER_PROBE)
    usable = observations.statistics.replications > 0
    grid, scattered = (points[usable[points]] for points in (batch.grid_points[1:], batch.scattered_points))
    most = min(budget.room(batch) - budget.held_out_runs(1), 4 * count + 2) if budget.rounds < 3 else 0
    if noisy is None:
        batch.top_up(np.r_[scattered, grid][: count + 1], 2, most)
    else:
        probes = np.r_[scattered[:count], rng.permutation(grid)[:count], np.flatnonzero(usable[:1])]
        batch.top_up(probes, 3, most)


def _hold_out(batch: Batch, budget: Budget, noisy: bool) -> None:
    repeat = noisy and budget.replications is None
    runs = budget.held_out_runs(budget.replications or 1, may_repeat=repeat)
    hold_out(batch, budget, runs, budget.replications or (max(1, -(-runs // MOST_HELD_OUT)) if repeat else 1))
