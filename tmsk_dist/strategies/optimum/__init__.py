"""The strategy of [optimize]: the point where one output's mean is lowest or highest."""

from typing import TYPE_CHECKING, ClassVar, Literal

from tmsk_dist.checks import Ints
from tmsk_dist.strategies.strategy import Strategy
from tmsk_dist.tables.section import Value
from tmsk_dist.variables import BEST_POINT, Result, Variable

if TYPE_CHECKING:
    from tmsk_dist.inputs.space import Space
    from tmsk_dist.observations.batch import Batch, State
    from tmsk_dist.observations.observations import Observations
    from tmsk_dist.observations.outputs import Outputs
    from tmsk_dist.strategies.budget import Budget
    from tmsk_dist.strategies.optimum.objective import Objective

CROWDED = "The runs gather at the optimum, so the surface's error elsewhere is larger than its validation shows."


class Optimum(Strategy):
    goal: Literal["min", "max"] = "min"
    output: str | None = None
    subject_to: list[str] = []
    fixed: dict[str, Value] = {}

    table: ClassVar[str] = "optimize"
    state_group: ClassVar[str] = "search"
    group: ClassVar[str] = "best/optimum"
    variables: ClassVar[dict[str, Variable]] = BEST_POINT | {
        "progress": Variable(
            ("round", "figure"), "float64", "runs spent, first point, confirming point, estimate, error"
        ),
        "state": Variable(("round", "entry"), "float64", "centre on the unit cube, radii, and the local models"),
    }
    no_result: ClassVar[str] = (
        "[optimize] has no answer, since it needs more runs to find and confirm one; raise budget.runs if it is spent, "
        "and make them with a [simulator] or `tmsk ask`. `tmsk best` answers from the runs so far."
    )

    def plan(
        self, observations: "Observations", pending: Ints, state: "State", budget: "Budget"
    ) -> "tuple[Batch, State]":
        from tmsk_dist.strategies.optimum.descent import Descent

        return Descent(self._objective(observations.space), observations, pending, state, budget).next_round()

    def result(self, observations: "Observations", state: "State", budget: "Budget") -> Result | None:
        from tmsk_dist.strategies.optimum.answer import confirmed_optimum

        return confirmed_optimum(self._objective(observations.space), observations, state, budget)

    def note(self, observations: "Observations", state: "State") -> str:
        return CROWDED if state and not len(observations.validation_points) else ""

    def check(self, space: "Space", budget: "Budget") -> None:
        self._objective(space)

    def needed_outputs(self, outputs: "Outputs", key: str) -> list[str]:
        self._objective(None).check(outputs, outputs.axes)
        return self._objective(None).needed(outputs)

    def shares_random_numbers(self) -> bool:
        return True

    def replicates_all(self, replications: int | None) -> bool:
        return False

    def _objective(self, space: "Space | None") -> "Objective":
        from tmsk_dist.inputs.held import feasible_held_values
        from tmsk_dist.strategies.optimum.objective import Objective

        held = None if space is None else feasible_held_values(space, self.fixed, "optimize.fixed")
        return Objective(1.0 if self.goal == "min" else -1.0, self.output, tuple(self.subject_to), held)
