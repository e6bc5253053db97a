"""Arguments that several verbs take, and their reading."""

import logging
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tmsk_dist.errors import InputError

if TYPE_CHECKING:
    from tmsk_dist.inputs.space import Space
    from tmsk_dist.specification.specification import Specification
    from tmsk_dist.store.backend.location import Location

log = logging.getLogger(__name__)

StudyFile = Annotated[Path, typer.Argument(metavar="STUDY.toml", help="The study file.")]
StoreOrFile = Annotated[
    str, typer.Argument(metavar="STORE", help="The .zarr folder or URL that keeps the study, or its study file.")
]
Overrides = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a setting, as in budget.runs=5000.")
]
Output = Annotated[Path, typer.Option("--output", "-o", help="The CSV file to write; - is standard output.")]
RetryFailed = Annotated[bool, typer.Option("--retry-failed", help="Make the failed runs again.")]
AcceptEdit = Annotated[
    bool,
    typer.Option(
        "--accept-edit", help="Keep the stored runs although the simulator was edited, as its results are the same."
    ),
]


def seconds_in(text: str) -> float:
    units = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
    seconds = 0.0
    if clock := re.fullmatch(r"(\d+):([0-5]\d):([0-5]\d)", text.strip()):
        seconds = sum(int(part) * size for part, size in zip(clock.groups(), (3600, 60, 1), strict=True))
    elif amount := re.fullmatch(r"(\d+\.?\d*|\.\d+) ?(s|m|min|h|d|)", text.strip().lower()):
        seconds = float(amount[1]) * units[amount[2]]
    if not 0 < seconds < 1e9:
        raise InputError(f"--max-time must be a time above 0, as in 90 (seconds), 45m, 8h or 1:30:00; got {text!r}.")
    return seconds


def study_file_in(name: str) -> "Specification | None":
    """None where this argument names a store."""
    from tmsk_dist.store.backend.location import is_url

    path = Path(name)
    if is_url(name) or path.is_dir() or not (path.is_file() or path.suffix == ".toml"):
        return None
    from tmsk_dist.specification.study_file import read_study_file

    return read_study_file(path)


def store_location(name: str) -> "Location":
    from tmsk_dist.store.backend.location import locate

    return spec.store if (spec := study_file_in(name)) else locate(name)


def named_values(given: list[str] | None, flag: str, space: "Space") -> dict[str, Any]:
    values: dict[str, Any] = {}
    for text in given or ():
        # A name or a label may hold an equals sign too.
        signs = [k for k, mark in enumerate(text) if mark == "=" and text[:k].strip() in space.names]
        name, _, number = (text[: signs[-1]], "=", text[signs[-1] + 1 :]) if signs else text.rpartition("=")
        if any(re.search(rf"[,;]\s*{re.escape(other)}\s*=", number) for other in space.names) or (
            not signs and re.search(r"=[-+.\deE ]+[,;]", name)
        ):
            raise InputError(f"{flag} takes one input; got {text!r}; repeat {flag} for each.")
        if name.strip() in values:
            log.warning("%s gives %r more than once; the last value is used.", flag, name.strip())
        try:
            values[name.strip()] = number.strip() if name.strip() in space.choices else float(number if name else "")
        except ValueError:
            raise InputError(f"{flag} takes an input's name and a number, as in x1=0.5; got {text!r}.") from None
    return values
