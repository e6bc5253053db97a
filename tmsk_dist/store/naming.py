"""Users' names and coordinates as arrays of a store."""

import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from tmsk_dist.store import layout
from tmsk_dist.store.backend.location import folded
from tmsk_dist.store.backend.zarr_stores import METADATA
from tmsk_dist.store.hierarchy import Hierarchy
from tmsk_dist.store.layout import Variable

NOT_IN_A_NAME = re.compile(r"[/\\\x00-\x1f]|^\.+|^__+")
LONGEST_NAME = 240  # bytes; file systems allow 255, and a suffix may follow
TIME_UNITS = {"M": "nanoseconds since 1970-01-01", "m": "nanoseconds"}  # as xarray reads them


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


def put_coordinates(store: Hierarchy, group: str, dim: str, name: str, values: np.ndarray) -> None:
    kind, path = values.dtype.kind, f"{group}/{dim}"
    plain = values.astype(np.float64 if kind == "f" else np.int64)
    store.put(path, plain, variable=Variable((dim,), plain.dtype.name, name))
    if kind in TIME_UNITS:
        marks = {"units": TIME_UNITS[kind]} | ({"dtype": "timedelta64[ns]"} if kind == "m" else {})
        store.nodes[path] = store.nodes[path] | {"attributes": store.group_attrs(path) | marks}


def read_coordinates(store: Hierarchy, path: str) -> np.ndarray:
    kinds: dict[Any, str] = {units: kind for kind, units in TIME_UNITS.items()}
    kind = kinds.get(store.group_attrs(path).get("units"))
    return store.read(path).astype(f"{kind}8[ns]") if kind else store.read(path)


def put_dataset(store: Hierarchy, group: str, found: Any) -> None:
    """An xarray Dataset whose variables are those of the layout, perhaps with a curve's name in front."""
    declared, given = layout.GROUPS[group.partition("/")[0]], [str(name) for name in found.variables]
    given.sort(key=lambda name: name not in declared)  # these keep their names
    safe = dict(zip(given, array_names(given, (), "own"), strict=True))
    for name, array in found.variables.items():
        dims, values = tuple(safe.get(dim, dim) for dim in array.dims), np.atleast_1d(array.values)
        if dims == (safe[name],) and values.dtype.kind not in "OU":
            put_coordinates(store, group, safe[name], declared[name].meaning if name in declared else name, values)
        elif dims:
            own = declared[max((key for key in declared if name.endswith(key)), key=len)]
            store.put(
                f"{group}/{safe[name]}", values, variable=own._replace(dims=dims, true_name=name * (name != safe[name]))
            )
        else:
            store.put(f"{group}/{safe[name]}", values, variable=declared[name]._replace(dims=(safe[name],)))
