"""The study file's tables and keys."""

import copy
import logging
import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Discriminator, Field, Tag, ValidationError, model_validator

from tmsk_dist.checks import suggestion
from tmsk_dist.cluster.cluster_table import ClusterTable, environment_overrides, overlaid
from tmsk_dist.errors import InputError
from tmsk_dist.simulators.builtin import BUILTINS
from tmsk_dist.store.backend.location import Location, folded, is_url, locate
from tmsk_dist.tables import read_toml
from tmsk_dist.tables.section import MOST_COUNT, TABLES, TOP, Count, Finite, Positive, Section, Variance, Whole
from tmsk_dist.tables.toml import DEEPEST, parse_toml

log = logging.getLogger(__name__)
OPTIMUM = "optimum"  # its name among the best points
QUOTED = r"""(?:"[^"]*"|'[^']*')"""
MEANT_AS_TOML = re.compile(r"(true|false|none|null|[-+]?(\d*[.,]\d+|\d+\.)(e[-+]?\d+)?)$|[\[{]", re.IGNORECASE)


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
        return self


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


Value = Finite | str | bool  # of an input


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


class SensitivityTable(Section):
    samples: Count | None = None
    size: Annotated[Whole, Field(ge=2, le=2000)] = 21


class PropagateTable(Section):
    quantiles: list[Annotated[Finite, Field(gt=0, lt=1)]] = [0.05, 0.5, 0.95]
    above: Finite | list[Finite] | dict[str, Finite | list[Finite]] | None = None
    noise: bool = False
    samples: Count | None = None


class BestTable(Section):
    goal: Literal["min", "max"]
    output: str | None = None
    fixed: dict[str, Value] = {}
    among: Literal["box", "design", "surface"] = "box"


class OptimizeTable(Section):
    goal: Literal["min", "max"] = "min"
    output: str | None = None
    subject_to: list[str] = []
    fixed: dict[str, Value] = {}


class StudyFile(Section):
    store: Annotated[str, Field(min_length=1)]
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 0
    simulator: SimulatorTable = Field(default_factory=SimulatorTable)
    inputs: Annotated[
        Annotated[InputsTable, Tag("")] | Annotated[list[OneInput], Tag("list")],
        Discriminator(lambda given: "list" if isinstance(given, list) else ""),
    ] = Field(default_factory=InputsTable)
    correlation: str | list[list[Any]] | None = None
    constraints: list[str] = []
    data: DataTable | None = None
    budget: BudgetTable
    design: DesignTable = Field(default_factory=DesignTable)
    model: ModelTable = Field(default_factory=ModelTable)
    predict: dict[str, PredictTable] = {}
    sensitivity: SensitivityTable | None = None
    propagate: PropagateTable | None = None
    best: dict[str, BestTable] = {}
    optimize: OptimizeTable | None = None
    cluster: ClusterTable = Field(default_factory=ClusterTable)

    @property
    def has_simulator(self) -> bool:
        return bool(self.simulator.given("python", "builtin", "command"))

    @property
    def inputs_named(self) -> list[str] | None:
        return None if isinstance(self.inputs, list) else self.inputs.names

    @property
    def has_bounds(self) -> bool:
        if isinstance(self.inputs, list) or self.simulator.builtin:
            return True
        return bool(self.inputs.model_fields_set - {"names"})

    @model_validator(mode="before")
    @classmethod
    def _allow_no_budget(cls, given: Any) -> Any:
        """Data with no simulator are only fitted."""
        simulator = given.get("simulator", {}) if isinstance(given, dict) else None
        if isinstance(simulator, dict) and "data" in given and not {"python", "builtin", "command"} & set(simulator):
            return {"budget": BudgetTable.model_construct(runs=0)} | given
        return given

    @model_validator(mode="after")
    def _check(self) -> Self:
        for kind, names in {"prediction set": list(self.predict), "best point": list(self.best)}.items():
            for name in names:
                if not re.fullmatch(r"[^\W_][\w-]{0,99}", name):
                    raise ValueError(f"a {kind}'s name takes letters, digits, - and _; got {name!r}.")
            if len(set(map(folded, names))) < len(names):
                raise ValueError(f"{kind}s' names must differ in more than case; got {names}.")
        if self.optimize is not None and (self.design.strategy != "auto" or self.budget.target_rmse is not None):
            raise ValueError("[optimize] chooses its own runs; remove design.strategy and budget.target_rmse.")
        if self.optimize is not None and OPTIMUM in map(folded, self.best):
            raise ValueError(f"[optimize] keeps its answer as best/{OPTIMUM}; give [best.{OPTIMUM}] another name.")
        if self.design.allocation and self.budget.replications:
            raise ValueError("design.allocation decides the replications; remove it or budget.replications.")
        if self.budget.target_rmse is not None and self.design.strategy != "auto":
            raise ValueError('budget.target_rmse needs strategy = "auto", which works in rounds.')
        return self


