"""A curve in a table: a column for each of its values, named as in level[time=0.5]."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tmsk_dist.checks import Floats
from tmsk_dist.errors import InputError
from tmsk_dist.simulators.returned import Axis, Curve, axis_of
from tmsk_dist.tables import Table, read_table
from tmsk_dist.tables.names import match_columns

COLUMN = re.compile(r"(.+?)\s*\[\s*(?:([^=\[\]]+?)\s*=\s*)?([-+.\d][^=\[\]]*?)\s*\]")


class Results(NamedTuple):
    values: Floats  # of each output; of a curve, the average of the values that it has
    curves: dict[str, Curve]  # with a row for each run
    columns: list[str]


def column_names(name: str, axis: Axis) -> list[str]:
    values = axis.coordinates
    if values.dtype.kind == "M":  # in the coarsest unit that loses nothing
        values = next(own for unit in ("D", "s", "ms", "ns") if ((own := values.astype(f"M8[{unit}]")) == values).all())
    texts = values.astype(str) if values.dtype.kind == "M" else values.tolist()
    return [f"{name}[{axis.name}={own}{'ns' * (values.dtype.kind == 'm')}]" for own in texts]


def curves_in(columns: Sequence[str]) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for match in filter(None, map(COLUMN.fullmatch, columns)):
        found.setdefault(match[1], []).append(match[0])
    return {name: own for name, own in found.items() if len(own) > 1 and name not in columns}


def outputs_in(columns: Sequence[str]) -> list[str]:
    """The names, with each curve's in place of its columns."""
    owners = {column: name for name, own in curves_in(columns).items() for column in own}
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
    own = _curves_named(table, outputs)
    numbers, curves = [name for name in outputs if name not in own], {}
    values = np.empty((len(table), len(outputs)))
    if numbers:
        values[:, [name not in own for name in outputs]] = table.numbers(numbers, missing=True)
    for name, columns in own.items():
        axis = _axis(table.path, columns)
        order = _in_order(axis.coordinates)
        curves[name] = Curve(table.numbers(columns, missing=True)[:, order], Axis(axis.name, axis.coordinates[order]))
        exists = ~np.isnan(curves[name].values)
        with np.errstate(invalid="ignore", over="ignore"):
            total = np.where(exists, curves[name].values, 0.0).sum(axis=1)
            values[:, list(outputs).index(name)] = total / exists.sum(axis=1)
    return Results(values, curves, result_columns(table, outputs))


def result_columns(table: Table, outputs: Sequence[str]) -> list[str]:
    own = _curves_named(table, outputs)
    return [*(name for name in outputs if name not in own), *(column for columns in own.values() for column in columns)]


def _curves_named(table: Table, outputs: Sequence[str]) -> dict[str, list[str]]:
    """The columns of the outputs that are curves, whose names match as any column's do."""
    listed = curves_in(table.other_columns)
    matches, columns = match_columns(list(listed), outputs), list(listed.values())
    return {name: columns[own[0]] for name, own in matches.items() if len(own) == 1 and name not in table}


def _in_order(coordinates: np.ndarray) -> np.ndarray | slice:
    """A table's columns may have been sorted as text. A curve that runs downwards, as over a height, stays so."""
    return slice(None) if (coordinates[1:] < coordinates[:-1]).all() else np.argsort(coordinates)


def _axis(path: Path, columns: list[str]) -> Axis:
    names, texts = zip(*(match.groups()[1:] for match in map(COLUMN.fullmatch, columns) if match), strict=True)
    for kind in ("i8", "f8", "m8[ns]", "M8[ns]"):
        try:
            spans = [int(text.removesuffix("ns")) for text in texts] if kind[0] == "m" else texts
            axis = axis_of(names[0], np.array(spans).astype(kind))
        except (ValueError, OverflowError):
            continue
        if len(set(names)) == 1:
            return axis
    raise InputError(
        f"{path}: a curve's columns need one dimension, and numbers or dates that all differ, as in level[time=0.5]; "
        f"got {columns[0]!r} to {columns[-1]!r}."
    )
