"""The rounds of a study with several fidelities. Each level gets runs by its share in the last one's error."""

import numpy as np

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.emulators.fitting.fit import fit_observations
from tmsk_dist.emulators.fitting.outputs import Fit
from tmsk_dist.emulators.likelihood import FEWEST_TYPICAL
from tmsk_dist.observations.batch import Batch
from tmsk_dist.observations.observations import Observations
from tmsk_dist.strategies.accuracy.refinement import Target, target_met
from tmsk_dist.strategies.accuracy.scattering import scattered_points
from tmsk_dist.strategies.budget import Budget
from tmsk_dist.strategies.noise_check import FEWEST_REPEATS
from tmsk_dist.strategies.repeats import fresh_points

FIRST_SHARE, FEWEST_FIRST = 0.3, 8  # of the budget, and points, at the last level in the first round
TRIAL_SHARE, TRIAL_POINTS = 0.06, 5  # the most that all cheaper levels get then; and for each point of the level above
ROUND_SHARE = 0.24  # of the budget, in each later round
GROWTH, MOST_CHEAP = 2.0, 5000  # a cheaper level's new points, over those that it has; and its points in all
DECAY = 2.0  # a level's own squared error is taken to fall with this power of its points
STEPS = 200  # in which a round is shared out
ROUNDING = 1e-9


def plan_fidelities(observations: Observations, pending: Ints, budget: Budget, costs: Floats, target: Target) -> Batch:
    """`costs` are by depth. A cheaper level that helps is run at each point of the dearer ones too."""
    batch, rng, each = Batch(observations, pending), budget.generator(), budget.replications or 1
    if budget.validation and not len(batch.held_out):
        batch.top_up(batch.add_validation(-(-budget.validation // each), budget.seed), each, budget.validation)
    left, prices = budget.runs - float(batch.planned @ costs[batch.depth]) + ROUNDING, each * costs
    means = observations.at_depth().statistics.mean
    if left < prices.min():
        return batch
    if not means.size or (np.isfinite(means).sum(axis=0) < FEWEST_FIRST // 2).any():
        counts, fits = _trial(budget.runs, left, prices), list[Fit]()
        repeats = FEWEST_REPEATS * (each == 1 and budget.model.noise is None and counts[0] >= FEWEST_FIRST)
        unit = fresh_points(batch, max(counts[0] - repeats, 0), rng, is_even=True)
    elif (
        len(untried := np.setdiff1d(np.arange(len(costs)), batch.depth))
        and FEWEST_FIRST * prices[untried].sum() < left / 2
    ):
        _try_late(batch, untried, min(TRIAL_SHARE * budget.runs, left / 2) / len(untried) / prices, each, rng)
        return batch
    else:
        _, findings, fits = fit_observations(observations, budget.model, budget.run, quick=True)
        batch.validation, repeats = [fit.validation for fit in fits], 0
        if target_met(observations.outputs, target, fits):
            return batch
        size = max(ROUND_SHARE * budget.runs, budget.width * prices[0] / each, prices[0])
        have = np.bincount(batch.depth[batch.scattered_points], minlength=len(costs))
        counts = _shared_out(_shares(fits, len(costs)), have, prices, left if left < 1.5 * size else size)
        worst = fits[int(np.argmax(_needs(fits)))]
        unit = scattered_points(batch, worst, findings.success, counts[0], each, bool(worst.noise.size), rng)
    x = batch.space.from_unit(unit)
    for depth in np.flatnonzero(counts).tolist():
        count = counts[depth] - repeats * (counts[depth] > repeats)
        if depth and count > len(x):
            x = np.vstack([x, batch.space.from_unit(fresh_points(batch, count - len(x), rng))])
        points = batch.add(x[:count], each, depth=depth)
        batch.top_up(points, 2, counts[depth] - count)
    return batch


def _trial(total: float, left: float, prices: Floats) -> Ints:
    """Enough of each level to show whether it helps, and little enough not to matter if it does not."""
    wanted = max(FIRST_SHARE * total / prices[0], FEWEST_FIRST)
    if left < wanted * prices.sum():  # too little to compare the levels
        return np.r_[int(left / prices[0]), np.zeros(len(prices) - 1, int)]
    counts = [int(wanted)]
    for price in prices[1:]:
        spare = (left - prices[: len(counts)] @ counts - counts[0] * prices[len(counts) + 1 :].sum()) / price
        count = np.clip(TRIAL_SHARE * total / (len(prices) - 1) / price, counts[0], TRIAL_POINTS * counts[-1])
        counts.append(int(min(count, spare, MOST_CHEAP)))
    return np.array(counts)


def _try_late(batch: Batch, depths: Ints, affordable: Floats, each: int, rng: np.random.Generator) -> None:
    """Levels that the budget was at first too small to try."""
    x = batch.scattered[batch.depth[batch.scattered_points] == 0]
    for depth in depths.tolist():
        count = int(np.clip(affordable[depth], FEWEST_FIRST, TRIAL_POINTS * max(len(x), FEWEST_FIRST)))
        more = batch.space.from_unit(fresh_points(batch, max(count - len(x), 1), rng))
        batch.add(np.vstack([x, more])[:count], each, depth=depth)


def _needs(fits: list[Fit]) -> Floats:
    """Each output's squared error, over its variance."""
    return np.nan_to_num([1 - fit.validation.r2 for fit in fits], nan=1.0).clip(1e-12, 1.0)


def _shares(fits: list[Fit], levels: int) -> Floats:
    """Of the error, by depth."""
    inherited = _needs(fits) @ [np.r_[fit.chosen.inherited, np.zeros(levels)][: levels - 1] for fit in fits]
    inherited /= _needs(fits).sum()
    return np.r_[max(1 - inherited.sum(), ROUNDING), inherited]


def _shared_out(shares: Floats, have: Ints, prices: Floats, amount: float) -> Ints:
    """Step by step, to the level whose next points lower the error most for their price."""
    counts, have = np.zeros(len(shares), int), np.maximum(have, 1)
    steps = np.maximum(amount / STEPS // prices, 1).astype(int)
    most = np.r_[np.inf, np.minimum(GROWTH * have[1:], MOST_CHEAP - have[1:])]
    counts[0] = np.clip(FEWEST_TYPICAL - have[0], 0, amount // prices[0])  # or it could not be validated
    while True:
        options = counts + np.diag(steps)
        options[0, 1:] = np.where(shares[1:] > 0, np.maximum(options[0, 1:], options[0, 0]), 0)
        if options[0] @ prices > amount:  # the last point may go without its cheaper runs
            options[0, 1:] = counts[1:]
        gains = ((have / (have + counts)) ** DECAY - (have / (have + options)) ** DECAY) @ shares
        is_open = (options @ prices <= amount) & (options.diagonal() <= most) & (shares > 0)
        if not is_open.any():
            return counts
        counts = options[np.argmax(np.where(is_open, gains / ((options - counts) @ prices), -1.0))]
