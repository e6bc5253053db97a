"""How likely an event is."""

from typing import TYPE_CHECKING, Any, ClassVar

from pydantic import Field

from tmsk_dist.questions.question import Question
from tmsk_dist.strategies.reliability import ANSWER
from tmsk_dist.tables.section import Count
from tmsk_dist.variables import Variable

if TYPE_CHECKING:
    import xarray as xr

    from tmsk_dist.inputs.space import Space


class Probability(Question):
    """Estimate the probability of an event. The CSV has its 95% interval, and the event's likeliest point."""

    event: str = Field(description='Such as "wait > 10 or cost > 2000".')
    at: dict[str, Any] | None = Field(None, description="Hold an input at this value.")
    noise: bool = Field(
        False, description="Include the simulator's noise: ask about one run, and not the mean of many."
    )
    samples: Count | None = Field(None, description="The most predictions to take.")

    table: ClassVar[str] = "probability"
    group: ClassVar[str] = "probability"
    verb: ClassVar[str] = "probability"
    title: ClassVar[str] = "The probability of the event"
    variables: ClassVar[dict[str, Variable]] = ANSWER

    def answer(self, model: Any, seed: int) -> "xr.Dataset":
        return model.probability(**dict(self), seed=seed)

    def check(self, space: "Space", key: str) -> None:
        from tmsk_dist.analysis.reliability.event import Event
        from tmsk_dist.inputs.held import feasible_held_values

        Event.read(self.event, space.names)
        feasible_held_values(space, self.at or {}, f"{key}.at")
