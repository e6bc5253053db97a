"""One adaptive round: fit what is known, then give the runs to whichever kind of surface is doing best."""

from itertools import product
from typing import NamedTuple

import numpy as np

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.experiment.experiment import Experiment
from tmsk_dist.fitting.curve_fit import fit_experiment
from tmsk_dist.fitting.failures import Success, fit_success
from tmsk_dist.fitting.noise import ENOUGH_FREEDOM
from tmsk_dist.fitting.outputs import Fit
from tmsk_dist.fitting.runner import Runner
from tmsk_dist.fitting.selection import most_beside_markov
from tmsk_dist.fitting.validation import Validation
from tmsk_dist.grid.sampling import spread_points
from tmsk_dist.planning.allocation import Allocation, allocate
from tmsk_dist.planning.budget import Plan, room, scatter, scattered_capacity
from tmsk_dist.planning.scattering import scattered_points
from tmsk_dist.queries.optimum import rough_lowest_point

# A round's size is at most this many times all before it; less where the study may stop at a target.
GROWTH, CAREFUL_GROWTH = 1.5, 0.6
# It is at most this share of what is left, since later rounds are better informed; but few rounds are worth a fit.
LEFT_SHARE, LEAST_SHARE, REMNANT_SHARE = 0.55, 0.2, 0.08
FEWEST_POINTS = 10  # in a round
LEAST_SCATTERED_SHARE = 0.15  # while a Markov surface leads: without scattered points no other could overtake it
REPEAT_SHARE = 0.1  # of scattered runs, until the noise is well known
FEWEST_NEW = 150  # scattered points in a round, however noisy
AIMED_RUNS, AIMED_SHARE = 3, 0.02  # at each extreme, under noise; and the most of the budget for all of them
AIMED_MARGIN = 1e-3  # of a range: no other point lies on a bound, so a simulator need not work there
PROBES = 50  # points at which a surface's spread and error are read


class Residual(NamedTuple):
    """One output, as the runs so far show it far from the centre."""

    fit: Fit
    variance: float  # of the surface
    error: float  # its mean squared error
    noise: float  # of one run


def refine(experiment: Experiment, plan: Plan, noisy: bool, rng: np.random.Generator, run: Runner) -> list[Validation]:
    each = plan.replications or 1
    if room(experiment, plan) < each:
        return []
    fits, success = fit_experiment(experiment, plan.model, run, quick=True), fit_success(experiment, quick=True)
    so_far = [fit.validation for fit in fits]
    if _target_met(experiment, plan, fits):
        return so_far
    extremes, at_each = _extremes(experiment, plan, fits, success, noisy)
    size, may_repeat = (
        (_round_size(experiment, plan) - len(extremes) * at_each) // each,
        noisy and plan.replications is None,
    )
    residuals = [_residual(fit, rng) for fit in fits]
    need = np.array([own.error / (own.variance + 1e-300) + 1e-9 for own in residuals])
    shares = np.diff(np.rint(np.r_[0, np.cumsum(need)] / need.sum() * size)).astype(int).tolist()
    # Every output's allocation is made before any is applied, since the fits know nothing of this round's points.
    allocations = [
        (residual, _allocation(experiment, residual, success, share, share / size, None if may_repeat else each, rng))
        for residual, share in zip(residuals, shares, strict=True)
        if share
    ]
    grid, earlier = experiment.grid_points, experiment.scattered_points
    old = earlier[experiment.statistics().replications[earlier] > 0] if may_repeat else None
    for residual, allocation in allocations:
        experiment.planned[grid] += allocation.more_runs * each
        experiment.add_grid(experiment.grid.with_points(allocation.new_points))
        new = experiment.grid_points[experiment.grid.find(allocation.new_points)]
        experiment.planned[new] = experiment.planned[new] + allocation.new_runs if may_repeat else each
        _spend_scattered(experiment, plan, residual, success, allocation.scattered_runs, old, noisy, rng)
    for x in extremes:
        experiment.aim_at(x, at_each)
    return so_far


def _extremes(
    experiment: Experiment, plan: Plan, fits: list[Fit], success: Success | None, noisy: bool
) -> tuple[list[Floats], int]:
    """In the last round: where each surface is lowest and highest, and the held-out runs to make at each. No random
    point shows whether those can be trusted."""
    space, each, left = experiment.space, plan.replications or (AIMED_RUNS if noisy else 1), room(experiment, plan)
    numbers = [fit.surface for fit in fits if fit.components is None]
    is_dear = 2 * each * len(numbers) > min(AIMED_SHARE * plan.runs, left / 2)
    is_due = plan.validation is None and not experiment.aimed and _round_size(experiment, plan) == left
    if is_dear or not is_due or (not noisy and space.is_discrete.all()):
        return [], each
    margin = AIMED_MARGIN * ~(space.is_dependent | space.is_discrete)
    found = (rough_lowest_point(surface, sign, success) for surface, sign in product(numbers, (1.0, -1.0)))
    return [space.from_unit(np.clip(unit, margin, 1 - margin)) for unit in found], each


