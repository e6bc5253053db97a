"""The strategy of [reliability]: the probability of an event, from runs on its boundary."""

from typing import TYPE_CHECKING, ClassVar

from tmsk_dist.checks import Ints
from tmsk_dist.strategies.strategy import Strategy
from tmsk_dist.variables import INPUTS, Result, Variable

if TYPE_CHECKING:
    from collections.abc import Mapping

    from tmsk_dist.checks import Floats
    from tmsk_dist.inputs.space import Space
    from tmsk_dist.observations.batch import Batch, State
    from tmsk_dist.observations.observations import Observations
    from tmsk_dist.observations.outputs import Outputs
    from tmsk_dist.strategies.budget import Budget

CROWDED = (
    "The runs gather at the event's boundary, as they should, so the emulator's error elsewhere is not what its "
    "validation shows."
)
ANSWER = {
    **INPUTS,
    "probability": Variable((), "float64", "of the event"),
    "lower": Variable((), "float64", "the lower end of its 95% interval"),
    "upper": Variable((), "float64", "the upper end of its 95% interval"),
    "x": Variable(("input",), "float64", "the likeliest point of the event"),
    "importance": Variable(("input",), "float64", "each input's share in bringing the event about"),
}


class Reliability(Strategy):
    event: str
    noise: bool = True

    table: ClassVar[str] = "reliability"
    group: ClassVar[str] = "reliability"
    state_group: ClassVar[str] = "estimates"
    needs_tails: ClassVar[bool] = True
    takes_gradients: ClassVar[bool] = True
    is_costly: ClassVar[bool] = True
    variables: ClassVar[dict[str, Variable]] = {
        **ANSWER,
        "course": Variable(("round", "figure"), "float64", "before each round: the runs so far, and the estimate"),
    }
    no_result: ClassVar[str] = (
        "The reliability study has no probability, since too few runs give what the event compares; raise the "
        "budget, or fix the simulator."
    )

    def plan(
        self, observations: "Observations", pending: Ints, state: "State", budget: "Budget"
    ) -> "tuple[Batch, State]":
        from tmsk_dist.strategies.reliability.study import Assessing

        return Assessing(self.event, self.noise, observations, state, budget).next_round(pending)

    def result(self, observations: "Observations", state: "State", budget: "Budget") -> Result | None:
        from tmsk_dist.strategies.reliability.study import Assessing

        return Assessing(self.event, self.noise, observations, state, budget).answer()

    def note(self, observations: "Observations", state: "State") -> str:
        return CROWDED if state and not len(observations.validation_points) else ""

    def check(self, space: "Space", budget: "Budget") -> None:
        from tmsk_dist.analysis.prior import Prior
        from tmsk_dist.analysis.reliability.event import Event

        Prior(space).require_free("A study of reliability")
        Event.read(self.event, space.names)

    def check_result(self, space: "Space", outputs: "Outputs", results: "Mapping[str, Floats]") -> None:
        from tmsk_dist.analysis.reliability.event import Event

        Event.read(self.event, [*outputs, *space.names]).check(outputs, space)
