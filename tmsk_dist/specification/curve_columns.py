"""A curve in a table: a column for each of its values, named as in level[time=0.5]; or for a field, t[y=0&x=0.5]."""

import re
from collections.abc import Collection, Sequence
from datetime import datetime
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tmsk_dist.checks import Floats
from tmsk_dist.errors import InputError
from tmsk_dist.simulators.calendars import nanoseconds, unit_of
from tmsk_dist.simulators.returned import Axis, Curve, axis_of
from tmsk_dist.tables import Table, read_table
from tmsk_dist.tables.names import match_columns

PLACE = re.compile(r"\s*(?:([^=\[\]]+?)\s*=\s*)?([-+.\d][^=\[\]]*?)\s*")
COLUMN = re.compile(rf"(.+?)\s*\[({PLACE.pattern}(?:&{PLACE.pattern}){{0,2}})\]")
WITH_OFFSET = re.compile(r".+[T ][\d:.]+(Z|[-+][\d:]+)")


class Results(NamedTuple):
    values: Floats  # of each output; of a curve, the average of the values that it has
    curves: dict[str, Curve]  # with a row for each run
    columns: list[str]


def column_names(name: str, axis: Axis) -> list[str]:
    """An ampersand parts a field's coordinates, since a comma or a semicolon would pass for a delimiter."""
    return [f"{name}[{'&'.join(places)}]" for places in product(*map(_places, axis.dims))]


def _places(axis: Axis) -> list[str]:
    values, texts = axis.coordinates, axis.coordinates.tolist()
    if axis.calendar.zone:
        texts = [time.isoformat() for time in axis.labels]
    elif values.dtype.kind == "M":  # in the coarsest unit that loses nothing
        coarser = (values.astype(f"M8[{unit}]") for unit in ("D", "s", "ms", unit_of(values)))
        texts = next(times for times in coarser if (times == values).all()).astype(str).tolist()
    elif values.dtype.kind == "m":
        texts = [f"{count}ns" for count in nanoseconds(values)]
    return [f"{axis.name}={text}" for text in texts]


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
        axis, order = _axes(table.path, columns)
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


def _axes(path: Path, columns: list[str]) -> tuple[Axis, np.ndarray]:
    """With the order of the columns along it."""
    insides = [match[2] for match in map(COLUMN.fullmatch, columns) if match]
    places = [
        [inside] if PLACE.fullmatch(inside) and "&" not in inside.rpartition("=")[2] else inside.split("&")
        for inside in insides
    ]
    axes, steps = [], []
    for k, of_dim in enumerate(zip(*places, strict=False)):
        distinct = list(dict.fromkeys(of_dim)) if len(places[0]) > 1 else list(of_dim)
        axis = _axis(path, columns, distinct, f"dim_{k}" if len(places[0]) > 1 else None)
        order = np.arange(len(distinct))[_in_order(axis.coordinates)]
        axes.append(axis._replace(coordinates=axis.coordinates[order]))
        step_of = dict(zip(distinct, np.argsort(order).tolist(), strict=True))
        steps.append([step_of[place] for place in of_dim])
    flat = np.ravel_multi_index(steps, (whole := Axis.product(axes)).shape)
    if not whole.size == len(set(flat.tolist())) == len(columns) or len(set(map(len, places))) > 1:
        raise InputError(
            f"{path}: a field needs one column for each combination of its coordinates, which are {whole.size:,}; got "
            f"{len(columns):,}, from {columns[0]!r}. Add the others, with NaN where it has no value."
        )
    return whole, np.argsort(flat)


def _axis(path: Path, columns: list[str], places: list[str], unnamed: str | None) -> Axis:
    names, texts = zip(*(match.groups() for match in map(PLACE.fullmatch, places) if match), strict=True)
    for read in (partial(np.array, dtype="i8"), partial(np.array, dtype="f8"), _durations, _dates):
        try:
            axis = axis_of(names[0] or unnamed, read(texts))
        except (ValueError, OverflowError):
            continue
        if len(set(names)) == 1:
            return axis
    raise InputError(
        f"{path}: a curve's columns need one dimension, and numbers or dates that all differ, as in level[time=0.5]; "
        f"got {columns[0]!r} to {columns[-1]!r}."
    )
