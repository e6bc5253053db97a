"""What decides where a study's runs go. The study's loop and its store know a strategy only through this class."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, Self

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.extension import Extension
from tmsk_dist.variables import Result, Variable

if TYPE_CHECKING:  # a finished study is recognised before the numerical libraries load
    from tmsk_dist.inputs.space import Space
    from tmsk_dist.observations.batch import Batch, State
    from tmsk_dist.observations.observations import Observations
    from tmsk_dist.observations.outputs import Outputs
    from tmsk_dist.strategies.budget import Budget


class FailedConfirmationError(Exception):
    """Every run failed at the point that was to confirm a result. Its argument is that point of the observations."""


class Strategy(Extension):
    state_group: ClassVar[str] = "strategy"  # in the store
    further_groups: ClassVar[tuple[str, ...]] = ()  # that its answer has beside `group`
    is_costly: ClassVar[bool] = False  # whether its answer takes so long that a stored one is not made again to compare
    needs_tails: ClassVar[bool] = False  # whether distributions are cut much farther out than usual
    takes_gradients: ClassVar[bool] = False
    takes_fidelities: ClassVar[bool] = False
    no_result: ClassVar[str] = ""  # what to do if the budget ends before there is a result

    @classmethod
    def groups(cls) -> list[str]:
        return [cls.state_group, *super().groups(), *cls.further_groups]

    @property
    def answer_group(self) -> str:
        """Its `group`, unless its settings decide the kind of answer."""
        return self.group

    @property
    def answer_variables(self) -> Mapping[str, Variable]:
        return self.variables

    @property
    def written_groups(self) -> list[str]:
        return [self.answer_group if group == self.group else group for group in self.groups()]

    @abstractmethod
    def plan(
        self, observations: "Observations", pending: Ints, state: "State", budget: "Budget"
    ) -> "tuple[Batch, State]":
        """The next round, and what to remember of it. A batch with no new run ends the study.

        It must depend on these arguments alone, so that a study is the same on any workers and after any stop.
        """

    def result(self, observations: "Observations", state: "State", budget: "Budget") -> Result | None:
        """The answer, once the runs have ended."""
        return None

    def results(self, observations: "Observations", state: "State", budget: "Budget") -> dict[str, Result]:
        """The same by group, for an answer that has several."""
        result = self.result(observations, state, budget)
        return {} if result is None else {self.answer_group: result}

    def note(self, observations: "Observations", state: "State") -> str:
        """What a reader of the fitted model should know of where its runs went."""
        return ""

    def check(self, space: "Space", budget: "Budget") -> None:
        """Refuses, before any run, what it cannot do."""

    def check_result(self, space: "Space", outputs: "Outputs", results: Mapping[str, Floats]) -> None:
        """Refuses a simulator that does not suit it. `results` has each output of one run, as a row."""

    def files(self) -> list[str]:
        """Those that its settings name. A change to one changes its aim."""
        return []

    def located(self, resolve: Callable[[str], Path]) -> Self:
        """With the way to find those files."""
        return self

    def nodes(self, space: "Space") -> str:
        """The placement of the grid's nodes. A wide node would lie far out in a distribution's tail."""
        return "dyadic" if space.distributions else "wide"

    def shares_random_numbers(self) -> bool:
        """Whether it uses common random numbers unasked."""
        return False

    def replicates_all(self, replications: int | None) -> bool:
        """Whether every point gets several runs, which under common random numbers can then have the same streams."""
        return (replications or 1) > 1
