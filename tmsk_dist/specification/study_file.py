"""Parses a study file, and any overrides of it, into a specification."""

import copy
import logging
import re
import tomllib
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Annotated, Any

from pydantic import Discriminator, Field, Tag, create_model, model_validator

from tmsk_dist.cluster.cluster_table import ClusterTable, environment_overrides, overlaid
from tmsk_dist.errors import InputError
from tmsk_dist.extension import EXTENSIONS, Extension
from tmsk_dist.specification.specification import Specification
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
from tmsk_dist.store.backend.location import locate
from tmsk_dist.strategies import calibration, optimum, reliability  # noqa: F401  # their imports declare their tables
from tmsk_dist.strategies.strategy import Strategy
from tmsk_dist.tables import read_toml
from tmsk_dist.tables.section import TABLES, TOP, Section, Whole
from tmsk_dist.tables.toml import DEEPEST, parse_toml

log = logging.getLogger(__name__)
QUOTED = r"""(?:"[^"]*"|'[^']*')"""
MEANT_AS_TOML = re.compile(r"(true|false|none|null|[-+]?(\d*[.,]\d+|\d+\.)(e[-+]?\d+)?)$|[\[{]", re.IGNORECASE)


class Seeded(Section):
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 0


class CommonTables(Seeded):
    """All but those that strategies and questions declare."""

    store: Annotated[str, Field(min_length=1)]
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
    cluster: ClusterTable = Field(default_factory=ClusterTable)

    @model_validator(mode="before")
    @classmethod
    def _allow_no_budget(cls, given: Any) -> Any:
        """Data with no simulator are only fitted."""
        simulator = given.get("simulator", {}) if isinstance(given, dict) else None
        if isinstance(simulator, dict) and "data" in given and not {"python", "builtin", "command"} & set(simulator):
            return {"budget": BudgetTable.model_construct(runs=0)} | given
        return given


TABLES |= {
    "simulator": SimulatorTable,
    "inputs": InputsTable,
    "budget": BudgetTable,
    "data": DataTable,
    "design": DesignTable,
    "model": ModelTable,
    "predict.NAME": PredictTable,
    "cluster": ClusterTable,
}


@cache
def schema(*kinds: type[Extension]) -> type[CommonTables]:
    """Of a study file that may have these strategies' and questions' tables."""
    fields: Any = {kind.table: (dict[str, kind], {}) if kind.is_named else (kind | None, None) for kind in kinds}  # type: ignore[valid-type]
    TABLES[TOP] = model = create_model("StudyFile", __base__=CommonTables, **fields)
    return model


def read_study_file(path: Path, overrides: Sequence[str] = ()) -> Specification:
    """`overrides` are "table.key=value", with the value as in TOML or as bare text."""
    return parse(read_document(path), path, overrides)


def read_document(path: Path) -> dict[str, Any]:
    if path.is_dir():
        raise InputError(f"{path} is a folder, but the study file is needed; give its path, such as study.toml.")
    return read_toml(path)


def parse(document: dict[str, Any], path: Path, overrides: Sequence[str] = ()) -> Specification:
    """Paths in the document are relative to the folder of `path`."""
    for layer in (environment_overrides(), overrides):
        before = copy.deepcopy(document.get("cluster", {}))
        for override in layer:
            _override(document, override)
        if isinstance(before, dict) and isinstance(table := document.get("cluster"), dict):
            named = {override.partition("=")[0].strip().removeprefix("cluster.").split(".")[0] for override in layer}
            changes = {key: value for key, value in table.items() if key in named or "cluster" in named}
            document["cluster"] = changes if "cluster" in named else overlaid(before, changes)
    source = f"{path.name}, with its overrides" if overrides or environment_overrides() else path.name
    tables = dict(schema(*EXTENSIONS.values()).checked(source, **document))
    declared: dict[str, Any] = {}
    for table, kind in EXTENSIONS.items():
        given = tables.pop(table)
        declared |= {f"{table}.{name}": one for name, one in given.items()} if kind.is_named else {table: given}
    aims = {key: given for key, given in declared.items() if isinstance(given, Strategy)}
    if len(aims) > 1:
        raise InputError(f"{source}: a study's runs have one aim; got [{'] and ['.join(aims)}]. Remove one.")
    questions = {key: given for key, given in declared.items() if given is not None and key not in aims}
    tables |= {"store": locate(tables["store"], path.absolute().parent), "aim": next(iter(aims.values()), None)}
    return Specification(path.absolute(), questions=questions, **tables)


def overridden(spec: Specification, store: str, overrides: Sequence[str]) -> Specification:
    """A specification that Python has built, with overrides as for a study file. `store` is as it was given."""
    if not (overrides or environment_overrides()):
        return spec
    given = {name: given_keys(table) for name, table in spec.tables().items()}
    return replace(parse(given | {"store": store}, spec.path, overrides), space=spec.space, function=spec.function)


def given_keys(table: Any) -> Any:
    if isinstance(table, Section):
        return {key: copy.copy(getattr(table, key)) for key in table.model_fields_set}
    return {name: given_keys(inner) for name, inner in table.items()} if isinstance(table, dict) else table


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
