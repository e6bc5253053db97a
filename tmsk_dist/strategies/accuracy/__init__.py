"""The default strategy: the least error of the emulator over all inputs."""

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from tmsk_dist.checks import Ints
from tmsk_dist.errors import InputError
from tmsk_dist.strategies.strategy import Strategy

if TYPE_CHECKING:
    from tmsk_dist.inputs.space import Space
    from tmsk_dist.observations.batch import Batch, State
    from tmsk_dist.observations.observations import Observations
    from tmsk_dist.observations.outputs import Outputs
    from tmsk_dist.strategies.budget import Budget

FEWEST_AT_LAST = 4  # points of the fidelity that is predicted


class Accuracy(Strategy):
    target_rmse: float | dict[str, float] | None = None

    takes_gradients: ClassVar[bool] = True

    def plan(
        self, observations: "Observations", pending: Ints, state: "State", budget: "Budget"
    ) -> "tuple[Batch, State]":
        from tmsk_dist.strategies.accuracy.rounds import plan_accuracy

        return plan_accuracy(observations, pending, state, budget, self.target_rmse)

    def check(self, space: "Space", budget: "Budget") -> None:
        is_short = budget.validation is not None and budget.validation < 2 * (budget.replications or 1)
        if self.target_rmse is not None and is_short:
            raise InputError(f"target_rmse is judged on held-out points; raise validation from {budget.validation}.")

    def needed_outputs(self, outputs: "Outputs", key: str) -> list[str]:
        outputs.check_keys(self.target_rmse, "budget.target_rmse")
        return []


class Fidelities(Accuracy):
    """The same aim, where the simulator has cheaper levels too. The budget is then a total cost."""

    costs: dict[Any, float]  # by depth, so the level that is predicted comes first

    takes_fidelities: ClassVar[bool] = True

    def plan(
        self, observations: "Observations", pending: Ints, state: "State", budget: "Budget"
    ) -> "tuple[Batch, State]":
        from tmsk_dist.strategies.accuracy.fidelities import plan_fidelities

        return plan_fidelities(observations, pending, budget, np.array([*self.costs.values()]), self.target_rmse), state

    def check(self, space: "Space", budget: "Budget") -> None:
        super().check(space, budget)
        if "fidelity" in space.names:
            raise InputError(
                "With fidelities, the simulator gets the level as fidelity=; rename the input of that name."
            )
        level, cost = next(iter(self.costs.items()))
        if budget.runs < (least := cost * ((budget.validation or 0) + FEWEST_AT_LAST * (budget.replications or 1))):
            raise InputError(
                f"With fidelities, runs is the total cost, and must cover {FEWEST_AT_LAST} points of {level!r} and any "
                f"held-out runs, which is {least:g}; got {budget.runs:,}. Raise it."
            )

    def note(self, observations: "Observations", state: "State") -> str:
        assert observations.depth is not None
        depths, made = observations.depth[observations.point], []
        for depth, level in reversed(list(enumerate(self.costs))):
            has_failed = observations.has_failed[depths == depth]
            made.append(f"{len(has_failed):,} {level}" + f" ({has_failed.sum():,} failed)" * bool(has_failed.any()))
        return f"The runs by fidelity are {', '.join(made)}. Every figure and answer is of {next(iter(self.costs))}."