TABLES |= {
    TOP: StudyFile,
    "simulator": SimulatorTable,
    "inputs": InputsTable,
    "budget": BudgetTable,
    "data": DataTable,
    "design": DesignTable,
    "model": ModelTable,
    "predict.NAME": PredictTable,
    "propagate": PropagateTable,
    "best.NAME": BestTable,
    "optimize": OptimizeTable,
    "cluster": ClusterTable,
}


class Settings(NamedTuple):
    path: Path
    file: StudyFile
    store: Location
    raised_budget: int = 0  # where `--add-runs` has taken the budget beyond the file's
    space: Any = None  # where Python has given the inputs, in place of [inputs]
    function: Any = None  # and the simulator, as a `Function`

    @property
    def cluster(self) -> ClusterTable:
        return self.file.cluster

    @property
    def folder(self) -> Path:
        return self.path.parent

    def resolve(self, path: str) -> Path:
        if is_url(path):
            scheme = path.partition("://")[0]  # the rest may hold a secret
            raise InputError(f"{self.path.name}: only the store may be a URL; copy the {scheme}:// file here.")
        return self.folder / Path(path).expanduser()


def read_study_file(path: Path, overrides: Sequence[str] = ()) -> Settings:
    """`overrides` are "table.key=value", with the value as in TOML or as bare text."""
    return settings_from(read_document(path), path, overrides)


def read_document(path: Path) -> dict[str, Any]:
    if path.is_dir():
        raise InputError(f"{path} is a folder, but the study file is needed; give its path, such as study.toml.")
    return read_toml(path)


def settings_from(document: dict[str, Any], path: Path, overrides: Sequence[str] = ()) -> Settings:
    """Paths in the document are relative to the folder of `path`."""
    for layer in (environment_overrides(), overrides):
        before = copy.deepcopy(document.get("cluster", {}))
        for override in layer:
            _override(document, override)
        if isinstance(before, dict) and isinstance(table := document.get("cluster"), dict):
            named = {override.partition("=")[0].strip().removeprefix("cluster.").split(".")[0] for override in layer}
            changes = {key: value for key, value in table.items() if key in named or "cluster" in named}
            document["cluster"] = changes if "cluster" in named else overlaid(before, changes)
    try:
        file = StudyFile.model_validate(document)
    except ValidationError as error:
        source = f"{path.name}, with its overrides" if overrides or environment_overrides() else path.name
        raise InputError(f"{source}: {_explain(error, document)}") from None
    return Settings(path.absolute(), file, locate(file.store, path.absolute().parent))


def _override(document: dict[str, Any], override: str) -> None:
    # A name in quotes may hold points and equals signs, as an input's may.
    parts = re.fullmatch(rf"(?s)((?:{QUOTED}|[^=])*+)(=?)(.*)", override)
    assert parts
    key, equals, text = parts.groups()
    steps = re.findall(rf"(?:^|\.)({QUOTED}(?=\.|$)|[^.]*)", key.strip())
    *tables, last = [step[1:-1] if re.fullmatch(QUOTED, step) else step for step in steps]
    if len(tables) > DEEPEST:
        raise InputError(f"A setting nests its tables more than {DEEPEST} deep; flatten them.")
    table = document
    for name in tables:
        table = table.setdefault(name, {}) if isinstance(table, dict) else table
    if not equals or not isinstance(table, dict):
        raise InputError(f"A setting takes the form table.key=value, such as budget.runs=5000; got {override!r}.")
    try:
        table[last] = parse_toml(f"value = {text}", f"The value of {key}")["value"]
    except tomllib.TOMLDecodeError:
        table[last] = text
        if "options" in tables and MEANT_AS_TOML.match(text.strip()):
            # Options take any type, so nothing else would notice. The value may be a secret.
            log.warning("The value of %s is not TOML, so it is passed as text; write it as true, 0.5 or [1, 2].", key)


def _explain(error: ValidationError, document: dict[str, Any]) -> str:
    problems = error.errors()
    # A key that takes a number or a list fails both ways; the complaint about the form that was typed is the one.
    same_key = [problem for problem in problems if problem["loc"][:2] == problems[0]["loc"][:2]]
    problem = next((p for p in same_key if not p["type"].endswith("_type")), same_key[0])
    place, here = "", document
    for step in problem["loc"]:
        if isinstance(here, dict) and step in here:
            place, here = f"{place}.{step}".lstrip("."), here[step]
        elif isinstance(here, list) and isinstance(step, int):
            place, here = f"{place}[{step + 1}]", here[step]
    if problem["type"] == "missing":
        return f"{place}.{problem['loc'][-1]} is missing; add it.".lstrip(".")
    if problem["type"] == "value_error":
        return f"{place + ': ' if place else ''}{problem['ctx']['error']}"
    if problem["type"] == "model_type" and len(problem["loc"]) == 2 and problem["loc"][0] in ("predict", "best"):
        return (
            f"{place} should be a table; got {problem['input']!r:.80}. Name the table, as in [{problem['loc'][0]}.a]."
        )
    rule = "should be a table" if problem["type"] == "model_type" else problem["msg"].partition(" ")[2]
    given = type(problem["input"]).__name__ if place == "cluster.options" else f"{problem['input']!r:.80}"  # no secrets
    return f"{place} {rule}; got {given}."
