"""A study's specification. A study file parses into it, and `tmsk.run` builds it from its arguments."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tmsk_dist.cluster.cluster_table import ClusterTable
from tmsk_dist.errors import InputError
from tmsk_dist.extension import Extension
from tmsk_dist.questions.question import Question
from tmsk_dist.specification.tables import (
    BudgetTable,
    DataTable,
    DesignTable,
    InputsTable,
    ModelTable,
    OneInput,
    PredictTable,
    SimulatorTable,
)
from tmsk_dist.store.backend.location import Location, folded, is_url
from tmsk_dist.strategies.accuracy import Accuracy, Fidelities
from tmsk_dist.strategies.strategy import Strategy
from tmsk_dist.strategies.truncated_grid import TruncatedGrid
from tmsk_dist.terms import spelt

if TYPE_CHECKING:
    from tmsk_dist.inputs.space import Space
    from tmsk_dist.simulators.given_function import Function


@dataclass(frozen=True)
class Specification:
    path: Path  # of the study file, or the caller's name. Other paths are relative to its folder.
    store: Location
    budget: BudgetTable
    seed: int = 0
    simulator: SimulatorTable = field(default_factory=SimulatorTable)
    function: "Function | None" = None  # where Python has given the simulator
    inputs: InputsTable | list[OneInput] = field(default_factory=InputsTable)
    space: "Space | None" = None  # where Python has given the inputs
    correlation: str | list[list[Any]] | None = None
    constraints: Sequence[str] = ()
    data: DataTable | None = None
    design: DesignTable = field(default_factory=DesignTable)
    aim: Strategy | None = None  # of the runs, where it is not the emulator's accuracy
    model: ModelTable = field(default_factory=ModelTable)
    predict: Mapping[str, PredictTable] = field(default_factory=dict)
    questions: Mapping[str, Question] = field(default_factory=dict)  # by their keys, such as "best.cheap"
    cluster: ClusterTable = field(default_factory=ClusterTable)
    raised_budget: int = 0  # where `--add-runs` has taken the budget beyond that given

    def __post_init__(self) -> None:
        for problem in self._problems():
            raise InputError(f"{self.path.name}: {problem}")

    @property
    def strategy(self) -> Strategy:
        if self.aim is not None:
            return self.aim.located(self.resolve)
        if self.design.strategy == "random":
            return TruncatedGrid(allocation=self.design.allocation)
        if self.simulator.fidelities:
            return Fidelities(target_rmse=self.budget.target_rmse, costs=self.simulator.costs_by_depth)
        return Accuracy(target_rmse=self.budget.target_rmse)

    @property
    def extensions(self) -> dict[str, Extension]:
        """Its strategy and its questions, by their keys."""
        return {self.strategy.table: self.strategy, **self.questions}

    @property
    def folder(self) -> Path:
        return self.path.parent

    @property
    def has_simulator(self) -> bool:
        return bool(self.simulator.given("python", "builtin", "command"))

    @property
    def inputs_named(self) -> list[str] | None:
        return None if isinstance(self.inputs, list) else self.inputs.names

    @property
    def has_bounds(self) -> bool:
        if self.space is not None or isinstance(self.inputs, list) or self.simulator.builtin:
            return True
        return bool(self.inputs.model_fields_set - {"names"})

    def resolve(self, path: str) -> Path:
        if is_url(path):
            scheme = path.partition("://")[0]  # the rest may hold a secret
            raise InputError(f"{self.path.name}: only the store may be a URL; copy the {scheme}:// file here.")
        return self.folder / Path(path).expanduser()

    def tables(self) -> dict[str, Any]:
        """As a study file has them, less the store and what only Python can give."""
        names = ("seed", "simulator", "inputs", "correlation", "data", "budget", "design", "model", "cluster")
        tables = {name: getattr(self, name) for name in names if getattr(self, name) is not None}
        tables |= {"constraints": list(self.constraints), "predict": dict(self.predict)}
        for key, extension in self.extensions.items():
            table, _, name = key.partition(".")
            tables |= {table: tables.get(table, {}) | {name: extension} if name else extension} if table else {}
        return tables

    def _problems(self) -> list[str]:
        problems, groups = [], [group_of(key, question) for key, question in self.questions.items()]
        named = {"prediction set": list(self.predict), "best point": [g.partition("/")[2] for g in groups if "/" in g]}
        for kind, names in named.items():
            odd = [name for name in names if not re.fullmatch(r"[^\W_][\w-]{0,99}", name)]
            problems += [f"a {kind}'s name takes letters, digits, - and _; got {name!r}." for name in odd]
            if len(set(map(folded, names))) < len(names):
                problems.append(f"{kind}s' names must differ in more than case; got {names}.")
        if (aim := self.aim) is not None and (self.design.strategy != "auto" or self.budget.target_rmse is not None):
            problems.append(
                f"{spelt(f'[{aim.table}]')} chooses its own runs; remove design.strategy and budget.target_rmse."
            )
        if aim is not None and aim.answer_group in map(folded, groups):
            key = aim.answer_group.replace("/", ".")
            problems.append(f"[{aim.table}] keeps its answer as {aim.answer_group}; give [{key}] another name.")
        for key in (key for key, question in self.questions.items() if question.follows_result):
            if aim is None or "posterior" not in aim.further_groups:
                problems.append(f"{key}.posterior needs a [calibrate]; add that, or remove it.")
        for key, is_built in (
            ("gradient", self.strategy.takes_gradients),
            ("fidelities", self.strategy.takes_fidelities),
        ):
            if getattr(self.simulator, key) and not is_built:
                where = 'design.strategy = "random"' if aim is None else spelt(f"[{aim.table}]")
                problems.append(f"{where} does not use {key}; remove {spelt(f'simulator.{key}')}.")
        if self.simulator.fidelities and self.simulator.common_random_numbers:
            problems.append("simulator.common_random_numbers does not go with fidelities; remove one.")
        if self.design.allocation and self.budget.replications:
            problems.append(f"design.allocation decides the replications; remove it or {spelt('budget.replications')}.")
        if self.budget.target_rmse is not None and self.design.strategy != "auto":
            problems.append('budget.target_rmse needs strategy = "auto", which works in rounds.')
        return problems


def group_of(key: str, question: Question) -> str:
    """Where the store keeps its answer."""
    return f"{question.group}/{key.partition('.')[2]}" if question.is_named else question.group
