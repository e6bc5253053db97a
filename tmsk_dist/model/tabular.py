"""Runs at any points, as users hold them: arrays and tables, with gaps, repeats and text."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tmsk_dist.checks import Floats, as_floats
from tmsk_dist.errors import InputError
from tmsk_dist.inputs.space import Space
from tmsk_dist.model.frames import as_frame, refuse_repeats, rows_first
from tmsk_dist.model.points import as_numbers, as_points
from tmsk_dist.observations.earlier import space_of


def as_table(x: Any, y: Any) -> Any:
    """A DataFrame where the columns have names. Any other kind stays, with its rows first."""
    return x.to_frame(0 if x.name is None else x.name) if isinstance(x, pd.Series) else rows_first(as_frame(x, "x"), y)


def as_space(space: Any) -> Space | None:
    if not isinstance(space, Space | Mapping | None):
        raise InputError(f"space must be a Space, such as Space(lower, upper); got {space!r:.80}.")
    return Space.of(space) if isinstance(space, Mapping) else space


def points_in(x: Any, space: Space | None) -> tuple[Space, Floats]:
    """The points of a table, and their space: that given, or else the data's own range."""
    if space is None:
        return space_of(_columns(x), "x")
    is_single = isinstance(x, pd.DataFrame) and x.shape[1] == len(space) == 1
    return space, np.asarray(as_points(space, x.iloc[:, 0] if is_single else x).rows, dtype=float)


def column_names(columns: Any) -> list[str]:
    """Columns that are merely numbered from 0, in any order, become x1, x2 and so on."""
    labels = list(columns)
    return [f"x{j + 1}" for j in labels] if set(labels) == set(range(len(labels))) else list(map(str, labels))


def _columns(x: Any) -> dict[str, Any]:
    if isinstance(x, xr.DataArray) and x.ndim == 2:
        x = x.to_pandas()
    if not isinstance(x, pd.DataFrame):
        try:
            x = as_floats(x, "x")
        except InputError:
            if np.ndim(cells := np.array(x, object)) != 2:
                raise
            return _columns(pd.DataFrame(cells))
        if x.ndim not in (1, 2):
            raise InputError(f"x must have shape (runs, inputs), or be a design from sparse_grid(); got {x.shape}.")
        return {f"x{j + 1}": column for j, column in enumerate(x[None] if x.ndim == 1 else x.T)}
    refuse_repeats(list(x.columns), "x")
    names = column_names(x.columns)
    columns = {name: _column(x.iloc[:, j], name) for j, name in enumerate(names)}
    is_named = names == list(map(str, x.columns))
    return columns if is_named else {f"x{j + 1}": columns[f"x{j + 1}"] for j in range(len(names))}


def _column(values: pd.Series, name: str) -> Any:
    """Floats with NaN for a gap, or strings with "" for one."""
    values = values.infer_objects()
    if values.dtype.kind in "fiubm":
        return as_numbers(values, name)
    cells = values.astype(object)
    pairs = zip(cells, cells.isna(), strict=True)
    text = np.array(["" if is_gap else str(cell).strip() for cell, is_gap in pairs], object)
    if values.dtype.kind == "M":
        return text
    numbers = pd.to_numeric(cells, errors="coerce")
    is_word = numbers.isna().to_numpy() & (text != "")
    words, counts = np.unique(text[is_word], return_counts=True)
    is_repeated = len(words) and counts.min() > 1 and 2 * len(set(text)) <= len(text)  # as in "auto", 0 and 1
    has_aliases = len(set(text[~is_word]) - {""}) > numbers.nunique() and all(isinstance(cell, str) for cell in cells)
    if is_repeated or 2 * is_word.sum() > (text != "").sum() or (has_aliases and any(map(_is_code, set(text)))):
        return text
    for row in np.flatnonzero(is_word)[:1]:
        raise InputError(f"x's column {name!r} is of numbers, but row {row + 1} holds {text[row]!r}; correct it.")
    return numbers.to_numpy(float, na_value=np.nan)


def _is_code(text: str) -> bool:
    return text.isdigit() and text != str(int(text))
