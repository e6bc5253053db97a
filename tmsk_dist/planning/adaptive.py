"""The rounds of `strategy = "auto"`: screen the inputs, measure the noise, then go where the error is."""

import numpy as np

from tmsk_dist.experiment.experiment import SCATTER_STREAM, Experiment
from tmsk_dist.experiment.runs import Statistics
from tmsk_dist.fitting.outputs import output_noise
from tmsk_dist.grid.sampling import hypercube
from tmsk_dist.planning.budget import (
    MOST_HELD_OUT,
    MOST_PILOT,
    Plan,
    hold_out,
    room,
    scatter,
    scattered_capacity,
    top_up,
)
from tmsk_dist.planning.refinement import refine

PILOT_SHARE = 0.1
NOISE_PROBES = 16  # points of each kind that get three runs


def plan_adaptive(experiment: Experiment, plan: Plan) -> None:
    rng = np.random.default_rng([plan.seed, SCATTER_STREAM, experiment.rounds])
    if not experiment.planned.any():
        _screen(experiment, plan, rng)
        return
    statistics, before = experiment.statistics(), room(experiment, plan)
    if not statistics.replications[: len(experiment.on_grid)].any():
        return
    noisy = _is_noisy(experiment, plan, statistics)
    if plan.replications is None and plan.model.noise is None:
        _probe_noise(experiment, plan, statistics, noisy, rng)
    if noisy is not None or room(experiment, plan) == before:
        _hold_out(experiment, plan, bool(noisy))
    if room(experiment, plan) == before:
        refine(experiment, plan, statistics, bool(noisy), rng)


def _screen(experiment: Experiment, plan: Plan, rng: np.random.Generator) -> None:
    """The centre, both sides of every input (or one, or none, as the budget allows), and some scattered points."""
    each, d = plan.replications or 1, len(experiment.space)
    points = (plan.runs - plan.held_out_runs(each)) // each
    sides = (
        [(2, 3)] * d
        if 2 * d + 1 <= 0.6 * points
        else rng.integers(2, 4, (d, 1)).tolist()
        if d + 1 <= 0.95 * points
        else []
    )
    experiment.add_grid(experiment.grid.with_points(((j, node),) for j, own in enumerate(sides) for node in own))
    top_up(experiment, experiment.grid_points, each, room(experiment, plan))
    left = points - len(experiment.grid)
    repeats = 3 if plan.replications is None and plan.model.noise is None and left >= 12 else 0
    pilot = min(int(np.clip(PILOT_SHARE * points, 20, MOST_PILOT)), left - repeats, scattered_capacity(experiment))
    added = scatter(experiment, hypercube(max(pilot, 0), d, rng), each)
    # Three repeats show whether there is noise. The centre alone would not: noise may vanish just there.
    top_up(experiment, np.r_[0, added[:2]], 2, repeats)


def _is_noisy(experiment: Experiment, plan: Plan, statistics: Statistics) -> bool | None:
    """None while the repeats so far could have been equal by chance."""
    noises = [output_noise(experiment, statistics, plan.model, k) for k in range(len(experiment.runs.outputs))]
    if any(np.isfinite(noise.log_sd) and not noise.is_zero for noise in noises):
        return True
    if plan.model.noise is not None and all(noise.is_zero for noise in noises):
        return False
    values = statistics.mean[experiment.scattered_points]
    values = values[~np.isnan(values[:, 0])]
    coarse = any(len(np.unique(column)) < len(column) for column in values.T)  # counts or flags, which tie easily
    return False if (statistics.replications > 1).sum() >= (NOISE_PROBES if coarse else 2) else None


def _probe_noise(
    experiment: Experiment, plan: Plan, statistics: Statistics, noisy: bool | None, rng: np.random.Generator
) -> None:
    if noisy is False or (experiment.planned[1 : len(experiment.on_grid)] >= 3).any():
        return
    count = min(NOISE_PROBES, 1 + plan.runs // 60)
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
