"""Users' names and coordinates as arrays of a store."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from tmsk_dist.simulators.calendars import UNITS, Calendar, as_times, fits_nanoseconds, unit_of
from tmsk_dist.simulators.returned import Axis
from tmsk_dist.store.backend.location import folded
from tmsk_dist.store.backend.zarr_stores import METADATA
from tmsk_dist.store.hierarchy import Hierarchy
from tmsk_dist.store.layout import Variable

NOT_IN_A_NAME = re.compile(r"[/\\\x00-\x1f]|^\.+|^__+")
LONGEST_NAME = 240  # bytes; file systems allow 255, and a suffix may follow
EPOCH = " since 1970-01-01"  # after the unit of dates, as xarray reads them


def array_names(names: Sequence[str], taken: Collection[str], suffix: str) -> list[str]:
    """The nearest names that Zarr and a file system allow. An array keeps the true one as its long_name."""
    allowed = [NOT_IN_A_NAME.sub("_", name).encode()[:LONGEST_NAME].decode(errors="ignore") for name in names]
    used, given, distinct = set(map(folded, [*taken, METADATA])), set(map(folded, allowed)), []
    for name in allowed:
        longer = name
        while folded(longer) in used or (longer != name and folded(longer) in given):
            longer += f"_{suffix}"
        used.add(folded(longer))
        distinct.append(longer)
    return distinct


def put_coordinates(store: Hierarchy, group: str, dim: str, axis: Axis) -> None:
    name, values, calendar, _ = axis
    kind, path = values.dtype.kind, f"{group}/{dim}"
    plain, marks = values.astype(np.float64 if kind == "f" else np.int64), {}
    if kind in "Mm":
        marks = {"time_unit": unit_of(values)} | {key: text for key, text in calendar._asdict().items() if text}
        if kind == "m":
            marks |= {"units": UNITS[unit_of(values)], "dtype": values.dtype.name}
        elif fits_nanoseconds(values):
            marks |= {"units": UNITS[unit_of(values)] + EPOCH}
        else:  # as numbers, they would keep plain xarray from opening the store
            plain = values.astype(str)
    store.put(path, plain, variable=Variable((dim,), "str" if plain.dtype.kind == "U" else plain.dtype.name, name))
    store.nodes[path] = store.nodes[path] | {"attributes": store.group_attrs(path) | marks}


def read_coordinates(store: Hierarchy, path: str) -> tuple[np.ndarray, Calendar]:
    return _decoded(store.read(path), store.group_attrs(path))


def with_times_as_given(dataset: Any) -> Any:
    """A group as xarray reads it, which knows nothing of zones, periods and distant dates."""
    marks = {dim: dataset[dim].attrs for dim in dataset.indexes if "time_unit" in dataset[dim].attrs}
    for dim in (dim for dim in marks if dataset[dim].dtype.kind != "m"):
        times, calendar = _decoded(dataset[dim].values, marks[dim])
        dataset = dataset.assign_coords({dim: (dim, calendar.labels(times), marks[dim])})
    return dataset


def _decoded(values: np.ndarray, marks: Mapping[str, Any]) -> tuple[np.ndarray, Calendar]:
    if "units" in marks or "time_unit" in marks:
        dtype = marks.get("dtype") or f"M8[{marks.get('time_unit', 'ns')}]"
        values = values.astype(dtype) if values.dtype.kind in "iM" else np.array(values.tolist(), dtype)
    return values, Calendar(*(marks.get(key, "") for key in Calendar._fields))


def variable_for(name: str, dims: tuple[str, ...], values: np.ndarray, declared: Mapping[str, Variable]) -> Variable:
    """As it is declared, perhaps with a curve's name in front; or else as its values are."""
    if keys := [key for key in declared if name.endswith(key)]:
        return declared[max(keys, key=len)]._replace(dims=dims)
    return Variable(dims, {"f": "float64", "i": "int64", "u": "int64", "b": "bool"}.get(values.dtype.kind, "str"), name)


def put_dataset(store: Hierarchy, group: str, dataset: Any, declared: Mapping[str, Variable]) -> None:
    """An xarray Dataset."""
    given = [str(name) for name in dataset.variables]
    given.sort(key=lambda name: name not in declared)  # these keep their names
    safe = dict(zip(given, array_names(given, (), "own"), strict=True))
    for name, array in dataset.variables.items():
        dims = tuple(safe.get(dim, dim) for dim in array.dims)
        is_time = dims == (safe[name],) and not isinstance(array.dtype, np.dtype)  # with a zone, or periods
        values, calendar = as_times(array.to_index()) if is_time else (array.values, Calendar())
        if dims == (safe[name],) and values.dtype.kind not in "OU":
            meaning = declared[name].meaning if name in declared else name
            put_coordinates(store, group, safe[name], Axis(meaning, values, calendar))
        else:
            variable = variable_for(name, dims, values, declared)
            true_name = "" if name == safe[name] else name
            store.put(f"{group}/{safe[name]}", values, variable=variable._replace(true_name=true_name))
