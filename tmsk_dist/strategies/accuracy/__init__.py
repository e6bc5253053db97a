"""The default strategy: the least error of the emulator over all inputs."""

from typing import TYPE_CHECKING

from tmsk_dist.checks import Ints
from tmsk_dist.errors import InputError
from tmsk_dist.strategies.strategy import Strategy

if TYPE_CHECKING:
    from tmsk_dist.inputs.space import Space
    from tmsk_dist.observations.batch import Batch, State
    from tmsk_dist.observations.observations import Observations
    from tmsk_dist.observations.outputs import Outputs
    from tmsk_dist.strategies.budget import Budget


class Accuracy(Strategy):
    target_rmse: float | dict[str, float] | None = None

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
