"""Observed values in any container or file, as one table for each output."""

import os
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tmsk_dist.checks import listed, suggestion
from tmsk_dist.errors import InputError
from tmsk_dist.observations.outputs import Outputs
from tmsk_dist.simulators.returned import UNNAMED, Axis
from tmsk_dist.tables import read_table
from tmsk_dist.tables.names import match_columns
from tmsk_dist.tables.numerals import parse_with_any_mark
from tmsk_dist.tables.typed_columns import checked_columns, typed_columns

VALUE = 0  # the column of an output's table that has its values; any others are named, and have their errors
SAME_PLACE = 1e-4  # of the simulator's step: coordinates may have been rounded, in a file or to single precision
FORMS = "a number, a series, or a dict or table of those"


def read_observed(given: Any, outputs: Outputs, error_columns: Collection[str]) -> dict[str, pd.DataFrame]:
    """Each table's index has the coordinates. A plain array has a RangeIndex without a name."""
    if isinstance(given, str | os.PathLike):
        axes = [dim.name for axis in outputs.axes.values() for dim in axis.dims]
        return _of_table(read_file(Path(given), error_columns, [*outputs, *axes]), outputs, error_columns, str(given))
    if _is_table(given):
        return _of_table(_as_frame(given), outputs, error_columns, "observed")
    if error_columns:
        raise InputError(f"error names the column {min(error_columns)!r}, but observed is no table; give numbers.")
    if (named := by_name(given)) is None:
        label = getattr(given, "name", None)
        if len(outputs) > 1 and label not in outputs:
            raise InputError(
                f"The simulator has the outputs {listed(outputs)}, so observed must say which were measured; "
                f"give a dict, as in {{{outputs[0]!r}: ...}}."
            )
        named = {str(label) if len(outputs) > 1 else outputs[0]: given}
    elif list(outputs) == ["y"] and len(named) == 1:  # a simulator's lone result has no name of its own
        named = {"y": next(iter(named.values()))}
    outputs.check_keys(named, "observed")
    flat = {
        name: flattened(named[name], outputs.axes.get(name), f"observed {name}") for name in outputs if name in named
    }
    return {name: as_series(values, f"observed {name}").to_frame(VALUE) for name, values in flat.items()}


def check_form(given: Any, error_columns: Collection[str]) -> None:
    """Refuses what no simulator's outputs could match."""
    if isinstance(given, str | os.PathLike):
        read_file(Path(given), error_columns, [])
    elif not _is_table(given):
        for name, values in (by_name(given) or {"": given}).items():
            as_series(np.ravel(values) if may_be_field(values) else values, f"observed {name}".strip())


def may_be_field(given: Any) -> bool:
    return getattr(given, "ndim", 0) > 1 and not _is_table(given)


def flattened(given: Any, axis: Axis | None, what: str) -> Any:
    """A field's values in the simulator's order. A DataArray may have only some of its coordinates."""
    if axis is None or not axis.inner:
        return given
    if hasattr(given, "dims") and not axis.is_unnamed_field:
        given = _on_coordinates(given, axis, what)
    if np.shape(given) != axis.shape:
        raise InputError(
            f"{what} must be an array of the shape {axis.shape}, as the simulator's field is, with NaN for a gap; or a "
            f"DataArray at some of its coordinates. Got the shape {np.shape(given)}."
        )
    return np.ravel(given)


def _on_coordinates(given: Any, axis: Axis, what: str) -> Any:
    if set(given.dims) != set(names := [dim.name for dim in axis.dims]):
        raise InputError(f"{what} is over {listed(given.dims)}, but was simulated over {listed(names)}; rename those.")
    for dim in (dim for dim in axis.dims if dim.name in given.indexes):
        ours, theirs = pd.Index(dim.labels), given.indexes[dim.name]
        order, tolerance = ours.argsort(), 0 if len(ours) < 2 else SAME_PLACE * abs(np.diff(ours.sort_values())).min()
        try:
            places = ours[order].get_indexer(theirs, "nearest", tolerance=tolerance if ours.dtype.kind == "f" else None)
            is_known = (places >= 0) & ((ours[order][places] == theirs) | (ours.dtype.kind == "f"))
        except (TypeError, ValueError):
            is_known = np.zeros(len(theirs), bool)
        if not is_known.all() or len(set(places)) < len(places):
            raise InputError(
                f"{what} has {dim.name} = {theirs[is_known.argmin()]}, but a field is compared once at each of the "
                f"simulator's own coordinates, {dim}; interpolate one of them to the other."
            )
        given = given.assign_coords({dim.name: order[places]}).reindex({dim.name: np.arange(len(ours))})
    return given.transpose(*names).values