def _round_size(experiment: Experiment, plan: Plan) -> int:
    left, each = room(experiment, plan), plan.replications or 1
    growth = GROWTH if plan.target_rmse is None else CAREFUL_GROWTH
    size = int(min(growth * (plan.runs - left) + FEWEST_POINTS * each, max(LEFT_SHARE * left, LEAST_SHARE * plan.runs)))
    size = max(size, plan.width)
    return left if left - size < (REMNANT_SHARE * plan.runs if plan.target_rmse is None else each) else max(size, each)


def _residual(fit: Fit, rng: np.random.Generator) -> Residual:
    unit = spread_points(fit.surface.space, PROBES, rng)
    mean, mse = fit.surface.predict(unit)
    return Residual(fit, float(mean.var() + mse.mean()), float(mse.mean()), float(fit.noise(mean, unit).mean()))


def _room_beside_markov(experiment: Experiment) -> int:
    """How many more scattered points leave a Markov surface in the running."""
    most = most_beside_markov(len(experiment.grid), len(experiment.space))
    return int(np.clip(most - len(experiment.scattered), 0, scattered_capacity(experiment)))


def _is_on_grid(experiment: Experiment, fit: Fit) -> bool:
    return fit.chosen.markov is not None and (fit.chosen.markov_weight > 0.5 or not scattered_capacity(experiment))


def _allocation(
    experiment: Experiment,
    residual: Residual,
    success: Success | None,
    runs: int,
    part: float,
    each: int | None,
    rng: np.random.Generator,
) -> Allocation:
    fit, have, capacity = residual.fit, len(experiment.scattered), _room_beside_markov(experiment)
    is_finite = each is not None and experiment.space.is_discrete.all()  # its places are drawn without repeats
    if fit.chosen.markov is None or not _is_on_grid(experiment, fit) or is_finite:
        return Allocation(np.zeros(len(experiment.grid), int), [], np.zeros(0, int), runs)
    most = capacity * part
    if each is None:  # replications help a scattered point only while its noise is not far below the model's error
        useful = np.ceil(min(3 * residual.noise / (residual.error + 1e-300), 1e9))
        most = max(most, ((have + capacity) * useful - experiment.planned[experiment.scattered_points].sum()) * part)
    most = int(min(runs, most))
    least = int(min(LEAST_SCATTERED_SHARE * runs, most, capacity))
    allocation = allocate(experiment, fit.chosen.markov, fit.of_one_run, success, runs - least, most - least, each, rng)
    # What no place on the grid wants is still better spent than not.
    return allocation._replace(scattered_runs=runs - int(allocation.more_runs.sum() + allocation.new_runs.sum()))


def _spend_scattered(
    experiment: Experiment,
    plan: Plan,
    residual: Residual,
    success: Success | None,
    runs: int,
    old: Ints | None,
    noisy: bool,
    rng: np.random.Generator,
) -> None:
    """`old` are the scattered points of earlier rounds, or None where points may not be replicated at will."""
    is_on_grid = _is_on_grid(experiment, residual.fit) and old is not None
    capacity = _room_beside_markov(experiment) if is_on_grid else scattered_capacity(experiment)
    count, each = min(runs, capacity), plan.replications or 1
    if old is not None and count:
        measured = int(np.maximum(experiment.planned[old] - 1, 0).sum()) if plan.model.noise is None else ENOUGH_FREEDOM
        limits = (
            runs - min(int(REPEAT_SHARE * runs), max(ENOUGH_FREEDOM - measured, 0)),
            max(FEWEST_NEW, 2 * runs * residual.variance / (residual.noise + 1e-300)),  # or each is nearly all noise
            np.ceil(capacity * runs / max(room(experiment, plan), runs)),  # later rounds need their share
        )
        count = int(min(count, *limits))
        each = runs // count
    added = scatter(experiment, scattered_points(experiment, residual.fit, success, count, each, noisy, rng), each)
    if old is not None and len(points := added if count else old):
        more, extra = divmod(runs - each * count, len(points))
        experiment.planned[points] += more + (np.arange(len(points)) < extra)


def _target_met(experiment: Experiment, plan: Plan, fits: list[Fit]) -> bool:
    for output, fit in zip(experiment.runs.outputs, fits, strict=True):
        target = plan.target_rmse.get(output) if isinstance(plan.target_rmse, dict) else plan.target_rmse
        points = np.isfinite((fit.cross_validated or fit.held_out).y).sum()
        # A margin of one standard error, since the study stops at the first round that seems good enough.
        if target is not None and not fit.validation.rmse * (1 + (2 * max(points, 1)) ** -0.5) <= target:
            return False
    return bool(plan.target_rmse)
