"""A curve in a table: a column for each of its values, named as in level[time=0.5]."""

import re
from collections.abc import Collection, Sequence
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tmsk_dist.checks import Floats
from tmsk_dist.errors import InputError
from tmsk_dist.simulators.calendars import nanoseconds, unit_of
from tmsk_dist.simulators.returned import Axis, Curve, axis_of
from tmsk_dist.tables import Table, read_table
from tmsk_dist.tables.names import match_columns

COLUMN = re.compile(r"(.+?)\s*\[\s*(?:([^=\[\]]+?)\s*=\s*)?([-+.\d][^=\[\]]*?)\s*\]")
WITH_OFFSET = re.compile(r".+[T ][\d:.]+(Z|[-+][\d:]+)")


class Results(NamedTuple):
    values: Floats  # of each output; of a curve, the average of the values that it has
    curves: dict[str, Curve]  # with a row for each run
    columns: list[str]


def column_names(name: str, axis: Axis) -> list[str]:
    values, texts = axis.coordinates, axis.coordinates.tolist()
    if axis.calendar.zone:
        texts = [time.isoformat() for time in axis.labels]
    elif values.dtype.kind == "M":  # in the coarsest unit that loses nothing
        coarser = (values.astype(f"M8[{unit}]") for unit in ("D", "s", "ms", unit_of(values)))
        texts = next(times for times in coarser if (times == values).all()).astype(str).tolist()
    elif values.dtype.kind == "m":
        texts = [f"{count}ns" for count in nanoseconds(values)]
    return [f"{name}[{axis.name}={text}]" for text in texts]


def curves_in(columns: Sequence[str]) -> dict[str, list[str]]:
    by_curve: dict[str, list[str]] = {}
    for match in filter(None, map(COLUMN.fullmatch, columns)):
        by_curve.setdefault(match[1], []).append(match[0])
    return {name: members for name, members in by_curve.items() if len(members) > 1 and name not in columns}


def outputs_in(columns: Sequence[str]) -> list[str]:
    """The names, with each curve's in place of its columns."""
    owners = {column: name for name, members in curves_in(columns).items() for column in members}
    return list(dict.fromkeys(owners.get(column, column) for column in columns))


def read_with_outputs(path: Path, required: Sequence[str], outputs: Sequence[str], optional: Collection[str]) -> Table:
    try:
        return read_table(path, [*required, *outputs], list(optional))
    except InputError as error:
        try:
            table = read_table(path, required, [*outputs, *optional])
        except InputError:
            raise error from None
        if not all(name in table or name in _curves_named(table, outputs) for name in outputs):
            raise
        return table


def read_results(table: Table, outputs: Sequence[str]) -> Results:
    by_curve = _curves_named(table, outputs)
    numbers, curves = [name for name in outputs if name not in by_curve], {}
    values = np.empty((len(table), len(outputs)))
    if numbers:
        values[:, [name not in by_curve for name in outputs]] = table.numbers(numbers, missing=True)
    for name, columns in by_curve.items():
        axis = _axis(table.path, columns)
        order = _in_order(axis.coordinates)
        axis = axis._replace(coordinates=axis.coordinates[order])
        curves[name] = Curve(table.numbers(columns, missing=True)[:, order], axis)
        exists = ~np.isnan(curves[name].values)
        with np.errstate(invalid="ignore", over="ignore"):
            total = np.where(exists, curves[name].values, 0.0).sum(axis=1)
            values[:, list(outputs).index(name)] = total / exists.sum(axis=1)
    return Results(values, curves, result_columns(table, outputs))


def result_columns(table: Table, outputs: Sequence[str]) -> list[str]:
    by_curve = _curves_named(table, outputs)
    return [
        *(name for name in outputs if name not in by_curve),
        *(column for columns in by_curve.values() for column in columns),
    ]


def _curves_named(table: Table, outputs: Sequence[str]) -> dict[str, list[str]]:
    """The columns of the outputs that are curves, whose names match as any column's do."""
    listed = curves_in(table.other_columns)
    matches, columns = match_columns(list(listed), outputs), list(listed.values())
    return {name: columns[places[0]] for name, places in matches.items() if len(places) == 1 and name not in table}


def _in_order(coordinates: np.ndarray) -> np.ndarray | slice:
    """A table's columns may have been sorted as text. A curve that runs downwards, as over a height, stays so."""
    return slice(None) if (coordinates[1:] < coordinates[:-1]).all() else np.argsort(coordinates)


def _durations(texts: Sequence[str]) -> np.ndarray:
    counts = [int(text.removesuffix("ns")) for text in texts]
    if max(map(abs, counts)) < 2**63:
        return np.array(counts, "m8[ns]")
    return np.array([count // 1000 for count in counts], "m8[us]")


def _dates(texts: Sequence[str]) -> Any:
    if all(map(WITH_OFFSET.fullmatch, texts)):
        return [datetime.fromisoformat(text) for text in texts]
    return np.array(texts, "M8")


def _axis(path: Path, columns: list[str]) -> Axis:
    names, texts = zip(*(match.groups()[1:] for match in map(COLUMN.fullmatch, columns) if match), strict=True)
    for read in (partial(np.array, dtype="i8"), partial(np.array, dtype="f8"), _durations, _dates):
        try:
            axis = axis_of(names[0], read(texts))
        except (ValueError, OverflowError):
            continue
        if len(set(names)) == 1:
            return axis
    raise InputError(
        f"{path}: a curve's columns need one dimension, and numbers or dates that all differ, as in level[time=0.5]; "
        f"got {columns[0]!r} to {columns[-1]!r}."
    )