def by_name(given: Any) -> dict[str, Any] | None:
    """None where it is one number or one series."""
    if _is_table(given):
        return dict(_as_frame(given).items())
    if hasattr(given, "dims") and getattr(given, "ndim", 0) == 1:
        given = given.to_series()
    is_by_text = isinstance(given, pd.Series) and given.index.inferred_type == "string"
    if isinstance(given, Mapping) or (is_by_text and _dates(given.index.to_numpy()) is None):
        return {str(name): values for name, values in given.items()}
    return None


def as_series(given: Any, what: str) -> pd.Series:
    """Of floats, with NaN for a gap."""
    if hasattr(given, "dims") and getattr(given, "ndim", 0) == 1:
        given = given.to_series() if given.dims[0] in given.indexes else given.values
    try:
        raw = np.ma.filled(given.astype(float), np.nan) if np.ma.isMaskedArray(given) else np.asarray(given)
        raw = raw.reshape(-1) if raw.size == max(raw.shape, default=1) else raw
        if raw.ndim != 1 or raw.dtype.kind not in "fiubO" or any(isinstance(one, str) for one in raw):
            raise TypeError
        values = np.where(pd.isna(raw), np.nan, raw).astype(float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be {FORMS}; got {given!r:.80}.") from None
    if np.isinf(values).any():
        raise InputError(f"{what} must be finite, or NaN for a gap; got {values[np.isinf(values)][0]}.")
    if np.isnan(values).all():
        raise InputError(f"{what} has no value; give one, or leave it out.")
    return pd.Series(values, given.index if isinstance(given, pd.Series) else None)


def read_file(path: Path, required: Collection[str], likely: Collection[str]) -> pd.DataFrame:
    table = read_table(path, list(required), [name for name in dict.fromkeys(likely) if name not in required])
    if not len(table) or all(parse_with_any_mark(name) is not None for name in table.names):
        raise InputError(f"{path} needs a header that names its columns, and then a row for each observation.")
    frame = pd.DataFrame(checked_columns(table, typed_columns(table, table.names)))
    for name in table.unnamed_columns()[:1]:  # as pandas writes an index that has no name
        texts = dict(table.other_texts())[name]
        numbers = list(map(parse_with_any_mark, texts))
        frame.index = pd.Index(texts if None in numbers else numbers)
        if frame.index.equals(pd.RangeIndex(len(frame))):
            frame = frame.reset_index(drop=True)
    return frame


def is_plain(index: pd.Index) -> bool:
    return isinstance(index, pd.RangeIndex) and index.name is None and index.equals(pd.RangeIndex(len(index)))


def with_times(index: pd.Index, are_durations: bool) -> pd.Index:
    """Text as dates or durations, where it is those."""
    if index.inferred_type != "string":
        return index
    try:
        return pd.to_timedelta(index) if are_durations else pd.Index(_dates(index.to_numpy()), name=index.name)
    except (TypeError, ValueError):
        return index


def _dates(texts: np.ndarray) -> pd.Index | None:
    """In ISO 8601 alone, since 01/02 is two days."""
    has_offset = all(text.endswith("Z") or any(sign in text[10:] for sign in "+-") for text in texts)
    try:
        return pd.to_datetime(texts, format="ISO8601", utc=has_offset)
    except ValueError:
        return None


def _is_table(given: Any) -> bool:
    return hasattr(type(given), "columns")


def _as_frame(table: Any) -> pd.DataFrame:
    if not isinstance(table, pd.DataFrame):  # of Polars or Arrow
        table = pd.DataFrame({name: np.asarray(table[name]) for name in getattr(table, "column_names", table.columns)})
    if (names := table.columns.map(str)).has_duplicates:
        raise InputError(f"A table has several columns named {names[names.duplicated()][0]!r}; keep or rename one.")
    return table.set_axis(names, axis=1)


def _of_table(
    frame: pd.DataFrame, outputs: Outputs, error_columns: Collection[str], source: str
) -> dict[str, pd.DataFrame]:
    """With a column for each output, or else one that names each row's output."""
    if frame.index.inferred_type == "string" and match_columns(frame.index.tolist(), outputs):
        frame = frame.reset_index(names=str(frame.index.name or "output"))
    axes = list(dict.fromkeys(dim.name for axis in outputs.axes.values() for dim in axis.dims))
    of_fields = [dim.name for axis in outputs.axes.values() if axis.inner for dim in axis.dims]  # y may be both
    places = match_columns(frame.columns.tolist(), list(dict.fromkeys([*outputs, *error_columns, *axes])))
    frame = frame.rename(columns={frame.columns[found[0]]: name for name, found in places.items()})
    for name in set(error_columns) - set(places):
        raise InputError(f"error names the column {name!r}, which {source} lacks; {suggestion(name, frame.columns)}")
    others = [name for name in frame if name not in places]
    rows = {name: (name, np.ones(len(frame), bool)) for name in outputs if name in places and name not in of_fields}
    naming = None if rows else next((name for name in others if _names_outputs(frame[name], outputs)), None)
    others = [name for name in others if name != naming]
    numeric = [name for name in others if pd.api.types.is_numeric_dtype(frame[name].infer_objects())]
    has_coordinates = not is_plain(frame.index) or any(name in places for name in axes)
    spare = len(numeric) - (not rows)  # one of them has the values
    if UNNAMED in axes and not has_coordinates and others and (spare > 0 or others[0] not in numeric):
        first = others[0]
        frame, numeric = frame.set_index(first), [name for name in numeric if name != first]
    if not rows and len(numeric) == 1 and (naming or list(outputs) == ["y"]):
        names = ["y"] * len(frame) if naming is None else _row_outputs(frame[naming], outputs, source)
        rows, numeric = {name: (numeric[0], np.equal(names, name)) for name in outputs if name in names}, []
    if numeric or not rows:
        _refuse_columns(source, (numeric or others or list(frame))[:1], outputs, axes)
    tables = {}
    for name, (column, is_own) in rows.items():
        own, axis = frame[is_own] if naming else frame, outputs.axes.get(name)
        if axis is not None and axis.inner:
            tables[name] = _field_of_table(own, column, axis, error_columns, source)
            continue
        if axis is not None and axis.name in places and axis.name not in rows:
            own = own.set_index(axis.name)
        elif naming and is_plain(frame.index):
            own = own.reset_index(drop=True)
        tables[name] = as_series(own[column], f"{source}, column {column!r},").to_frame(VALUE)
        for errors in error_columns:
            tables[name][errors] = pd.to_numeric(own[errors], errors="coerce").to_numpy(float, na_value=np.nan)
    return tables


def _field_of_table(rows: pd.DataFrame, column: str, axis: Axis, errors: Collection[str], source: str) -> pd.DataFrame:
    """With a row for each place that was observed, and a column for each dimension."""
    names = [dim.name for dim in axis.dims]
    if not set(names) <= set(rows.columns) or rows.duplicated(names).any():
        raise InputError(f"{source} needs the columns {listed(names)}, and one row for each place that was observed.")
    places = [with_times(pd.Index(rows[dim.name]), dim.coordinates.dtype.kind == "m") for dim in axis.dims]
    fields = rows.set_index(pd.MultiIndex.from_arrays(places, names=names))
    flat = {key: flattened(fields[key].to_xarray(), axis, f"{source}, column {key!r},") for key in (column, *errors)}
    return as_series(flat.pop(column), f"{source}, column {column!r},").to_frame(VALUE).assign(**flat)


def _names_outputs(column: pd.Series, outputs: Outputs) -> bool:
    return pd.api.types.infer_dtype(column) == "string" and bool(match_columns(column.dropna().tolist(), outputs))


def _row_outputs(column: pd.Series, outputs: Outputs, source: str) -> list[str]:
    spellings = list(dict.fromkeys(map(str, column)))
    named = {spellings[found[0]]: name for name, found in match_columns(spellings, outputs).items()}
    outputs.check_keys(dict.fromkeys(text for text in spellings if text not in named), source)
    return [named[str(text)] for text in column]


def _refuse_columns(source: str, columns: list[str], outputs: Outputs, axes: list[str]) -> None:
    known = f"the outputs {listed(outputs)}" + "".join(f", over {name!r}" for name in axes if name != UNNAMED)
    raise InputError(
        f"{source} has the column {listed(columns)}, but the simulator gives {known}. Rename or delete that column; "
        "if it holds the errors, give its name as `error`."
    )
