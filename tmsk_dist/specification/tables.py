"""The parts of a study's specification. Each is also a table of the study file."""

import re
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from tmsk_dist.checks import MOST_FIDELITIES, suggestion
from tmsk_dist.simulators.builtin import BUILTINS
from tmsk_dist.tables.section import MOST_COUNT, Count, Finite, Positive, Section, Value, Variance, Whole


class SimulatorTable(Section):
    python: str | None = None
    builtin: str | None = None
    command: Annotated[list[str], Field(min_length=1)] | None = None
    options: dict[str, Any] = {}
    timeout: Positive | None = None
    vectorized: bool = False
    points_per_call: Count = 256
    files: list[str] = []
    failed_values: list[Finite] = []
    common_random_numbers: bool | None = None
    template: str | None = None
    output: str | None = None
    outputs: Annotated[list[Annotated[str, Field(min_length=1)]], Field(min_length=1)] | None = None
    gradient: bool | None = None
    fidelities: dict[Any, Positive] | None = None

    @property
    def file_options(self) -> tuple[str, ...]:
        """The options that are paths."""
        return BUILTINS[self.builtin].file_options if self.builtin else ()

    @property
    def costs_by_depth(self) -> dict[Any, float]:
        """The fidelities with their costs, from the one that is predicted down to the cheapest."""
        return dict(reversed((self.fidelities or {}).items()))

    @model_validator(mode="after")
    def _check(self) -> Self:
        kinds = self.given("python", "builtin", "command")
        if len(kinds) > 1:
            raise ValueError(f"give one of python, builtin and command; got {' and '.join(kinds)}.")
        if self.builtin is not None and self.builtin not in BUILTINS:
            raise ValueError(f"unknown builtin {self.builtin!r}; {suggestion(self.builtin, BUILTINS)}")
        if self.python is not None and not re.fullmatch(r".+:[\w.]+", self.python):
            raise ValueError(f'python must be "file.py:name" or "package.module:name"; got {self.python!r}.')
        if self.outputs and len(set(self.outputs)) < len(self.outputs):
            raise ValueError(f"outputs must have different names; got {self.outputs}.")
        self.only_with("python, builtin or command", bool(kinds), "options", "timeout", "files")
        self.only_with("command", self.command is not None, "template", "output")
        self.only_with("python", self.python is not None, "vectorized")
        self.only_with("vectorized = true", self.vectorized, "points_per_call")
        if self.gradient and self.builtin and not BUILTINS[self.builtin].has_gradient:
            raise ValueError(f"the built-in {self.builtin} gives no gradient; remove gradient.")
        if self.fidelities is not None:
            self._check_fidelities(self.fidelities)
        return self

    def _check_fidelities(self, costs: dict[Any, float]) -> None:
        if not 2 <= len(costs) <= MOST_FIDELITIES or not all(type(level) in (str, int, float, bool) for level in costs):
            raise ValueError(
                f'fidelities takes 2 to {MOST_FIDELITIES} names or numbers with their costs, as in {{"coarse": 0.04, '
                f'"fine": 1.0}}; got {costs}.'
            )
        if not all(cheaper < dearer for cheaper, dearer in pairwise(costs.values())):
            raise ValueError(f"fidelities go from the cheapest to the most costly, which is predicted; got {costs}.")
        if self.builtin or self.vectorized or "fidelity" in self.options:
            raise ValueError("fidelities do not go with builtin, vectorized or an option named fidelity; remove one.")


class InputsTable(Section):
    count: Count | None = None
    names: list[str] | None = None
    lower: float | list[float] | None = None
    upper: float | list[float] | None = None
    log: bool | list[bool] = False
    integer: bool | list[bool] = False
    file: str | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.only_with("no file", self.file is None, "count", "names", "lower", "upper", "log", "integer")
        return self


class OneInput(Section):
    name: str
    lower: float | None = None
    upper: float | None = None
    log: bool = False
    integer: bool = False
    distribution: dict[str, Any] | None = None
    choices: list[Any] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.only_with("no choices", self.choices is None, "lower", "upper", "log", "integer", "distribution")
        for key in () if self.given("distribution", "choices") else ("lower", "upper"):
            if getattr(self, key) is None:
                raise ValueError(f"{key} is missing; add it, or give a distribution or choices.")
        return self


class BudgetTable(Section):
    runs: Count
    replications: Count | None = None
    validation: Annotated[Whole, Field(ge=0, le=MOST_COUNT)] | None = None
    target_rmse: Positive | dict[str, Positive] | None = None


class DataTable(Section):
    file: Annotated[str, Field(min_length=1)]
    outputs: Annotated[list[Annotated[str, Field(min_length=1)]], Field(min_length=1)] | None = None
    replace: bool | None = None


class DesignTable(Section):
    strategy: Literal["auto", "random"] = "auto"
    nodes: Literal["dyadic", "wide"] | None = None
    allocation: Literal["rough", "smooth"] | None = None
    width: Count | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.only_with('strategy = "random"', self.strategy == "random", "allocation")
        self.only_with('strategy = "auto"', self.strategy == "auto", "width")
        return self


Transform = Literal["auto", "none", "log", "logit"]


class ModelTable(Section):
    kernel: str | None = None
    theta: Positive | list[Positive] | None = None
    gamma: Positive | list[Positive] | None = None
    theta0: Variance | list[Variance] | None = None
    theta1: Positive | list[Positive] | None = None
    variance: Positive | None = None
    mean: Finite | None = None
    trend: Literal["constant", "linear"] = "constant"
    noise: Variance | dict[str, Variance] | None = None
    transform: Transform | dict[str, Transform] = "auto"


class PredictTable(Section):
    random: Count | None = None
    points: str | None = None
    slice: Annotated[list[str], Field(min_length=1, max_length=2)] | None = None
    levels: Count | None = None
    size: Annotated[Whole, Field(ge=2, le=2000)] = 41
    at: dict[str, Value] = {}
    mse: bool = True
    noise: bool = False
    interval: Annotated[Finite, Field(gt=0, lt=1)] | None = None
    gradient: bool = False
    samples: Annotated[Whole, Field(ge=0, le=MOST_COUNT)] = 0
    covariance: bool = False
    allow_outside: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(kinds := self.given("random", "points", "slice")) != 1:
            raise ValueError(f"give one of random, points and slice; got {' and '.join(kinds) or 'none'}.")
        self.only_with("random", self.random is not None, "levels")
        self.only_with("slice", self.slice is not None, "size", "at")
        self.only_with("random or points", self.slice is None, "gradient", "samples", "covariance")
        self.only_with("points", self.points is not None, "allow_outside")
        return self
