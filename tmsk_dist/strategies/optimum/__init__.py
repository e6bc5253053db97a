"""The strategy of [optimize]: the point where one output's mean is lowest or highest, or the front of several."""

from typing import TYPE_CHECKING, Any, ClassVar, Self, get_args

from pydantic import field_validator, model_validator

from tmsk_dist.checks import Floats, Goal, Ints
from tmsk_dist.errors import InputError
from tmsk_dist.inputs.chances import is_chance
from tmsk_dist.strategies.strategy import Strategy
from tmsk_dist.tables.section import Value
from tmsk_dist.terms import by_caller, spelt
from tmsk_dist.variables import BEST_POINT, Result, Variable

if TYPE_CHECKING:
    from collections.abc import Mapping

    from tmsk_dist.inputs.space import Space
    from tmsk_dist.observations.batch import Batch, State
    from tmsk_dist.observations.observations import Observations
    from tmsk_dist.observations.outputs import Outputs
    from tmsk_dist.strategies.budget import Budget
    from tmsk_dist.strategies.optimum.objective import Objective

CROWDED = (
    "The runs gather at the {}, as they should, so the emulator's error elsewhere is larger than its validation shows."
)
MOST_GOALS = 4  # with more, nearly every point is on the front
FRONT = "best/front"
OF_A_FRONT = {
    name: BEST_POINT[name]._replace(dims=("point", *BEST_POINT[name].dims))
    for name in ("x", "label", "prediction", "mse", "confidence")
}


class Optimum(Strategy):
    goal: Goal | dict[str, Goal] = "min"
    output: str | None = None
    subject_to: list[str] = []
    fixed: dict[str, Value] = {}
    uncertain: list[str] = []

    table: ClassVar[str] = "optimize"
    state_group: ClassVar[str] = "search"
    group: ClassVar[str] = "best/optimum"
    takes_gradients: ClassVar[bool] = True
    later_fields: ClassVar[tuple[str, ...]] = ("uncertain",)
    variables: ClassVar[dict[str, Variable]] = BEST_POINT | {
        "progress": Variable(
            ("round", "figure"), "float64", "runs spent, first and last confirming point, estimate, error"
        ),
        "state": Variable(("round", "entry"), "float64", "centre on the unit cube, radii, and the models' parameters"),
    }
    no_result: ClassVar[str] = (
        "The optimisation has no answer yet, since it needs more runs to find and confirm one, as it also does after "
        "a change of goal or limits; raise the budget of runs if it is spent, and make them with a simulator or by ask "
        "and tell. Meanwhile the emulator can give its best point (model.best, or `tmsk best`)."
    )

    @field_validator("goal", mode="before")
    @classmethod
    def _name_a_wrong_goal(cls, given: Any) -> Any:
        if not isinstance(given, dict) and (not isinstance(given, str) or given not in get_args(Goal)):
            several = by_caller('{"cost": "min", "service": "max"}', '{ cost = "min", service = "max" }')
            raise ValueError(
                f"it should be 'min' or 'max'; got {given!r:.80}. Name the output in {spelt('optimize.output')}, or "
                f"give a goal for each of several, as in {several}."
            )
        for name, goal in given.items() if isinstance(given, dict) else ():
            if goal not in get_args(Goal):
                raise ValueError(f"{name!r} should be 'min' or 'max'; got {goal!r:.80}.")
        return given

    @model_validator(mode="after")
    def _check_goals(self) -> Self:
        if isinstance(self.goal, dict) and not 1 <= len(self.goal) <= MOST_GOALS:
            raise ValueError(
                f"goal takes 1 to {MOST_GOALS} outputs; got {len(self.goal)}. Make any others limits, in subject_to."
            )
        if isinstance(self.goal, dict) and self.output is not None:
            raise ValueError("goal names its outputs already; remove output.")
        return self

    @property
    def goals(self) -> "dict[Any, Goal]":
        return self.goal if isinstance(self.goal, dict) else {self.output: self.goal}

    @property
    def has_front(self) -> bool:
        return len(self.goals) > 1

    @property
    def answer_group(self) -> str:
        return FRONT if self.has_front else self.group

    @property
    def answer_variables(self) -> "Mapping[str, Variable]":
        return self.variables | (OF_A_FRONT if self.has_front else {})

    def plan(
        self, observations: "Observations", pending: Ints, state: "State", budget: "Budget"
    ) -> "tuple[Batch, State]":
        from tmsk_dist.strategies.optimum.rounds import Round

        objective = self.objective(observations.space, observations.outputs)
        return Round(objective, observations, pending, state, budget).planned()

    def result(self, observations: "Observations", state: "State", budget: "Budget") -> Result | None:
        from tmsk_dist.strategies.optimum.answer import optimum_of
        from tmsk_dist.strategies.optimum.front import front_of
        from tmsk_dist.strategies.optimum.search import Search

        objective = self.objective(observations.space, observations.outputs)
        search = Search(objective, observations, state, budget, budget.generator())
        return (front_of if self.has_front else optimum_of)(search) if search.has_results else None

    def note(self, observations: "Observations", state: "State") -> str:
        is_crowded = state and not len(observations.validation_points)
        return CROWDED.format("front" if self.has_front else "optimum") if is_crowded else ""

    def check(self, space: "Space", budget: "Budget") -> None:
        from tmsk_dist.analysis.optimum.limits import check_chances
        from tmsk_dist.observations.outputs import Outputs

        self.objective(space, Outputs())
        check_chances(self.subject_to, space)
        if self.has_front and budget.validation:
            raise InputError("A front is judged by a model of all its runs, and confirms none; remove validation.")

    def check_result(self, space: "Space", outputs: "Outputs", results: "Mapping[str, Floats]") -> None:
        self.objective(space, outputs).needed  # noqa: B018  # reading the limits checks them

    def needed_outputs(self, outputs: "Outputs", key: str) -> list[str]:
        from tmsk_dist.analysis.optimum.limits import read_limits
        from tmsk_dist.strategies.optimum.objective import needed_outputs

        return needed_outputs(self.goals, read_limits(self.subject_to, outputs, None), outputs)

    def shares_random_numbers(self) -> bool:
        """Not under a limit on a chance, whose tail needs as many different scenarios as there are runs."""
        return not any(map(is_chance, self.subject_to))

    def replicates_all(self, replications: int | None) -> bool:
        return False

    def objective(self, space: "Space", outputs: "Outputs") -> "Objective":
        from tmsk_dist.inputs.held import feasible_held_values, uncertain_places
        from tmsk_dist.strategies.optimum.objective import Objective

        held = feasible_held_values(space, self.fixed, spelt("optimize.fixed"))
        uncertain = uncertain_places(space, self.uncertain, held, spelt("optimize.uncertain"))
        return Objective(space, outputs, self.goals, self.subject_to, held, uncertain)
