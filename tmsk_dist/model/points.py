"""Points as users hold them: arrays, tables and labelled or lazy arrays."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from tmsk_dist.errors import InputError
from tmsk_dist.grid.labels import input_order, labels_of, values_of
from tmsk_dist.grid.space import Space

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
    labels, x = None, as_frame(x, len(space), name)
    if isinstance(x, pd.DataFrame):
        labels = None if x.index.equals(pd.RangeIndex(len(x))) else x.index.to_flat_index().to_numpy()
        x = x.iloc[:, input_order(space.names, x.columns, name)]
        if space.choices:
            x = x.set_axis(list(space.names), axis=1)
            x = x.assign(**{own: space.codes(own, x[own].tolist()) for own in space.choices})
        x = x.to_numpy(na_value=np.nan) if x.isna().any(axis=None) else x.to_numpy()  # pandas 2 refuses NaN for ints
    elif isinstance(x, xr.DataArray):
        x, labels = _unlabelled(space, x, name)
    if is_lazy(x):
        return Points(_whole_rows(space, x, name), labels)
    return Points(space.rows(x, name), labels)


def is_lazy(x: Any) -> bool:
    return type(x).__module__.partition(".")[0] in ("dask", "zarr") and hasattr(x, "ndim") and not hasattr(x, "columns")


def as_frame(x: Any, d: int, name: str) -> Any:
    """Whatever names its columns as a DataFrame, and anything else as it is."""
    if hasattr(type(x), "array_keys"):
        raise InputError(f"{name} must be an array, not a Zarr group; pass one of its arrays {sorted(x.array_keys())}.")
    if isinstance(x, pd.Series):
        is_one_point = x.index.inferred_type == "string" and (d > 1 or len(x) == 1)
        return x.to_frame().T if is_one_point else x.to_frame(0) if d == 1 else x.to_numpy()
    if isinstance(x, xr.Dataset) and len(x.dims) == 1:
        return x.to_dataframe()
    if isinstance(x, np.ndarray) and x.dtype.names:
        return pd.DataFrame(x.reshape(-1))
    if isinstance(x, list | tuple) and x and all(isinstance(row, Mapping) or labels_of(row) for row in x):
        return pd.DataFrame([dict(zip(labels_of(row) or (), values_of(row), strict=False)) for row in x])
    if hasattr(x, "columns") and not isinstance(x, pd.DataFrame):  # the tables of Polars, Arrow and Dask
        x = {key: np.asarray(x[key]) for key in getattr(x, "column_names", x.columns)}
    if not isinstance(x, Mapping):
        return x
    columns = {key: np.atleast_1d(value) for key, value in x.items()}
    if len(shapes := sorted({column.shape for column in columns.values()})) != 1 or len(shapes[0]) != 1:
        raise InputError(f"{name}'s columns must be flat and of the same length; got shapes {shapes}.")
    indexes = {key: value.index for key, value in x.items() if isinstance(value, pd.Series)}
    first = next(iter(indexes.values()), None)
    if first is None or not first.is_unique or any(set(index) != set(first) for index in indexes.values()):
        return pd.DataFrame(columns)
    return pd.DataFrame(columns | {key: x[key].reindex(first) for key in indexes}, first)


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
