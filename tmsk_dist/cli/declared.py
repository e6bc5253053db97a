"""The command of a declared question: an argument or a flag for each of its fields."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from tmsk_dist.cli.arguments import Output, StoreOrFile, named_values, store_location
from tmsk_dist.cli.output_paths import check_output
from tmsk_dist.cli.questions import LAYOUTS, Seed
from tmsk_dist.questions.question import Question

SCALARS = {"integer": int, "number": float, "boolean": bool}


def command_for(kind: type[Question]) -> Callable[..., None]:
    fields = {name: _forms(schema) for name, schema in kind.model_json_schema()["properties"].items()}

    def command(store: str, destination: Path, seed: int, **flags: Any) -> None:
        from tmsk_dist.stored_study import Study

        check_output(destination, store)
        study, given = Study(store_location(store)), {name: flag for name, flag in flags.items() if flag is not None}
        for name in given:
            if "array" in fields[name] and not _is_of_texts(kind, name):
                given[name] = [_number(item) for text in given[name] for item in text.split(",")]
            elif "object" in fields[name]:
                given[name] = named_values(given[name], f"--{name}", study.model.space)
        answer = kind.checked(f"tmsk {kind.verb}", **given).answer(study.model, seed)
        LAYOUTS.get(kind.verb, _write_rows)(destination, study, answer)

    parameters: list[tuple[str, Any, Any]] = [("store", StoreOrFile, inspect.Parameter.empty)]
    parameters += [_parameter(kind, *field) for field in fields.items()]
    parameters += [("destination", Output, Path("-")), ("seed", Seed, 0)]
    listed = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, annotation=hint, default=default)
        for name, hint, default in parameters
    ]
    vars(command)["__signature__"] = inspect.Signature(listed)
    command.__annotations__ = {name: hint for name, hint, _ in parameters}
    command.__name__, command.__doc__ = kind.verb, kind.__doc__
    return command


def _is_of_texts(kind: type[Question], name: str) -> bool:
    """Then each flag gives one, since a text may hold commas."""
    return kind.model_fields[name].annotation == list[str]


def _forms(schema: dict[str, Any]) -> dict[str, Any]:
    """The JSON types that a field takes, each with its words if it has a fixed list of them."""
    return {form.get("type", "string"): form.get("enum") for form in schema.get("anyOf", [schema])}


def _parameter(kind: type[Question], name: str, forms: dict[str, Any]) -> tuple[str, Any, Any]:
    field, is_repeated = kind.model_fields[name], not forms.keys().isdisjoint(("array", "object"))
    hint: Any = list[str] if is_repeated else SCALARS.get(next(iter(forms)), str)
    metavar = (
        "X,X" if "array" in forms else "INPUT=VALUE" if is_repeated else "|".join(forms.get("string") or ()) or None
    )
    metavar = "TEXT" if _is_of_texts(kind, name) else metavar
    if field.is_required():
        return name, Annotated[hint, typer.Argument(metavar=metavar, help=field.description)], inspect.Parameter.empty
    flag = "--of" if name == "output" else f"--{name.replace('_', '-')}"  # --output names the file
    shown = ",".join(map(str, field.default)) if isinstance(field.default, list) else str(field.default or "")
    option = typer.Option(flag, metavar=metavar, help=field.description, show_default=shown or False)
    return name, Annotated[hint | None, option], None


def _number(text: str) -> float | str:
    with suppress(ValueError):
        return float(text)
    return text


def _write_rows(destination: Path, study: Any, answer: Any) -> None:
    from tmsk_dist.tables import write_table

    table = answer.to_dataframe().reset_index() if answer.dims else answer.expand_dims("row").to_dataframe()
    write_table(destination, list(table.columns), table.itertuples(index=False))
