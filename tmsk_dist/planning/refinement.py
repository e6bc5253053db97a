"""One adaptive round: fit what is known, then spend runs where they lower the error most."""

from typing import NamedTuple

import numpy as np

from tmsk_dist.checks import Ints
from tmsk_dist.experiment.experiment import Experiment
from tmsk_dist.experiment.runs import Statistics
from tmsk_dist.fitting.noise import ENOUGH_FREEDOM
from tmsk_dist.fitting.outputs import Fit, fit_output
from tmsk_dist.fitting.validation import Validation
from tmsk_dist.grid.sampling import hypercube
from tmsk_dist.kriging.smooth.smooth_surface import SmoothSurface
from tmsk_dist.planning.allocation import Allocation, allocate
from tmsk_dist.planning.budget import MOST_PILOT, Plan, room, scatter, scattered_capacity
from tmsk_dist.planning.greedy import MOST_CHOSEN, greedy_design

# Until there are enough scattered points to judge a model by, each round has some: a wrong model asks for none.
LEAST_SCATTERED_SHARE = 0.15
ENOUGH_SCATTERED = 500
REPEAT_SHARE = 0.1  # of scattered runs, until the noise is well known


class Residual(NamedTuple):
    """One output, as the runs so far show it far from the centre."""

    fit: Fit
    variance: float  # of the surface
    error: float  # its mean squared error
    noise: float  # of one run


def refine(experiment: Experiment, plan: Plan, statistics: Statistics, noisy: bool, rng: np.random.Generator) -> None:
    each = plan.replications or 1
    if room(experiment, plan) < each:
        return
    fits = [fit_output(experiment, statistics, plan.model, k, quick=True) for k in range(len(experiment.runs.outputs))]
    experiment.interim = [_validation(fit) for fit in fits]
    if _target_met(experiment, plan, fits):
        return
    size, may_repeat = _round_size(experiment, plan) // each, noisy and plan.replications is None
    residuals = [_residual(experiment, fit, rng) for fit in fits]
    need = np.array([residual.error / (residual.variance + 1e-300) + 1e-9 for residual in residuals])
    shares = np.diff(np.rint(np.r_[0, np.cumsum(need)] / need.sum() * size)).astype(int).tolist()
    # Every output's allocation is made before any is applied, since the fits know nothing of this round's points.
    allocations = [
        (residual, _allocation(experiment, residual, share, share / size, None if may_repeat else each, rng))
        for residual, share in zip(residuals, shares, strict=True)
        if share
    ]
    grid, scattered = experiment.grid_points, experiment.scattered_points
    for residual, allocation in allocations:
        experiment.planned[grid] += allocation.more_runs * each
        experiment.add_grid(experiment.grid.with_points(allocation.new_points))
        new = experiment.grid_points[experiment.grid.find(allocation.new_points)]
        experiment.planned[new] = experiment.planned[new] + allocation.new_runs if may_repeat else each
        _spend_scattered(experiment, plan, residual, allocation.scattered_runs, scattered if may_repeat else None, rng)


def _round_size(experiment: Experiment, plan: Plan) -> int:
    """Rounds grow while little is known, and shrink towards the end, when their choices are best informed."""
    left, each = room(experiment, plan), plan.replications or 1
    growth = 1.5 if plan.target_rmse is None else 0.6
    size = int(min(growth * (plan.runs - left) + 10 * each, max(0.55 * left, 0.2 * plan.runs)))
    return left if left - size < (0.08 * plan.runs if plan.target_rmse is None else each) else max(size, each)


def _residual(experiment: Experiment, fit: Fit, rng: np.random.Generator) -> Residual:
    mean, mse = fit.surface.predict(hypercube(50, len(experiment.space), rng))
    far = experiment.scattered_points if len(experiment.scattered) else experiment.grid_points
    return Residual(fit, float(mean.var() + mse.mean()), float(mse.mean()), float(fit.of_one_run[far].mean()))


def _allocation(
    experiment: Experiment, residual: Residual, runs: int, part: float, each: int | None, rng: np.random.Generator
) -> Allocation:
    have, capacity = len(experiment.scattered), scattered_capacity(experiment)
    most = capacity * part
    if each is None:  # replications help a scattered point only while its noise is not far below the model's error
        useful = np.ceil(min(3 * residual.noise / (residual.error + 1e-300), 1e9))
        most = max(most, ((have + capacity) * useful - experiment.planned[experiment.scattered_points].sum()) * part)
    most = int(min(runs, most))
    least = int(min(LEAST_SCATTERED_SHARE * runs, most, max(min(ENOUGH_SCATTERED, (have + capacity) // 2) - have, 0)))
    allocation = allocate(experiment, residual.fit, residual.noise, runs - least, most - least, each, rng)
    scattered = allocation.scattered_runs + least
    if each is None and have:  # what no place wants is still better spent than not
        scattered = runs - int(allocation.more_runs.sum() + allocation.new_runs.sum())
    return allocation._replace(scattered_runs=scattered)


def _spend_scattered(
    experiment: Experiment, plan: Plan, residual: Residual, runs: int, old: Ints | None, rng: np.random.Generator
) -> None:
    """`old` are the scattered points of earlier rounds, or None where points may not be replicated at will."""
    d, surface, capacity = len(experiment.space), residual.fit.surface, scattered_capacity(experiment)
    count, each = min(runs, capacity), plan.replications or 1
    if old is not None and count:
        measured = int(experiment.planned[old].sum()) - len(old) if plan.model.noise is None else ENOUGH_FREEDOM
        limits = (
            runs - min(int(REPEAT_SHARE * runs), max(ENOUGH_FREEDOM - measured, 0)),
            max(MOST_PILOT, 2 * runs * residual.variance / (residual.noise + 1e-300)),  # or each is nearly all noise
            np.ceil(capacity * runs / max(room(experiment, plan), runs)),  # later rounds need their share
        )
        count = int(min(count, *limits))
        each = runs // count
    unit = hypercube(count, d, rng)
    if isinstance(surface, SmoothSurface) and (chosen := min(MOST_CHOSEN, 3 * count // 4)):
        pool = hypercube(min(4 * chosen + 200, 900), d, rng)
        picked = greedy_design(surface, pool, np.full(len(pool), residual.noise / each), chosen, rng, repeat=False)
        unit = np.vstack([hypercube(count - chosen, d, rng), pool[picked]])
    added = scatter(experiment, unit, each)
    if old is not None and len(points := added if count else old[residual.fit.observed[old]]):
        more, extra = divmod(runs - each * count, len(points))
        experiment.planned[points] += more + (np.arange(len(points)) < extra)


def _validation(fit: Fit) -> Validation:
    prediction, mse = fit.surface.predict(fit.held_out.unit)
    return fit.validation(prediction, mse, was_calibrated=False)


def _target_met(experiment: Experiment, plan: Plan, fits: list[Fit]) -> bool:
    for output, fit, found in zip(experiment.runs.outputs, fits, experiment.interim, strict=True):
        target = plan.target_rmse.get(output) if isinstance(plan.target_rmse, dict) else plan.target_rmse
        # A margin of one standard error, since the study stops at the first round that seems good enough.
        if target is not None and not found.rmse * (1 + (2 * max(len(fit.held_out.y), 1)) ** -0.5) <= target:
            return False
    return bool(plan.target_rmse)
