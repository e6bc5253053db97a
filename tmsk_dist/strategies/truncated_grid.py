"""Ding and Zhang's design: a random truncated sparse grid, with the same replications at every point."""

from typing import TYPE_CHECKING

import numpy as np

from tmsk_dist.checks import Ints
from tmsk_dist.strategies.strategy import Strategy

if TYPE_CHECKING:
    from tmsk_dist.inputs.space import Space
    from tmsk_dist.observations.batch import Batch, State
    from tmsk_dist.observations.observations import Observations
    from tmsk_dist.strategies.budget import Budget

PAPERS_REPLICATIONS = 10
ALLOCATIONS = {"rough": 1 / 3, "smooth": 1 / 5}  # their section 5.3: the power of the budget that gives the points


class TruncatedGrid(Strategy):
    allocation: str | None = None

    def plan(
        self, observations: "Observations", pending: Ints, state: "State", budget: "Budget"
    ) -> "tuple[Batch, State]":
        from tmsk_dist.designs.sampling import spread_points
        from tmsk_dist.designs.sparse_grid import sparse_grid
        from tmsk_dist.observations.batch import Batch
        from tmsk_dist.strategies.budget import hold_out, scatter
        from tmsk_dist.strategies.repeats import breaking

        batch, runs = Batch(observations, pending), budget.runs
        usual = 1 if budget.model.noise is not None else int(np.clip(runs // 20, 1, PAPERS_REPLICATIONS))
        held_out = budget.held_out_runs(each := budget.replications or usual)
        points, per_point = max(1, (runs - held_out) // each), min(each, runs - held_out)
        if self.allocation:
            points = round((runs - held_out) ** ALLOCATIONS[self.allocation])
            per_point = (runs - held_out) // points
        made = np.r_[batch.grid_points[~breaking(batch.grid)], batch.scattered_points]
        batch.top_up(made[batch.on_grid[made] | (batch.planned[made] > 0)], per_point, budget.room(batch))
        hold_out(batch, budget, held_out, each)
        grid = batch.grid.union(sparse_grid(batch.space, points, seed=budget.seed, nodes=batch.grid.placement))
        grid = grid.subset(np.arange(len(grid)) < len(batch.grid) + budget.room(batch) // per_point)
        added = batch.add_grid(grid)
        batch.top_up(added[~breaking(grid)[len(grid) - len(added) :]], per_point, budget.room(batch))
        if batch.space.constraints is not None:  # scattered points take the place of those that break one
            wanted = min(
                points - int(np.count_nonzero(batch.planned[batch.training_points])), budget.room(batch) // per_point
            )
            scatter(batch, spread_points(batch.space, max(wanted, 0), budget.generator()), per_point)
        batch.validation = []
        return batch, state

    def nodes(self, space: "Space") -> str:
        return "dyadic"

    def replicates_all(self, replications: int | None) -> bool:
        return replications != 1
