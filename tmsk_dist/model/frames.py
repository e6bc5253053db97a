"""The edge for data in memory: every labelled container becomes a DataFrame here, and rows are matched by label."""

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tmsk_dist.errors import InputError
from tmsk_dist.inputs.labels import labels_of, values_of

log = logging.getLogger(__name__)


def as_frame(table: Any, name: str) -> Any:
    """Whatever names its columns as a DataFrame, and anything else as it is."""
    if hasattr(type(table), "array_keys"):
        arrays = sorted(table.array_keys())
        raise InputError(f"{name} must be an array, not a Zarr group; pass one of its arrays {arrays}.")
    if isinstance(table, pd.DataFrame):
        return _flat_columns(table)
    if isinstance(table, xr.Dataset):
        return _dataset_frame(table, name)
    if isinstance(table, np.ndarray) and table.dtype.names:
        return pd.DataFrame(table.reshape(-1))
    if isinstance(table, list | tuple) and table and all(isinstance(row, Mapping) or labels_of(row) for row in table):
        rows = [dict(zip(labels_of(row) or (), values_of(row), strict=False)) for row in table]
        table = {key: [row.get(key, np.nan) for row in rows] for key in dict.fromkeys(k for row in rows for k in row)}
    elif hasattr(type(table), "collect_schema") and hasattr(type(table), "collect"):  # a LazyFrame of Polars
        return as_frame(table.collect(), name)
    elif hasattr(type(table), "columns") and hasattr(type(table), "compute"):  # of Dask
        return as_frame(table.compute(), name)
    elif hasattr(type(table), "columns"):  # of Polars or Arrow
        names = list(getattr(table, "column_names", table.columns))
        refuse_repeats(names, name)
        table = {key: np.asarray(table[key]) for key in names}
    return _mapping_frame(table, name) if isinstance(table, Mapping) else table


def refuse_repeats(columns: list[Any], name: str) -> None:
    names = pd.Index(list(map(str, columns)))
    if names.has_duplicates:
        raise InputError(f"{name} has several columns named {names[names.duplicated()][0]!r}; keep or rename one.")


def row_labels(table: Any) -> pd.Index | None:
    """None where the rows have no labels. Those of a DataArray are along its first dimension."""
    if isinstance(table, xr.DataArray):
        return table.indexes.get(table.dims[0]) if table.ndim else None
    return table.index if isinstance(table, pd.Series | pd.DataFrame) else None


def rows_first(array: Any, like: Any) -> Any:
    """A DataArray with the dimension that numbers the rows of `like` in front."""
    if not isinstance(array, xr.DataArray) or array.ndim != 2:
        return array
    if columns := [dim for dim in ("input", "output") if dim in array.dims]:
        return array.transpose(..., columns[0])
    dims = like.dims if isinstance(like, xr.DataArray | xr.Dataset) else [getattr(row_labels(like), "name", None)]
    shared = [dim for dim in array.dims if dim in dims]
    return array.transpose(shared[0], ...) if len(shared) == 1 else array


def aligned(values: Any, like: Any, name: str, other: str) -> Any:
    """Labelled rows in the order of those of `like`."""
    labels, wanted = row_labels(values), row_labels(like)
    if labels is None or wanted is None or labels.equals(wanted) or len(labels) != len(wanted):
        return values
    if labels.is_unique and wanted.is_unique and labels.isin(wanted).all():
        order = labels.get_indexer(wanted)
        return values[order] if isinstance(values, xr.DataArray) else values.iloc[order]
    if any(index.equals(pd.RangeIndex(len(index))) for index in (labels, wanted)):  # that one is not labelled
        log.warning("%s and %s have other row labels, so their rows are matched by position.", name, other)
        return values
    raise InputError(f"{name} must have the row labels of {other}; give it those, or pass its .to_numpy().")


def _flat_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """The levels of a MultiIndex are joined, as in `wait_mean`."""
    if not isinstance(frame.columns, pd.MultiIndex):
        return frame
    return frame.set_axis(["_".join(filter(None, map(str, levels))) for levels in frame.columns], axis=1)


def _dataset_frame(dataset: xr.Dataset, name: str) -> pd.DataFrame:
    dims = {dim for array in dataset.values() for dim in array.dims}
    if len(dims) > 1:
        raise InputError(
            f"{name} is a Dataset, so its variables must share one dimension; got {sorted(map(str, dims))}. "
            "Pass one variable, or stack the dimensions into one."
        )
    columns = {key: np.broadcast_to(array, [dataset.sizes[dim] for dim in dims] or 1) for key, array in dataset.items()}
    frame = pd.DataFrame(columns, next((dataset.indexes.get(dim) for dim in dims), None))
    if name.endswith("x"):  # a sweep keeps its settings as coordinates
        settings = {key: array.values for key, array in dataset.coords.items() if set(array.dims) == dims}
        return frame.assign(**{str(key): column for key, column in settings.items() if key not in dims})
    return frame


def _mapping_frame(table: Mapping[Any, Any], name: str) -> pd.DataFrame:
    columns = {key: _column(values) for key, values in table.items()}
    if len(shapes := sorted({column.shape for column in columns.values()})) != 1 or len(shapes[0]) != 1:
        raise InputError(f"{name}'s columns must be flat and of the same length; got shapes {shapes}.")
    labelled = {key: labels for key, values in table.items() if (labels := row_labels(values)) is not None}
    first = next(iter(labelled.values()), None)
    if first is None or not first.is_unique or any(set(labels) != set(first) for labels in labelled.values()):
        first, labelled = None, {}
    columns |= {key: columns[key][labels.get_indexer(first)] for key, labels in labelled.items()}
    # Left to itself, pandas 3 would read a column of objects as text, and turn None into NaN.
    return pd.DataFrame({key: pd.Series(column, first, column.dtype) for key, column in columns.items()})


def _column(values: Any) -> np.ndarray:
    """NumPy would turn the numbers in a list that also has text into text."""
    column = np.atleast_1d(values)
    return np.atleast_1d(np.array(values, object)) if column.dtype.kind in "US" else column
