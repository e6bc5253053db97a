"""The rounds of `strategy = "auto"`: screen the inputs, measure the noise, then go where the error is."""

import numpy as np

from tmsk_dist.analysis.allocation import allocate
from tmsk_dist.analysis.experiment import SCATTER_STREAM, Experiment
from tmsk_dist.analysis.fitting import Fit, fit_output, output_noise
from tmsk_dist.analysis.noise import ENOUGH_FREEDOM
from tmsk_dist.analysis.plan import MOST_HELD_OUT, Plan, hold_out, room, top_up
from tmsk_dist.analysis.runs import Statistics
from tmsk_dist.analysis.scatter import MOST_CHOSEN, hypercube, most_telling
from tmsk_dist.analysis.validation import validate
from tmsk_dist.checks import Floats, Ints
from tmsk_dist.kriging.dense import DenseSurface

MOST_SCATTERED = 3000
MOST_SCATTERED_VALUES = 1.5e7  # points times inputs
PILOT_SHARE = 0.1
MOST_PILOT = 150
LEAST_SCATTERED_SHARE = 0.15  # of a round: without them, a model that is wrong would never find out
REPEAT_SHARE = 0.1  # of scattered runs, until the noise is well known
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
        _refine(experiment, plan, statistics, bool(noisy), rng)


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
    pilot = min(int(np.clip(PILOT_SHARE * points, 20, MOST_PILOT)), left - repeats, _capacity(experiment))
    added = _scatter(experiment, hypercube(max(pilot, 0), d, rng), each)
    # Three repeats show whether there is noise. The centre alone would not: noise may vanish just there.
    top_up(experiment, np.r_[0, added[:2]], 2, repeats)


def _is_noisy(experiment: Experiment, plan: Plan, statistics: Statistics) -> bool | None:
    """None while the repeats so far could have been equal by chance."""
    noises = [output_noise(experiment, statistics, plan.model, k) for k in range(len(experiment.runs.outputs))]
    if any(np.isfinite(noise.doubt) and not noise.is_zero for noise in noises):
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


def _refine(experiment: Experiment, plan: Plan, statistics: Statistics, noisy: bool, rng: np.random.Generator) -> None:
    each, left = plan.replications or 1, room(experiment, plan)
    if left < each:
        return
    fits = [fit_output(experiment, statistics, plan.model, k, quick=True) for k in range(len(experiment.runs.outputs))]
    if _target_met(experiment, plan, fits):
        return
    # Rounds grow while little is known, and shrink towards the end, when their choices are best informed.
    spent = plan.runs - left
    size = min(left, (1.5 if plan.target_rmse is None else 0.6) * spent + 10 * each, max(0.55 * left, 0.2 * plan.runs))
    size = (left if left - size < 0.08 * plan.runs and plan.target_rmse is None else max(int(size), each)) // each
    reference = hypercube(50, len(experiment.space), rng)
    need = np.array(
        [
            mse.mean() / (mean.var() + mse.mean() + 1e-300)
            for mean, mse in (fit.surface.predict(reference) for fit in fits)
        ]
    )
    shares = np.diff(np.r_[0, np.rint(np.cumsum(need + 1e-9) / (need + 1e-9).sum() * size)]).astype(int)
    may_repeat = noisy and plan.replications is None
    capacity = _capacity(experiment)
    wishes = []
    for fit, share in zip(fits, shares.tolist(), strict=True):
        # Past the model's capacity a scattered run can only be a replication.
        most = share if may_repeat and len(experiment.scattered) else min(share, capacity * share // size)
        least = min(
            int(LEAST_SCATTERED_SHARE * share),
            most,
            max(0, _scattered_enough(experiment, fit) - len(experiment.scattered)) * share // size,
        )
        wish = (
            allocate(experiment, fit, share - least, most - least, None if may_repeat else each, rng) if share else None
        )
        wishes.append((fit, wish, least))
    present = experiment.grid_points
    for fit, wish, least in wishes:
        if wish is None:
            continue
        experiment.planned[present] += wish.more_runs * each
        experiment.add_grid(experiment.grid.with_points(wish.new_points))
        wanted = experiment.grid_points[experiment.grid.find(wish.new_points)]
        experiment.planned[wanted] = experiment.planned[wanted] + wish.new_runs if may_repeat else each
        _spend_scattered(experiment, plan, fit, wish.scattered_runs + least, may_repeat, rng)


def _spend_scattered(
    experiment: Experiment, plan: Plan, fit: Fit, runs: int, may_repeat: bool, rng: np.random.Generator
) -> None:
    if not runs:
        return
    d, old = len(experiment.space), experiment.scattered_points
    old = old[old < len(fit.observed) - len(experiment.held_out)]
    noise = float(fit.of_one_run[old].mean()) if len(old) else 0.0
    count = min(runs, _capacity(experiment))
    if may_repeat:
        # Leave later rounds their share of the capacity, and do not make points that are nearly all noise.
        mean, mse = fit.surface.predict(hypercube(50, d, rng))
        useful = max(MOST_PILOT, int(runs * 2 * (mean.var() + mse.mean()) / (noise + 1e-300)) if noise else runs)
        repeats = int(experiment.planned[old].sum()) - len(old)
        wanted = 0 if plan.model.noise is not None else min(int(REPEAT_SHARE * runs), max(ENOUGH_FREEDOM - repeats, 0))
        count = min(count, useful, runs - wanted, -(-_capacity(experiment) * runs // max(room(experiment, plan), runs)))
    each = runs // count if may_repeat and count else plan.replications or 1
    chosen = min(MOST_CHOSEN, 3 * count // 4) if isinstance(fit.surface, DenseSurface) else 0
    pool = hypercube(min(4 * chosen + 200, 900), d, rng) if chosen else np.empty((0, d))
    telling = (
        pool[most_telling(fit.surface, pool, np.full(len(pool), noise / each), chosen, rng, False)] if chosen else pool
    )
    added = _scatter(experiment, np.vstack([hypercube(count - chosen, d, rng), telling]), each)
    if may_repeat:
        spread_over = added if len(added) else old[fit.observed[old]]
        rest = runs - each * len(added)
        if len(spread_over):
            experiment.planned[spread_over] += rest // len(spread_over) + (
                np.arange(len(spread_over)) < rest % len(spread_over)
            )


def _scatter(experiment: Experiment, unit: Floats, replications: int) -> Ints:
    added = experiment.add_scattered(experiment.space.from_unit(unit))
    experiment.planned[added] = replications
    return added


def _capacity(experiment: Experiment) -> int:
    return max(0, min(MOST_SCATTERED, int(MOST_SCATTERED_VALUES / len(experiment.space))) - len(experiment.scattered))


def _scattered_enough(experiment: Experiment, fit: Fit) -> int:
    """How many it takes to judge a model. They are dear with many inputs, for the fit and often for the simulator."""
    return 500 if len(experiment.space) <= 2000 else MOST_PILOT


def _target_met(experiment: Experiment, plan: Plan, fits: list[Fit]) -> bool:
    targets = (
        plan.target_rmse
        if isinstance(plan.target_rmse, dict)
        else dict.fromkeys(experiment.runs.outputs, plan.target_rmse)
    )
    for output, fit in zip(experiment.runs.outputs, fits, strict=True):
        if (target := targets.get(output)) is not None:
            found = validate(fit.held_out, *fit.surface.predict(fit.held_out.unit), was_calibrated=False)
            # A margin of one standard error, since the study stops at the first round that seems good enough.
            if not found.rmse * (1 + (2 * max(len(fit.held_out.y), 1)) ** -0.5) <= target:
                return False
    return plan.target_rmse is not None
