"""The tables that `tmsk export` and `tmsk ask` write, in which the outputs follow the inputs."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmsk_dist.checks import Ints, Mask

Column = NDArray[Any]  # of floats with NaN for a gap, or of strings (as objects) with "" for one
RECORD = ("outcome", "seconds", "role", "point", "replication", "message")
ASKED = ("point", "replication", "seed")
FIDELITY = "fidelity"  # follows the inputs, in a study that has several
FIRST_OUTPUT = "first_output"  # a last column, where the rows alone do not show which that is
_OF_CURVE = re.compile(r".+\[.+=.+\]")
ROLES = {"design", "validation", "confirmation", "given"}


class Export(NamedTuple):
    inputs: list[str]  # none where the columns have been moved
    results: list[str]
    record: list[str]
    is_certain: bool  # of where the inputs end


def derivative_name(output: str, input: str) -> str:
    return f"d_{output}_d_{input}"


def is_export(names: Sequence[str]) -> bool:
    keys = _record(names).keys()
    return {"role", "point"} <= keys and not keys.isdisjoint({"outcome", "replication"})


def as_export(columns: Mapping[str, Column], outputs: Collection[str] = ()) -> Export | None:
    """None for any other table. `outputs` are columns that are known to be results."""
    if tuple(columns)[:3] == ASKED:
        return _as_asked(columns, outputs)
    record = _record(list(columns))
    if not is_export(list(columns)) or not set(columns[record["role"]]) <= ROLES:
        return None
    names = list(columns)
    recorded = [record[key] for key in (*RECORD, FIRST_OUTPUT) if key in record]
    places = list(map(names.index, recorded))
    end = min(places)
    if places != sorted(places):
        return Export([], [], recorded, False)
    names = [name for name in names[:end] if not re.fullmatch(r"Unnamed: \d+|__index_level_\d+__", name)]
    if len(names) < 2:
        return Export([], [], recorded, False)
    first_output = next(iter(columns[record[FIRST_OUTPUT]]), None) if FIRST_OUTPUT in record else None
    if first_output in names:
        count, is_certain = names.index(first_output), True
    else:
        role, point = columns[record["role"]], columns[record["point"]]
        failed = columns[record["outcome"]] != "ok" if "outcome" in record else np.zeros(len(role), bool)
        count, is_certain = _input_count({name: columns[name] for name in names}, outputs, failed, role, point)
    return Export(names[:count], names[count:], recorded, is_certain)


def without_its_result(columns: Mapping[str, Column]) -> Export | None:
    """An export from which the output to be fitted has been taken out, as in `fit(x, y)`."""
    if not is_export(list(columns)):
        return None
    items, taken = list(columns.items()), "\0"
    end = min(map(list(columns).index, _record(list(columns)).values()))
    export = as_export(dict([*items[:end], (taken, np.full(len(items[0][1]), np.nan)), *items[end:]]))
    return export and export._replace(results=export.results[:-1])


def _as_asked(columns: Mapping[str, Column], outputs: Collection[str]) -> Export | None:
    """With the results that were added on its right, perhaps among notes."""
    names, point = list(columns)[3:], columns["point"]
    results = [k for k, name in enumerate(names) if k and name in (outputs or ["y"])]
    if not results or point.dtype == object:
        return None
    leading = {name: columns[name] for name in names[: results[0] + 1]}
    role = np.where(point < 0, "validation", "design")
    count, is_certain = results[0], True
    if names[count] != "y":
        count, is_certain = _input_count(leading, outputs, np.zeros(len(point), bool), role, point)
    return Export(names[:count], names[count:], list(ASKED), is_certain)


def _record(names: Sequence[str]) -> dict[str, str]:
    """A later column wins, since the record's names get a suffix where an input or an output has them."""
    return {key: name for name in names if (key := re.sub("(_of_run)+$", "", name.lower())) in (*RECORD, FIRST_OUTPUT)}


def _input_count(
    table: Mapping[str, Column], outputs: Collection[str], failed: Mask, role: Column, point: Column
) -> tuple[int, bool]:
    """How many of the columns are inputs, and whether the rows prove it."""
    named = next((k for k, name in enumerate(table) if k and name in outputs), len(table) - 1)
    curve = next((k for k, name in enumerate(table) if k and _OF_CURVE.fullmatch(name)), len(table) - 1)
    columns = list(table.values())[: curve + 1]
    is_numbered = role != "confirmation"  # those count their points afresh
    points = _codes(point[is_numbered])
    most = len(columns) - 1
    for k, values in enumerate(columns):
        if k and values.dtype != object and np.isnan(values[failed]).all():
            if failed.any():
                return k, True
            if not _determines(points, _codes(values[is_numbered])):  # its replications differ
                most = k
                break

    # On a grid, some points differ in the last input alone, whereas the inputs before it determine an output.
    design = np.flatnonzero(role == "design")
    design = design[np.unique(point[design], return_index=True)[1]]
    codes = [_codes(values[design]) for values in columns[:most]]
    earlier, last = _codes(np.zeros(len(design))), 0
    for k, code in enumerate(codes):
        if not _determines(earlier, code):
            last, earlier = k, _codes(earlier * len(design) + code)
    is_grid = last > 0 and codes[last].max() + 1 < len(design)
    least = 1 + max([last, *(k for k, values in enumerate(columns[:most]) if values.dtype == object)])
    while is_grid and least < most and not codes[least].any():  # an input that the design has not moved yet
        least += 1
    if is_grid or least == most:
        return least, True
    count = max(least, min(most, named))
    return count, count == least


def _codes(values: Column) -> Ints:
    return np.unique(values, return_inverse=True)[1]


def _determines(keys: Ints, codes: Ints) -> bool:
    return len(np.unique(keys * len(codes) + codes)) == len(np.unique(keys))
