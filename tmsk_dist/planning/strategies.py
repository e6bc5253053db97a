"""Decides the next round of runs, from the plan and the runs so far and nothing else."""

from typing import NamedTuple

import numpy as np

from tmsk_dist.experiment.experiment import SCATTER_STREAM, Experiment, Tail
from tmsk_dist.fitting.runner import Runner, in_turn
from tmsk_dist.fitting.validation import Validation
from tmsk_dist.grid.sampling import spread_points
from tmsk_dist.grid.space import Space
from tmsk_dist.grid.sparse_grid import sparse_grid
from tmsk_dist.planning.adaptive import plan_adaptive
from tmsk_dist.planning.budget import Plan, hold_out, room, scatter, top_up
from tmsk_dist.planning.repeats import breaking
from tmsk_dist.planning.search.descent import plan_search

__all__ = ["Plan", "default_placement", "plan_round"]

# Of a round's new points; the rest are all in its tail. More tell a plan little, and hundreds of slots need a tail that
# outlasts both the slowest awaited run and the plan.
MOST_AWAITED = 9000
PAPERS_REPLICATIONS = 10
# The paper's section 5.3: the power of the budget that gives the number of points.
ALLOCATIONS = {"rough": 1 / 3, "smooth": 1 / 5}


def default_placement(plan: Plan, space: Space | None = None) -> str:
    """A wide node would lie far out in a distribution's tail."""
    return "wide" if plan.strategy == "auto" and not (space and space.distributions) else "dyadic"


class Round(NamedTuple):
    has_changed: bool
    seen: int  # the runs that it was planned from
    so_far: list[Validation]  # of each output, where a fit planned it

    def __bool__(self) -> bool:
        return self.has_changed


def plan_round(experiment: Experiment, plan: Plan, run: Runner = in_turn) -> Round:
    """Add the next round to the experiment, if there is one. Every planned run outside the tail has been made.

    Where there is none, a tail is only given up: the next call then sees its runs, and has the last word.
    """
    draft, before, so_far = experiment.draft(), room(experiment, plan), []
    if before > 0 and plan.objective is not None:
        plan_search(draft, plan)
    elif before > 0 and plan.strategy == "auto":
        so_far = plan_adaptive(draft, plan, run)
    elif before > 0:
        _plan_random(draft, plan)
    grew, had_tail = room(draft, plan) < before, experiment.tail is not None
    draft.tail = _tail(experiment, draft, plan) if grew else None
    draft.rounds += grew
    experiment.adopt(draft)
    return Round(grew or had_tail, draft.runs.spent(), so_far)


def _tail(before: Experiment, after: Experiment, plan: Plan) -> Tail | None:
    """None for the last round, and in a search, each of whose steps needs all of the one before."""
    if plan.objective is not None or plan.strategy != "auto" or room(after, plan) <= 0:
        return None
    is_screening = not before.planned.any()  # then a grid point is all that is known of its input
    first, end = len(before.on_grid) + is_screening * (len(after.grid) - len(before.grid)), len(after.on_grid)
    if plan.target_rmse is not None:  # it stops sooner the more it sees
        return Tail(first, end, end, False)
    return Tail(first, min(first + MOST_AWAITED, end), end, len(after.held_out) > len(before.held_out) == 0)


def _plan_random(experiment: Experiment, plan: Plan) -> None:
    """The paper's design: a random truncated grid, with the same replications at every point."""
    each = plan.replications or (
        1 if plan.model.noise is not None else int(np.clip(plan.runs // 20, 1, PAPERS_REPLICATIONS))
    )
    held_out = plan.held_out_runs(each)
    points, per_point = max(1, (plan.runs - held_out) // each), min(each, plan.runs - held_out)
    if plan.allocation:
        points = round((plan.runs - held_out) ** ALLOCATIONS[plan.allocation])
        per_point = (plan.runs - held_out) // points
    made = np.r_[experiment.grid_points[~breaking(experiment.grid)], experiment.scattered_points]
    top_up(
        experiment, made[experiment.on_grid[made] | (experiment.planned[made] > 0)], per_point, room(experiment, plan)
    )
    hold_out(experiment, plan, held_out, each)
    grid = experiment.grid.union(sparse_grid(experiment.space, points, seed=plan.seed, nodes=experiment.grid.placement))
    grid = grid.subset(np.arange(len(grid)) < len(experiment.grid) + room(experiment, plan) // per_point)
    added = experiment.add_grid(grid)
    top_up(experiment, added[~breaking(grid)[len(grid) - len(added) :]], per_point, room(experiment, plan))
    if experiment.space.constraints is not None:  # scattered points take the place of those that break one
        wanted = min(
            points - int(np.count_nonzero(experiment.planned[: len(experiment.on_grid)])),
            room(experiment, plan) // per_point,
        )
        rng = np.random.default_rng([plan.seed, SCATTER_STREAM, experiment.rounds])
        scatter(experiment, spread_points(experiment.space, max(wanted, 0), rng), per_point)
