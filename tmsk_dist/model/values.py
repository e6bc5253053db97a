"""Results and their noise as users hold them, matched by label."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tmsk_dist.checks import Floats, as_floats
from tmsk_dist.errors import InputError
from tmsk_dist.model.frames import aligned, as_frame, refuse_repeats, row_labels, rows_first
from tmsk_dist.model.points import as_numbers
from tmsk_dist.simulators.calendars import as_times
from tmsk_dist.simulators.returned import Axis, Curve, axes_of, axis_of

MOST_UNNAMED_OUTPUTS = 50  # columns of results: each is fitted alone, so more would take hours


def as_results(y: Any, x: Any, name: str = "y", other: str = "x") -> Any:
    """`y` with its rows first, and in the order of those of x."""
    return aligned(rows_first(as_frame(y, name), x), x, name, other)


def matched_noise(noise: Any, y: Any, name: str) -> Any:
    """Labelled noise, in the order of the rows or of the outputs of y."""
    if isinstance(noise, Mapping):
        return {output: aligned(variances, y, name, "y") for output, variances in noise.items()}
    noise = rows_first(as_frame(noise, name), y)
    if isinstance(noise, pd.Series) and isinstance(y, pd.DataFrame) and set(noise.index) == set(y.columns):
        return noise.to_dict()
    if isinstance(noise, xr.DataArray) and isinstance(y, xr.DataArray):
        shared = [dim for dim in y.dims if dim != "output" and dim in y.indexes and dim in noise.indexes]
        if any(set(noise.indexes[dim]) != set(y.indexes[dim]) for dim in shared):
            raise InputError(
                f"{name} must have the labels of y along {shared[0]!r}; give it those, or pass its values."
            )
        return noise.sel({dim: y[dim].values for dim in shared if not noise.indexes[dim].equals(y.indexes[dim])})
    return aligned(noise, y, name, "y")


def as_values(y: Any, n: int, name: str, allow_infinite: bool = False) -> tuple[Floats, list[Any] | None]:
    outputs = list(y.columns) if isinstance(y, pd.DataFrame) else None
    if isinstance(y, xr.DataArray) and "output" in y.dims:
        y, outputs = y.transpose(..., "output"), y["output"].values.tolist()
    refuse_repeats(outputs or [], name)
    if isinstance(y, pd.DataFrame) and y.shape[1]:
        y = np.column_stack([as_numbers(column, f"{name}'s column {key!r}") for key, column in y.items()])
    values = as_numbers(y, name) if isinstance(y, pd.Series) else as_floats(y, name)
    if values.ndim not in (1, 2) or len(values) != n or 0 in values.shape[1:]:
        raise InputError(f"{name} must have shape ({n},) or ({n}, outputs), a row for each point; got {values.shape}.")
    if np.isinf(values).any() and not allow_infinite:
        row = np.argwhere(np.isinf(values))[0, 0]
        raise InputError(f"{name} must be finite, but row {row} is infinite; use NaN for a point with no observation.")
    return (values[:, None], None) if values.ndim == 1 else (values, outputs or list(range(values.shape[1])))


def by_output(values: Any, outputs: list[Any] | None, name: str) -> Any:
    """Labelled values with their outputs last, and in the order of y."""
    if isinstance(values, pd.DataFrame):
        refuse_repeats(list(values.columns), name)
        values = xr.DataArray(values.to_numpy(), dims=("point", "output"), coords={"output": list(values.columns)})
    if not isinstance(values, xr.DataArray) or "output" not in values.dims:
        return values
    if outputs is not None and "output" in values.coords and outputs != list(range(len(outputs))):
        if sorted(map(str, given := values["output"].values.tolist())) != sorted(map(str, outputs)):
            raise InputError(f"{name} must have the outputs of y, {outputs}; got {given}.")
        values = values.sel(output=outputs)
    return values.transpose(..., "output")


def as_variances(noise: Any, y: Floats, outputs: list[Any] | None, name: str) -> Floats:
    if isinstance(noise, dict):
        if outputs is None or set(noise) != set(outputs):
            raise InputError(f"{name} by output must name the outputs of y, {outputs}; got {list(noise)}.")
        noise = np.column_stack([as_variances(noise[key], y[:, [k]], None, name) for k, key in enumerate(outputs)])
    noise = by_output(noise, outputs, name)
    given = as_floats(noise, name)
    try:  # a flat array goes with the points where it can, and otherwise with the outputs
        variances = np.broadcast_to(given[:, None] if given.shape == y.shape[:1] else given, y.shape)
    except ValueError:
        raise InputError(f"{name} must be one number, or one for each of {len(y)} points; got {given.shape}.") from None
    bad = ~((variances >= 0) & (variances < np.inf)) & ~np.isnan(y)
    if bad.any():
        raise InputError(
            f"{name} is a variance, so it must be finite and at least 0; got {variances[bad][0]} "
            f"at row {np.argwhere(bad)[0, 0]}."
        )
    return np.where(np.isnan(y), 0.0, variances)


def as_means(mean: Any, outputs: int) -> list[float | None]:
    if mean is None:
        return [None] * outputs
    means = as_floats(mean, "mean")
    if means.shape not in ((), (outputs,)) or not np.isfinite(means).all():
        raise InputError(f"mean must be a finite number, or one for each of {outputs} outputs; got {mean!r}.")
    return np.broadcast_to(means, outputs).tolist()


def as_field(y: Any, x: Any) -> tuple[Any, Axis | None]:
    """Results of three or four dimensions are a field, and come back with each row's values flat."""
    if getattr(y, "ndim", 0) < 3 or "output" in getattr(y, "dims", ()):
        return y, None
    if isinstance(y, xr.DataArray):
        rows = [*getattr(x, "dims", ()), getattr(row_labels(x), "name", None), "point"]
        y = y.transpose(next((dim for dim in rows if dim in y.dims), y.dims[0]), ...)
    has_rows_first = hasattr(x, "shape") and not isinstance(x, xr.DataArray)  # which may have its inputs first
    if has_rows_first and x.shape[0] != y.shape[0] and x.shape[0] in y.shape:
        raise InputError(
            f"y is a field, so its first axis must be the {x.shape[0]:,} runs; got {y.shape}. Transpose it."
        )
    try:
        axis = axes_of(y, y.shape[1:])
    except ValueError as error:
        raise InputError(f"y is a field, but {error}.") from None
    flat = as_floats(y, "y").reshape(y.shape[0], -1)
    return flat if (labels := row_labels(y)) is None else xr.DataArray(
        flat, {"row": labels.values}, ("row", "value")
    ), axis


def as_curve(y: Any, values: Floats) -> Curve | None:
    """Results are a curve if their columns are numbers along a named dimension, or are very many and have no names."""
    name, coordinates = None, np.arange(values.shape[1])
    if isinstance(y, xr.DataArray) and y.ndim == 2 and "output" not in y.dims:
        name, coordinates = y.dims[1], y[y.dims[1]].to_index()
    elif isinstance(y, xr.DataArray):
        return None
    elif isinstance(y, pd.DataFrame):
        name, coordinates = y.columns.name, y.columns
    is_named = name is not None and name != "dim_1"
    kind = as_times(coordinates)[0].dtype.kind
    if kind not in "fiumM" or len(coordinates) <= (1 if is_named else MOST_UNNAMED_OUTPUTS):
        return None
    try:
        return Curve(values, axis_of(name if is_named else None, coordinates))
    except ValueError as error:
        raise InputError(f"y is a curve, but {error}.") from None
