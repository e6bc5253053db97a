"""Runs at any points, as users hold them: arrays and tables, with gaps, repeats and text."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tmsk_dist.checks import Floats, as_floats
from tmsk_dist.errors import InputError
from tmsk_dist.experiment.earlier import EarlierRuns, earlier_runs, space_of
from tmsk_dist.grid.space import Space
from tmsk_dist.model.points import as_frame, as_points
from tmsk_dist.simulators.returned import Curve


def as_table(x: Any) -> Any:
    """A DataFrame where the columns have names, and otherwise an array of rows."""
    if isinstance(x, xr.DataArray) and x.ndim == 2:
        x = x.transpose(..., "input") if "input" in x.dims else x
        return x.to_pandas() if x.dims[1] in x.coords else x.values
    x = x.to_frame(0 if x.name is None else x.name) if isinstance(x, pd.Series) else as_frame(x, 2, "x")
    if isinstance(x, pd.DataFrame):
        return x
    x = pd.DataFrame(x) if isinstance(x, np.ndarray) and x.dtype.kind in "OUS" and x.ndim == 2 else as_floats(x, "x")
    if x.ndim not in (1, 2):
        raise InputError(f"x must have shape (runs, inputs), or be a design from sparse_grid(); got {x.shape}.")
    return x[:, None] if x.ndim == 1 else x


def as_space(space: Any) -> Space | None:
    if not isinstance(space, Space | Mapping | None):
        raise InputError(f"space must be a Space, such as Space(lower, upper); got {space!r:.80}.")
    return Space.of(space) if isinstance(space, Mapping) else space


def runs_in(x: Any, y: Floats, outputs: list[str], space: Space | None, curves: Mapping[str, Curve]) -> EarlierRuns:
    if space is None:
        space, points = space_of(_columns(x), "x")
    else:
        points = np.asarray(as_points(space, x).rows, dtype=float)
    return earlier_runs(space, points, y, outputs, "The data", curves=curves)


def _columns(x: Any) -> dict[str, Any]:
    if not isinstance(x, pd.DataFrame):
        return {f"x{j + 1}": column for j, column in enumerate(x.T)}
    names = (
        [f"x{j + 1}" for j in range(x.shape[1])]
        if list(x.columns) == list(range(x.shape[1]))
        else list(map(str, x.columns))
    )
    if len(set(names)) < len(names):
        raise InputError(f"x has several columns named {next(n for n in names if names.count(n) > 1)!r}; keep one.")
    return {name: _column(x.iloc[:, j], name) for j, name in enumerate(names)}


def _column(values: pd.Series, name: str) -> Any:
    if values.dtype.kind in "fiub":
        return values.to_numpy(float, na_value=np.nan)
    text = values.astype(object).map(lambda own: "" if pd.isna(own) else str(own).strip()).to_numpy(object)
    numbers = (
        pd.to_numeric(values.astype(object), errors="coerce")
        if values.dtype.kind not in "Mm"
        else pd.Series(np.nan, values.index)
    )
    is_number, is_filled = numbers.notna().to_numpy(), text != ""
    if 2 * is_number.sum() < is_filled.sum():
        return text
    for row in np.flatnonzero(is_filled & ~is_number)[:1]:
        raise InputError(f"x's column {name!r} is of numbers, but row {row + 1} holds {text[row]!r}; correct it.")
    return numbers.to_numpy(float, na_value=np.nan)
