"""Points as users hold them: arrays, tables and labelled or lazy arrays."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from tmsk_dist.checks import Floats, as_floats
from tmsk_dist.errors import InputError
from tmsk_dist.inputs.labels import input_order
from tmsk_dist.inputs.space import Space
from tmsk_dist.model.frames import as_frame

LAZY_VALUES = 1 << 22  # in one block of rows


class Points(NamedTuple):
    rows: Any  # (points, inputs): a NumPy array, or a Dask array of whole rows
    labels: Any = None  # of the points

    @property
    def is_lazy(self) -> bool:
        return not isinstance(self.rows, np.ndarray)

    def computed(self) -> "Points":
        return self._replace(rows=np.asarray(self.rows))


def as_points(space: Space, x: Any, name: str = "x") -> Points:
    """Labels are encoded here, once. The result holds floats, which `Space.rows` takes as already encoded."""
    labels, x = None, _series_frame(x, len(space)) if isinstance(x, pd.Series) else as_frame(x, name)
    if isinstance(x, pd.DataFrame):
        labels = None if x.index.equals(pd.RangeIndex(len(x))) else x.index.to_flat_index().to_numpy()
        x = _with_fixed_inputs(space, x)
        x = _encoded(space, x.iloc[:, input_order(space.names, x.columns, name)], name)
    elif isinstance(x, xr.DataArray):
        x, labels = _unlabelled(space, x, name)
    if is_lazy(x):
        return Points(_whole_rows(space, x, name), labels)
    return Points(space.rows(x, name), labels)


def is_lazy(x: Any) -> bool:
    return type(x).__module__.partition(".")[0] in ("dask", "zarr") and hasattr(x, "ndim") and not hasattr(x, "columns")


def _series_frame(x: pd.Series, d: int) -> Any:
    is_one_point = x.index.inferred_type == "string" and (d > 1 or len(x) == 1)
    return x.to_frame().T if is_one_point else x.to_frame(0) if d == 1 else x.to_numpy()


def _with_fixed_inputs(space: Space, frame: pd.DataFrame) -> pd.DataFrame:
    """A table that names its columns need not repeat an input that has only one value."""
    given = set(map(str, frame.columns))
    missing = [j for j in np.flatnonzero(space.levels == 1) if space.names[j] not in given]
    if not missing or given.isdisjoint(space.names):
        return frame
    values = space.written(space.lower)
    return frame.assign(**{space.names[j]: [values[j]] * len(frame) for j in missing})


def _encoded(space: Space, frame: pd.DataFrame, name: str) -> Floats:
    if frame.shape[1] != len(space):
        raise InputError(f"{name} must have shape (points, {len(space)}), one column per input; got {frame.shape}.")
    if not space.choices and all(isinstance(kind, np.dtype) and kind.kind in "fiub" for kind in set(frame.dtypes)):
        return frame.to_numpy(float)
    columns = [
        space.codes(key, column.astype(object).where(column.notna(), None).tolist())
        if key in space.choices
        else as_numbers(column, f"{name}'s column {key!r}")
        for key, (_, column) in zip(space.names, frame.items(), strict=True)
    ]
    return np.column_stack(columns)


def as_numbers(column: pd.Series, name: str) -> Floats:
    """Floats, with NaN for a gap. A duration is in seconds."""
    if column.dtype == object:
        column = column.infer_objects()
    if column.dtype.kind == "m":
        return column.dt.total_seconds().to_numpy(float, na_value=np.nan)
    if column.dtype.kind in "fiub":
        return column.to_numpy(float, na_value=np.nan)
    if column.dtype.kind == "M":
        raise InputError(f"{name} holds dates, which are not numbers; subtract a start from them.")
    return as_floats(column.astype(object).where(column.notna(), np.nan).to_numpy(), name)


def _unlabelled(space: Space, x: xr.DataArray, name: str) -> tuple[Any, Any]:
    if x.ndim not in (1, 2):
        raise InputError(f'{name} must have dimensions ("point", "input"); got {x.dims}. Stack the others into one.')
    named = [dim for dim in x.dims if dim in x.coords and space.names[0] in x[dim].values.tolist()]
    across = "input" if "input" in x.dims else named[0] if named else x.dims[-1]
    if x.ndim == 1 and len(space) == 1 and across != "input" and not named:
        x, across = x.expand_dims("input", -1), "input"
    x = x.transpose(..., across)
    if across in x.coords:
        x = x.isel({across: input_order(space.names, x[across].values.tolist(), name)})
    return x.data, x[x.dims[0]].values if x.ndim == 2 and x.dims[0] in x.coords else None


def _whole_rows(space: Space, x: Any, name: str) -> Any:
    import dask.array as da

    if x.ndim != 2 or x.shape[1] != len(space):
        raise InputError(f"{name} must have shape (points, {len(space)}), one column per input; got {x.shape}.")
    if not isinstance(x, da.Array):
        x = da.from_zarr(x)
    if np.isnan(x.shape[0]):
        raise InputError(f"{name} has an unknown number of rows; call its compute_chunk_sizes() first.")
    if x.numblocks[1] == 1:
        return x
    return x.rechunk((min(x.chunksize[0], max(1, LAZY_VALUES // len(space))), -1))
