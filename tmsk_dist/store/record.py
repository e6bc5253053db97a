"""The runs in a store. This module loads no compiled code, so that `tmsk status` starts quickly."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from tmsk_dist.checks import Floats
from tmsk_dist.errors import StoreError
from tmsk_dist.observations.runs import COLUMN_TYPES, Runs
from tmsk_dist.observations.stored_rows import StoredRows
from tmsk_dist.simulators.returned import Axis
from tmsk_dist.store.hierarchy import Hierarchy, Rows, decodes
from tmsk_dist.store.layout import Variable
from tmsk_dist.store.naming import array_names, put_coordinates, read_coordinates
from tmsk_dist.variables import INPUTS

# Without these a run is still a result, so their damage does not cost it.
STAND_INS = {"seconds": np.nan, "source": 0, "message": ""}


def save_runs(store: Hierarchy, runs: Runs, budget: int, anew: bool = False, group: str = "runs") -> None:
    # The last chunk is rewritten at every save, so it is as small as a tolerable number of files allows.
    chunk_rows = int(np.clip(max(budget, len(runs)) // 128, 1024, 65536))
    if anew:
        store.remove(group)
    dims = curve_dimensions(runs.axes, [*COLUMN_TYPES, "run", "output", "input", "confirmed"], ["x"])
    # A store that an earlier release began may spell them otherwise.
    spelled = store.attrs.get("curves", {})
    dims |= {name: pairs[1::2] for name, pairs in spelled.items() if name in dims and f"axes/{pairs[1]}" in store}
    curves = {
        name: [word for axis, dim in zip(runs.axes[name].dims, own, strict=True) for word in (axis.name, dim)]
        for name, own in dims.items()
    }
    stored = store.attrs.get("outputs"), spelled
    if f"{group}/output" not in store or (list(runs.outputs), curves) != stored:
        store.attrs |= {"outputs": list(runs.outputs)} | ({"curves": curves} if curves else {})
        store.put(f"{group}/output", runs.outputs)
    for name in COLUMN_TYPES:
        store.extend(f"{group}/{name}", runs[name], chunk_rows)
    for name, gradients in runs.gradients.items():
        variable = Variable(("run", "input"), "float64", f"gradient of {name}, in the user's units")
        store.extend(f"{group}/{runs.gradient_column(name)}", gradients, variable=variable)
    if runs.gradients and f"{group}/input" not in store:
        store.put(f"{group}/input", store.read("inputs/input"), variable=INPUTS["input"])
    for name, own in dims.items():
        # Only the main group has no points of its own under that name.
        here = array_names(own, ["x"] * (group != "runs"), "axis")
        for home, names in ((group, here), ("axes", own)):
            for axis, dim in zip(runs.axes[name].dims, names, strict=True):
                if f"{home}/{dim}" not in store:
                    put_coordinates(store, home, dim, axis)
        _save_curve(store, f"{group}/{runs.column_of(name)}", runs, name, Variable(("run", *here), "float64", name))


def _save_curve(store: Hierarchy, path: str, runs: Runs, name: str, variable: Variable) -> None:
    """A large field has a chunk for each run, and is no longer held once it is written."""
    values, shape = runs.curve(name), runs.axes[name].shape
    if not isinstance(values, StoredRows):
        return store.extend(path, values.reshape(len(runs), *shape), variable=variable)
    store.extend(path, Rows((len(runs), *shape), lambda rows: np.reshape(values[rows], (-1, *shape))), 1, variable)
    values.saved_as(_Reader(store, path), len(runs))


class _Reader:
    """Of one array as it is now, with each run's values flat. It can be sent to a worker."""

    def __init__(self, store: Hierarchy, path: str) -> None:
        self.store, self.path = Hierarchy(store.root, {}, {path: store.nodes[path]}), path

    def __call__(self, rows: slice) -> Floats:
        values = self.store.read(self.path, rows)
        return values.reshape(len(values), -1)


def forget_runs(store: Hierarchy) -> None:
    """With their outputs' names and axes, for the caller to save them in another form in the same commit."""
    for group in ("runs", "axes"):
        store.remove(group)
    store.attrs = {key: value for key, value in store.attrs.items() if key not in ("outputs", "curves")}


def curve_dimensions(
    axes: Mapping[str, Axis], taken: Collection[str], of_curves: Collection[str] = ()
) -> dict[str, list[str]]:
    """For each curve or field, its axes' names as a store can have them. Equal axes share one.

    `of_curves` are taken too, unless there is a field, for which x is the usual name.
    """
    every = [dim for axis in axes.values() for dim in axis.dims]
    distinct = [axis for k, axis in enumerate(every) if axis not in every[:k]]
    taken = [*taken, *(of_curves if len(every) == len(axes) else ())]
    names = array_names([axis.name for axis in distinct], taken, "axis")
    return {curve: [names[distinct.index(dim)] for dim in axis.dims] for curve, axis in axes.items()}


def load_axes(store: Hierarchy) -> dict[str, Axis]:
    def read(name: str, dim: str) -> Axis:
        try:
            return Axis(name, *read_coordinates(store, f"runs/{dim}"))
        except StoreError:
            return Axis(name, *read_coordinates(store, f"axes/{dim}"))

    curves = store.attrs.get("curves", {})
    return {curve: Axis.product(list(map(read, pairs[::2], pairs[1::2]))) for curve, pairs in curves.items()}


@decodes
def load_runs(store: Hierarchy, salvage: bool = False, group: str = "runs", curves: bool = True) -> Runs:
    """With `salvage`, runs in damaged chunks are left out, as if never made; without, they are an error."""
    runs = Runs(store.attrs.get("outputs", []), axes=load_axes(store) if curves or salvage else None)
    if f"{group}/point" not in store:
        return runs
    keep = np.ones(store.shape(f"{group}/point")[0], bool)
    gradients = [name for name in map(runs.gradient_column, runs.outputs) if f"{group}/{name}" in store]
    wide = [*map(runs.column_of, runs.axes), *gradients * (curves or salvage)]
    columns: dict[str, Any] = {}
    for name, kind in (COLUMN_TYPES | dict.fromkeys(wide, np.float64)).items():
        path = f"{group}/{name}"
        lost = list(store.damaged_chunks(path).values()) if salvage else []
        for rows in lost:
            keep[rows] &= name in STAND_INS
        if isinstance(runs.columns.get(name), StoredRows):
            columns[name] = StoredRows(math.prod(store.shape(path)[1:]))
            columns[name].saved_as(_Reader(store, path), len(keep))
            continue
        column, first = np.empty(store.shape(path), kind), 0
        for rows in [*lost, slice(len(keep), len(keep))]:
            if rows.start > first and column.size:
                column[first : rows.start] = store.read(path, slice(first, rows.start))
            column[rows], first = STAND_INS.get(name, 0), rows.stop
        columns[name] = column.reshape(len(keep), math.prod(column.shape[1:])) if name in wide else column
    runs.add(**(columns if keep.all() else {name: column[keep] for name, column in columns.items()}))
    return runs
