"""What a study may spend, and on what."""

from dataclasses import dataclass, field

import numpy as np

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.errors import InputError
from tmsk_dist.experiment.experiment import Experiment
from tmsk_dist.fitting.preparation import ModelSettings
from tmsk_dist.planning.search.objective import Objective

HELD_OUT_SHARE = 0.05
FEWEST_HELD_OUT = 10  # points, where that is no more than a fifth of the budget
MOST_HELD_OUT = 200
MOST_HELD_OUT_REPLICATIONS = 50
SCATTERED_VALUES = 2.5e8  # points times inputs: 2 GB for each copy of the coordinates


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
    objective: Objective | None = None
    width: int = 0  # the fewest runs of a round

    def __post_init__(self) -> None:
        if self.runs and self.runs - (self.validation or 0) < (self.replications or 1):
            raise InputError(
                f"The budget must cover the held-out runs and one point, {self.validation or 0} + "
                f"{self.replications or 1} runs; got runs = {self.runs}. Raise it, or lower validation or replications."
            )
        if (
            self.target_rmse is not None
            and self.validation is not None
            and self.validation < 2 * (self.replications or 1)
        ):
            raise InputError(f"target_rmse is judged on held-out points; raise validation from {self.validation}.")

    @property
    def most_points(self) -> int:
        return self.runs // (self.replications or 10)

    @property
    def most_held_out(self) -> int:
        return MOST_HELD_OUT if self.validation is None else self.validation

    def held_out_runs(self, each: int, may_repeat: bool = False) -> int:
        """`each` replications to a point, or more where they `may_repeat`."""
        if self.validation is not None:
            return self.validation
        points = self.runs // each
        wanted = min(max(round(HELD_OUT_SHARE * points), FEWEST_HELD_OUT), points // 5)
        return each * min(wanted, MOST_HELD_OUT * (MOST_HELD_OUT_REPLICATIONS if may_repeat else 1))


def room(experiment: Experiment, plan: Plan) -> int:
    return plan.runs - int(experiment.planned.sum())


def top_up(experiment: Experiment, points: Ints, replications: int, most: int) -> None:
    """Raise points to this many replications, in order, with `most` runs at most."""
    short = np.maximum(replications - experiment.planned[points], 0)
    experiment.planned[points] += np.clip(most - (np.cumsum(short) - short), 0, short)


def scattered_capacity(experiment: Experiment) -> int:
    """How many more scattered points memory allows."""
    return max(0, int(SCATTERED_VALUES / len(experiment.space)) - len(experiment.scattered))


def scatter(experiment: Experiment, unit: Floats, replications: int) -> Ints:
    added = experiment.add_scattered(experiment.space.from_unit(unit))
    experiment.planned[added] = replications
    return added


def hold_out(experiment: Experiment, plan: Plan, runs: int, each: int) -> None:
    """Raise the held-out points to `runs` runs in all."""
    more = min(runs - int(experiment.planned[experiment.held_out_points].sum()), room(experiment, plan))
    if more > 0:
        short = int(np.maximum(each - experiment.planned[experiment.drawn_points], 0).sum())
        experiment.add_held_out(max(0, -(-(more - short) // each)), plan.seed)
        top_up(experiment, experiment.drawn_points, each, more)
