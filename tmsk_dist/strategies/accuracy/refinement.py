"""One adaptive round: fit what is known, then give the runs to whichever kind of surface is doing best."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from tmsk_dist.analysis.optimum.of_surface import rough_lowest_point
from tmsk_dist.checks import Floats, Ints
from tmsk_dist.designs.sampling import spread_points
from tmsk_dist.emulators.fitting.failures import Success
from tmsk_dist.emulators.fitting.fit import fit_observations
from tmsk_dist.emulators.fitting.noise import ENOUGH_FREEDOM
from tmsk_dist.emulators.fitting.outputs import Fit
from tmsk_dist.emulators.fitting.selection import most_beside_markov
from tmsk_dist.observations.batch import Batch
from tmsk_dist.observations.observations import Observations
from tmsk_dist.observations.points import Role
from tmsk_dist.strategies.accuracy.allocation import Allocation, allocate
from tmsk_dist.strategies.accuracy.scattering import scattered_points
from tmsk_dist.strategies.budget import Budget, scatter, scattered_capacity

# A round's size is at most this many times all before it; less where the study may stop at a target.
GROWTH, CAREFUL_GROWTH = 1.5, 0.6
# It is at most this share of what is left, since later rounds are better informed; but few rounds are worth a fit.
LEFT_SHARE, LEAST_SHARE, REMNANT_SHARE = 0.55, 0.2, 0.08
FEWEST_POINTS = 10  # in a round
LEAST_SCATTERED_SHARE = 0.15  # while a Markov surface leads: without scattered points no other could overtake it
REPEAT_SHARE = 0.1  # of scattered runs, until the noise is well known
FEWEST_NEW = 150  # scattered points in a round, however noisy
CONFIRMATION_RUNS, CONFIRMATION_SHARE = 3, 0.02  # at each extreme, under noise; and of the budget, for all
CONFIRMATION_MARGIN = 1e-3  # of a range: no other point lies on a bound, so a simulator need not work there
PROBES = 50  # points at which a surface's spread and error are read

Target = float | dict[str, float] | None  # the RMSE at which to stop, perhaps by output


class Residual(NamedTuple):
    """One output, as the runs so far show it far from the centre."""

    fit: Fit
    variance: float  # of the surface
    error: float  # its mean squared error
    noise: float  # of one run


def refine(
    observations: Observations, batch: Batch, budget: Budget, target: Target, noisy: bool, rng: np.random.Generator
) -> list[Fit]:
    each = budget.replications or 1
    if budget.room(batch) < each:
        return []
    _, findings, fits = fit_observations(observations, budget.model, budget.run, quick=True)
    success = findings.success
    if target_met(observations.outputs, target, fits):
        return fits
    size = _round_size(batch, budget, target)
    extremes, at_each = _extremes(batch, budget, fits, success, noisy) if size == budget.room(batch) else ([], 0)
    size, may_repeat = (size - len(extremes) * at_each) // each, noisy and budget.replications is None
    residuals = [_residual(fit, rng) for fit in fits]
    need = np.array([residual.error / (residual.variance + 1e-300) + 1e-9 for residual in residuals])
    shares = np.diff(np.rint(np.r_[0, np.cumsum(need)] / need.sum() * size)).astype(int).tolist()
    # Every output's allocation is made before any is applied, since the fits know nothing of this round's points.
    allocations = [
        (residual, _allocation(batch, residual, success, share, share / size, None if may_repeat else each, rng))
        for residual, share in zip(residuals, shares, strict=True)
        if share
    ]
    grid, earlier = batch.grid_points, batch.scattered_points
    old = earlier[observations.statistics.replications[earlier] > 0] if may_repeat else None
    for residual, allocation in allocations:
        batch.planned[grid] += allocation.more_runs * each
        batch.add_grid(batch.grid.with_points(allocation.new_points))
        new = batch.grid_points[batch.grid.find(allocation.new_points)]
        batch.planned[new] = batch.planned[new] + allocation.new_runs if may_repeat else each
        _spend_scattered(batch, budget, residual, success, allocation.scattered_runs, old, noisy, rng)
    for x in extremes:
        batch.confirm(x, at_each)
    return fits


def _extremes(
    batch: Batch, budget: Budget, fits: list[Fit], success: Success | None, noisy: bool
) -> tuple[list[Floats], int]:
    """In the last round: where each surface is lowest and highest, and the held-out runs to make at each. No random
    point shows whether those can be trusted."""
    space, each, left = batch.space, budget.replications or (CONFIRMATION_RUNS if noisy else 1), budget.room(batch)
    surfaces = [fit.surface for fit in fits if fit.components is None]
    is_costly = 2 * each * len(surfaces) > min(CONFIRMATION_SHARE * budget.runs, left / 2)
    is_due = budget.validation is None and not (batch.role == Role.CONFIRMATION).any()
    if is_costly or not is_due or (not noisy and space.is_discrete.all()):
        return [], each
    margin = CONFIRMATION_MARGIN * ~(space.is_dependent | space.is_discrete)
    extremes = (rough_lowest_point(surface, sign, success) for surface, sign in product(surfaces, (1.0, -1.0)))
    return [space.from_unit(np.clip(unit, margin, 1 - margin)) for unit in extremes], each


def _round_size(batch: Batch, budget: Budget, target: Target) -> int:
    left, each = budget.room(batch), budget.replications or 1
    growth = GROWTH if target is None else CAREFUL_GROWTH
    size = int(
        min(growth * (budget.runs - left) + FEWEST_POINTS * each, max(LEFT_SHARE * left, LEAST_SHARE * budget.runs))
    )
    size = max(size, budget.width)
    return left if left - size < (REMNANT_SHARE * budget.runs if target is None else each) else max(size, each)


def _residual(fit: Fit, rng: np.random.Generator) -> Residual:
    unit = spread_points(fit.surface.space, PROBES, rng)
    mean, mse = fit.surface.predict(unit)
    return Residual(fit, float(mean.var() + mse.mean()), float(mse.mean()), float(fit.noise(mean, unit).mean()))


def _room_beside_markov(batch: Batch) -> int:
    """How many more scattered points leave a Markov surface in the running."""
    most = most_beside_markov(len(batch.grid), len(batch.space))
    return int(np.clip(most - len(batch.scattered), 0, scattered_capacity(batch)))


def _is_on_grid(batch: Batch, fit: Fit) -> bool:
    return fit.chosen.markov is not None and (fit.chosen.markov_weight > 0.5 or not scattered_capacity(batch))


def _allocation(
    batch: Batch,
    residual: Residual,
    success: Success | None,
    runs: int,
    part: float,
    each: int | None,
    rng: np.random.Generator,
) -> Allocation:
    fit, have, capacity = residual.fit, len(batch.scattered), _room_beside_markov(batch)
    is_finite = each is not None and batch.space.is_discrete.all()  # its places are drawn without repeats
    if fit.chosen.markov is None or not _is_on_grid(batch, fit) or is_finite:
        return Allocation(np.zeros(len(batch.grid), int), [], np.zeros(0, int), runs)
    most = capacity * part
    if each is None:  # replications help a scattered point only while its noise is not far below the model's error
        useful = np.ceil(min(3 * residual.noise / (residual.error + 1e-300), 1e9))
        most = max(most, ((have + capacity) * useful - batch.planned[batch.scattered_points].sum()) * part)
    most = int(min(runs, most))
    least = int(min(LEAST_SCATTERED_SHARE * runs, most, capacity))
    allocation = allocate(batch, fit.chosen.markov, fit.of_one_run, success, runs - least, most - least, each, rng)
    # What no place on the grid wants is still better spent than not.
    return allocation._replace(scattered_runs=runs - int(allocation.more_runs.sum() + allocation.new_runs.sum()))


def _spend_scattered(
    batch: Batch,
    budget: Budget,
    residual: Residual,
    success: Success | None,
    runs: int,
    old: Ints | None,
    noisy: bool,
    rng: np.random.Generator,
) -> None:
    """`old` are the scattered points of earlier rounds, or None where points may not be replicated at will."""
    is_on_grid = _is_on_grid(batch, residual.fit) and old is not None
    capacity = _room_beside_markov(batch) if is_on_grid else scattered_capacity(batch)
    count, each = min(runs, capacity), budget.replications or 1
    if old is not None and count:
        measured = int(np.maximum(batch.planned[old] - 1, 0).sum()) if budget.model.noise is None else ENOUGH_FREEDOM
        limits = (
            runs - min(int(REPEAT_SHARE * runs), max(ENOUGH_FREEDOM - measured, 0)),
            max(FEWEST_NEW, 2 * runs * residual.variance / (residual.noise + 1e-300)),  # or each is nearly all noise
            np.ceil(capacity * runs / max(budget.room(batch), runs)),  # later rounds need their share
        )
        count = int(min(count, *limits))
        each = runs // count
    added = scatter(batch, scattered_points(batch, residual.fit, success, count, each, noisy, rng), each)
    if old is not None and len(points := added if count else old):
        more, extra = divmod(runs - each * count, len(points))
        batch.planned[points] += more + (np.arange(len(points)) < extra)


def target_met(outputs: Sequence[str], targets: Target, fits: list[Fit]) -> bool:
    for output, fit in zip(outputs, fits, strict=True):
        target = targets.get(output) if isinstance(targets, dict) else targets
        points = np.isfinite((fit.cross_validated or fit.held_out).y).sum()
        # A margin of one standard error, since the study stops at the first round that seems good enough.
        if target is not None and not fit.validation.rmse * (1 + (2 * max(points, 1)) ** -0.5) <= target:
            return False
    return bool(targets)
