"""Where the emulator is lowest or highest."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Literal, get_args

from pydantic import Field

from tmsk_dist.checks import Floats, Goal, suggestion
from tmsk_dist.errors import InputError
from tmsk_dist.questions.question import Question
from tmsk_dist.tables.section import Value
from tmsk_dist.terms import spelt
from tmsk_dist.variables import BEST_POINT, Variable

if TYPE_CHECKING:
    import xarray as xr

    from tmsk_dist.inputs.space import Space
    from tmsk_dist.observations.outputs import Outputs

Among = Literal["box", "design", "surface"]
CURVE_HAS_NO_BEST = (
    "A best point is of a number, but {!r} is a curve, such as a time series; return its peak or its sum as an "
    "output too."
)


class Best(Question):
    """Find the emulator's best point. The CSV has its inputs, its prediction and its MSE."""

    goal: Goal
    output: str | None = Field(None, description="Which output, where there are several.")
    fixed: dict[str, Value] = Field({}, description="Hold an input at this value.")
    among: Among = Field(
        "box",
        description="box: as far as the runs support it; design: among the runs; surface: wherever the emulator says.",
    )
    subject_to: list[str] = Field([], description='A limit on outputs, as "wait <= 3" or "P(wait > 10) <= 0.05".')
    uncertain: list[str] = Field(
        [], description="An input that you cannot choose; the result is averaged over its distribution."
    )

    table: ClassVar[str] = "best"
    is_named: ClassVar[bool] = True
    group: ClassVar[str] = "best"
    verb: ClassVar[str] = "best"
    later_fields: ClassVar[tuple[str, ...]] = ("subject_to", "uncertain")
    variables: ClassVar[dict[str, Variable]] = BEST_POINT

    def answer(self, model: Any, seed: int) -> "xr.Dataset":
        return model.best(**dict(self), seed=seed)

    def stored_answer(self, model: Any, seed: int) -> "xr.Dataset":
        best = self.answer(model, seed).assign_attrs(goal=self.goal, of=self.output or model.outputs[0])
        return best.assign({"success": best["success"].broadcast_like(best["output"])} if "success" in best else {})

    def check(self, space: "Space", key: str) -> None:
        from tmsk_dist.analysis.optimum.limits import check_chances
        from tmsk_dist.inputs.held import uncertain_places

        held = held_inputs(space, self.goal, self.fixed, self.among, f"{key}.fixed")
        uncertain_places(space, self.uncertain, held, f"{key}.uncertain")
        check_chances(self.subject_to, space)

    def needed_outputs(self, outputs: "Outputs", key: str) -> list[str]:
        if self.output is None and len(outputs) > 1:
            raise InputError(f"{key}.output is missing; {suggestion('', outputs)}")
        outputs.check_keys({} if self.output is None else {self.output: None}, key)
        if (name := self.output or outputs[0]) in outputs.axes:
            raise InputError(CURVE_HAS_NO_BEST.format(name))
        if not self.subject_to:
            return [name]
        from tmsk_dist.analysis.optimum.limits import read_limits

        return [name, *(one for limit in read_limits(self.subject_to, outputs, None) for one in limit.outputs(outputs))]


def held_inputs(space: "Space", goal: str, fixed: Mapping[str, Any], among: str, what: str = "fixed") -> Floats:
    """The fixed inputs' values, with NaN for the free ones."""
    from tmsk_dist.inputs.held import feasible_held_values

    for key, value, valid in (("goal", goal, get_args(Goal)), ("among", among, get_args(Among))):
        if value not in valid:
            options = " or ".join(map(repr, valid))
            raise InputError(f"{spelt(key)} must be {options}; got {value!r}; {suggestion(value, valid)}")
    if among == "design" and fixed:
        raise InputError(
            f'{what} cannot go with {spelt("among", "among =")} "design", whose points have values of their own; '
            "remove one."
        )
    return feasible_held_values(space, fixed, what)
