"""What a study may spend, and on what."""

from dataclasses import dataclass, field

import numpy as np

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.emulators.fitting.preparation import FitSettings
from tmsk_dist.emulators.fitting.runner import Runner, in_turn
from tmsk_dist.errors import InputError
from tmsk_dist.observations.batch import Batch

ROUND_STREAM = 2
HELD_OUT_SHARE = 0.05
FEWEST_HELD_OUT = 10  # points, where that is no more than a fifth of the budget
MOST_HELD_OUT = 200
MOST_HELD_OUT_REPLICATIONS = 50
SCATTERED_VALUES = 2.5e8  # points times inputs: 2 GB for each copy of the coordinates


@dataclass(frozen=True)
class Budget:
    """The runs that a strategy may ask for, and the means that it has to plan them."""

    runs: int
    seed: int = 0
    replications: int | None = None
    validation: int | None = None
    width: int = 0  # the fewest runs of a round
    model: FitSettings = field(default_factory=FitSettings)
    rounds: int = 0  # so far
    holds_out: bool = True  # unasked; otherwise cross-validation serves
    has_gradients: bool = False  # with each run
    run: Runner = in_turn  # hands out the fits

    def __post_init__(self) -> None:
        if self.runs and self.runs - (self.validation or 0) < (self.replications or 1):
            raise InputError(
                f"The budget must cover the held-out runs and one point, {self.validation or 0} + "
                f"{self.replications or 1} runs; got runs = {self.runs}. Raise it, or lower validation or replications."
            )

    def room(self, batch: Batch) -> int:
        return self.runs - int(batch.planned.sum())

    def generator(self) -> np.random.Generator:
        """The random numbers of this round."""
        return np.random.default_rng([self.seed, ROUND_STREAM, self.rounds])

    @property
    def most_points(self) -> int:
        return self.runs // (self.replications or 10)

    @property
    def most_held_out(self) -> int:
        return MOST_HELD_OUT if self.validation is None else self.validation

    def held_out_runs(self, each: int, may_repeat: bool = False) -> int:
        """How many runs to hold out, with `each` replications to a point, or more where they `may_repeat`."""
        if self.validation is not None or not self.holds_out:
            return self.validation or 0
        points = self.runs // each
        wanted = min(max(round(HELD_OUT_SHARE * points), FEWEST_HELD_OUT), points // 5)
        return each * min(wanted, MOST_HELD_OUT * (MOST_HELD_OUT_REPLICATIONS if may_repeat else 1))


def scattered_capacity(batch: Batch) -> int:
    """How many more scattered points memory allows."""
    return max(0, int(SCATTERED_VALUES / len(batch.space)) - len(batch.scattered))


def scatter(batch: Batch, unit: Floats, replications: int) -> Ints:
    return batch.add(batch.space.from_unit(unit), replications)


def hold_out(batch: Batch, budget: Budget, runs: int, each: int) -> None:
    """Raise the held-out points to `runs` runs in all."""
    more = min(runs - int(batch.planned[batch.held_out_points].sum()), budget.room(batch))
    if more > 0:
        short = int(np.maximum(each - batch.planned[batch.validation_points], 0).sum())
        batch.add_validation(max(0, -(-(more - short) // each)), budget.seed)
        batch.top_up(batch.validation_points, each, more)
