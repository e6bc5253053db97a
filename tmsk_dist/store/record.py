"""The runs in a store. This module loads no compiled code, so that `tmsk status` starts quickly."""

from collections.abc import Collection, Mapping

import numpy as np

from tmsk_dist.errors import StoreError
from tmsk_dist.observations.runs import COLUMN_TYPES, Runs
from tmsk_dist.simulators.returned import Axis
from tmsk_dist.store.hierarchy import Hierarchy, decodes
from tmsk_dist.store.layout import Variable
from tmsk_dist.store.naming import array_names, put_coordinates, read_coordinates

# Without these a run is still a result, so their damage does not cost it.
STAND_INS = {"seconds": np.nan, "source": 0, "message": ""}


def save_runs(store: Hierarchy, runs: Runs, budget: int, anew: bool = False, group: str = "runs") -> None:
    # The last chunk is rewritten at every save, so it is as small as a tolerable number of files allows.
    chunk_rows = int(np.clip(max(budget, len(runs)) // 128, 1024, 65536))
    if anew:
        store.remove(group)
    dims = curve_dimensions(runs.axes, [*COLUMN_TYPES, "run", "output", "x", "input", "confirmed"])
    # A store that an earlier release began may spell them otherwise.
    spelled = store.attrs.get("curves", {})
    dims |= {name: dim for name, (_, dim) in spelled.items() if name in dims and f"axes/{dim}" in store}
    curves = {name: [runs.axes[name].name, dim] for name, dim in dims.items()}
    stored = store.attrs.get("outputs"), spelled
    if f"{group}/output" not in store or (list(runs.outputs), curves) != stored:
        store.attrs |= {"outputs": list(runs.outputs)} | ({"curves": curves} if curves else {})
        store.put(f"{group}/output", runs.outputs)
    for name in COLUMN_TYPES:
        store.extend(f"{group}/{name}", runs[name], chunk_rows)
    for name, dim in dims.items():
        for home in (home for home in (group, "axes") if f"{home}/{dim}" not in store):
            put_coordinates(store, home, dim, *runs.axes[name])
        column = runs.column_of(name)
        store.extend(f"{group}/{column}", runs[column], variable=Variable(("run", dim), "float64", name))


def forget_runs(store: Hierarchy) -> None:
    """With their outputs' names and axes, for the caller to save them in another form in the same commit."""
    for group in ("runs", "axes"):
        store.remove(group)
    store.attrs = {key: value for key, value in store.attrs.items() if key not in ("outputs", "curves")}


def curve_dimensions(axes: Mapping[str, Axis], taken: Collection[str]) -> dict[str, str]:
    """For each curve, its axis's name as a store can have it. Equal axes share one."""
    distinct = [axis for k, axis in enumerate(axes.values()) if axis not in list(axes.values())[:k]]
    names = array_names([axis.name for axis in distinct], taken, "axis")
    return {curve: names[distinct.index(axis)] for curve, axis in axes.items()}


def load_axes(store: Hierarchy) -> dict[str, Axis]:
    axes = {}
    for curve, (name, dim) in store.attrs.get("curves", {}).items():
        try:
            axes[curve] = Axis(name, *read_coordinates(store, f"runs/{dim}"))
        except StoreError:
            axes[curve] = Axis(name, *read_coordinates(store, f"axes/{dim}"))
    return axes


@decodes
def load_runs(store: Hierarchy, salvage: bool = False, group: str = "runs", curves: bool = True) -> Runs:
    """With `salvage`, runs in damaged chunks are left out, as if never made; without, they are an error."""
    runs = Runs(store.attrs.get("outputs", []), axes=load_axes(store) if curves or salvage else None)
    if f"{group}/point" not in store:
        return runs
    keep = np.ones(store.shape(f"{group}/point")[0], bool)
    columns = {}
    for name, kind in (COLUMN_TYPES | {runs.column_of(curve): np.float64 for curve in runs.axes}).items():
        path = f"{group}/{name}"
        columns[name] = column = np.empty(store.shape(path), kind)
        first = 0
        for rows in [*(store.damaged_chunks(path).values() if salvage else ()), slice(len(keep), len(keep))]:
            if rows.start > first and column.size:
                column[first : rows.start] = store.read(path, slice(first, rows.start))
            column[rows], first = STAND_INS.get(name, 0), rows.stop
            keep[rows] &= name in STAND_INS
    runs.add(**(columns if keep.all() else {name: column[keep] for name, column in columns.items()}))
    return runs
