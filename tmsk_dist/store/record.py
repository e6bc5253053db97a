"""The runs in a store. This module loads no compiled code, so that `tmsk status` starts quickly."""

import numpy as np

from tmsk_dist.experiment.runs import COLUMN_TYPES, Runs
from tmsk_dist.store.hierarchy import Hierarchy

# Without these a run is still a result, so their damage does not cost it.
STAND_INS = {"seconds": np.nan, "source": 0, "message": ""}


def save_runs(store: Hierarchy, runs: Runs, budget: int, anew: bool = False, group: str = "runs") -> None:
    # The last chunk is rewritten at every save, so it is as small as a tolerable number of files allows.
    chunk_rows = int(np.clip(max(budget, len(runs)) // 128, 1024, 65536))
    if anew:
        store.remove(group)
    if group not in store or list(runs.outputs) != store.attrs.get("outputs"):
        store.attrs["outputs"] = list(runs.outputs)
        store.put(f"{group}/output", runs.outputs)
    for name in COLUMN_TYPES:
        store.extend(f"{group}/{name}", runs[name], chunk_rows)


def load_runs(store: Hierarchy, salvage: bool = False, group: str = "runs") -> Runs:
    """With `salvage`, runs in damaged chunks are left out, as if never made; without, they are an error."""
    outputs = store.attrs.get("outputs", [])
    if group not in store:
        return Runs(outputs)
    keep = np.ones(store.shape(f"{group}/point")[0], bool)
    columns = {}
    for name, kind in COLUMN_TYPES.items():
        path = f"{group}/{name}"
        columns[name] = column = np.empty(store.shape(path), kind)
        first = 0
        for rows in [*(store.damaged_chunks(path).values() if salvage else ()), slice(len(keep), len(keep))]:
            if rows.start > first and column.size:
                column[first : rows.start] = store.read(path, slice(first, rows.start))
            column[rows], first = STAND_INS.get(name, 0), rows.stop
            keep[rows] &= name in STAND_INS
    return Runs(outputs, {name: column[keep] for name, column in columns.items()})
