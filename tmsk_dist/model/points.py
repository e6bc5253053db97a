"""Points as users hold them: arrays, tables and labelled or lazy arrays."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from tmsk_dist.checks import suggestion
from tmsk_dist.errors import InputError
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
    labels = None
    if isinstance(x, pd.Series):
        x = x.to_frame().T if x.index.inferred_type == "string" else x.to_numpy()
    elif isinstance(x, dict):
        columns = {key: np.atleast_1d(value) for key, value in x.items()}
        if len(shapes := sorted({column.shape for column in columns.values()})) != 1 or len(shapes[0]) != 1:
            raise InputError(f"{name}'s columns must be flat and of the same length; got shapes {shapes}.")
        x = pd.DataFrame(columns)
    if isinstance(x, pd.DataFrame):
        labels = None if x.index.equals(pd.RangeIndex(len(x))) else x.index.to_flat_index().to_numpy()
        x = x.iloc[:, input_order(space, x.columns, name)]
        x = x.to_numpy(na_value=np.nan) if x.isna().any(axis=None) else x.to_numpy()  # pandas 2 refuses NaN for ints
    elif isinstance(x, xr.DataArray):
        x, labels = _unlabelled(space, x, name)
    if type(x).__module__.partition(".")[0] in ("dask", "zarr"):
        return Points(_whole_rows(space, x, name), labels)
    return Points(space.rows(x, name), labels)


def input_order(space: Space, columns: Any, name: str) -> list[int] | slice:
    """Where each input is among the columns. Columns that are numbered, not named, are taken as they come."""
    found = list(columns)
    if found == list(range(len(found))) or tuple(found) == space.names:
        return slice(None)
    places: dict[Any, list[int]] = {}
    for place, column in enumerate(found):
        places.setdefault(column, []).append(place)
    for wanted in space.names:
        if wanted not in places:
            hint = suggestion(wanted, map(str, found))
            raise InputError(f"{name} must have a column for each input, but lacks {wanted!r}; {hint}")
        if len(places[wanted]) > 1:
            raise InputError(f"{name} has {len(places[wanted])} columns named {wanted!r}; keep one.")
    return [places[wanted][0] for wanted in space.names]


def _unlabelled(space: Space, x: xr.DataArray, name: str) -> tuple[Any, Any]:
    if x.ndim not in (1, 2):
        raise InputError(f'{name} must have dimensions ("point", "input"); got {x.dims}. Stack the others into one.')
    named = [dim for dim in x.dims if dim in x.coords and space.names[0] in x[dim].values.tolist()]
    across = "input" if "input" in x.dims else named[0] if named else x.dims[-1]
    if x.ndim == 1 and len(space) == 1 and across != "input" and not named:
        x, across = x.expand_dims("input", -1), "input"
    x = x.transpose(..., across)
    if across in x.coords:
        x = x.isel({across: input_order(space, x[across].values.tolist(), name)})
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
