"""Decides the next round of runs."""

from dataclasses import dataclass, field

import numpy as np

from tmsk_dist.analysis.experiment import Experiment
from tmsk_dist.analysis.fitting import ModelSettings
from tmsk_dist.errors import InputError
from tmsk_dist.grid.sparse_grid import sparse_grid

DEFAULT_REPLICATIONS = 10  # the paper's
HELD_OUT_SHARE = 0.05
MOST_HELD_OUT = 100  # points, by default
# Section 5.3: the exponent of the budget that gives the number of points.
ALLOCATIONS = {"rough": 1 / 3, "smooth": 1 / 5}


@dataclass(frozen=True)
class Plan:
    runs: int
    seed: int = 0
    strategy: str = "auto"
    replications: int | None = None
    validation: int | None = None
    allocation: str | None = None
    target_rmse: float | dict[str, float] | None = None
    model: ModelSettings = field(default_factory=ModelSettings)

    def __post_init__(self) -> None:
        if self.runs - (self.validation or 0) < (self.replications or 1):
            raise InputError(
                f"The budget must cover the held-out runs and one point, {self.validation or 0} + "
                f"{self.replications or 1} runs; got runs = {self.runs}. Raise it, or lower validation or replications."
            )

    @property
    def most_points(self) -> int:
        return self.runs // (self.replications or DEFAULT_REPLICATIONS)

    @property
    def most_held_out(self) -> int:
        return MOST_HELD_OUT if self.validation is None else self.validation


def default_placement(plan: Plan) -> str:
    return "wide" if plan.strategy == "auto" else "dyadic"


def plan_round(experiment: Experiment, plan: Plan) -> bool:
    """Add the next round to the experiment, if there is one. Every earlier round has been run."""
    before = int(experiment.planned.sum())
    if before >= plan.runs:
        return False
    _plan_random(experiment, plan)
    grew = int(experiment.planned.sum()) > before
    experiment.rounds += grew
    return grew


def _plan_random(experiment: Experiment, plan: Plan) -> None:
    """The paper's design: a random truncated grid, with the same replications at every point."""
    each = plan.replications or (
        1 if plan.model.noise is not None else max(1, min(DEFAULT_REPLICATIONS, plan.runs // 20))
    )
    held_out = plan.validation
    if held_out is None:
        held_out = each * min(MOST_HELD_OUT, int(HELD_OUT_SHARE * plan.runs / each + 0.5))
        held_out = min(held_out, plan.runs - each)
    points = (plan.runs - held_out) // each
    if plan.allocation:
        points = max(1, round((plan.runs - held_out) ** ALLOCATIONS[plan.allocation]))
    grid = sparse_grid(experiment.space, points, seed=plan.seed, nodes=experiment.grid.placement)
    room = plan.runs - int(experiment.planned.sum())
    per_point = (plan.runs - held_out) // points if plan.allocation else each
    room -= _top_up(experiment, experiment.grid_points, per_point, room)
    wanted = -(-held_out // each) - len(experiment.held_out)
    experiment.add_held_out(max(0, min(wanted, -(-room // each))), plan.seed)
    held = experiment.held_out_points
    room -= _top_up(experiment, held, each, min(room, held_out - int(experiment.planned[held].sum())))
    grown = experiment.grid.union(grid)
    grown = grown.subset(np.arange(len(grown)) < len(experiment.grid) + room // per_point)
    _top_up(experiment, experiment.add_grid(grown), per_point, room)


def _top_up(experiment: Experiment, points: np.ndarray, replications: int, room: int) -> int:
    """Raise points to this many replications, in order, while there is room. Returns the runs added."""
    short = np.maximum(replications - experiment.planned[points], 0)
    added = np.clip(room - (np.cumsum(short) - short), 0, short)
    experiment.planned[points] += added
    return int(added.sum())
