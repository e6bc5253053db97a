"""A store's runs with their coordinates, and those that are set aside since the inputs have changed."""

import numpy as np

from tmsk_dist.observations.placed import PlacedRuns, together
from tmsk_dist.observations.runs import Runs
from tmsk_dist.store.hierarchy import Hierarchy, decodes
from tmsk_dist.store.record import load_runs, save_runs

SET_ASIDE = "set_aside"


@decodes
def load_placed(store: Hierarchy) -> PlacedRuns:
    """Every run that no retry has superseded."""
    names, choices = store.read("inputs/input").tolist(), store.group_attrs("inputs").get("choices", {})
    places = {"runs": np.vstack([store.read("design/x"), store.read("validation/x")[::-1]])}
    if "confirmations/point" in store:
        places["confirmations"] = store.read("confirmations/x")[::-1]
    parts = []
    for group, x in places.items():
        runs = load_runs(store, group=group)
        parts.append(PlacedRuns(names, choices, x[runs["point"]], runs).subset(runs.current()))
    return together(*parts, *([load_set_aside(store, names)] if SET_ASIDE in store else []))


def next_source(store: Hierarchy, runs: Runs) -> int:
    """A number for the next file that gives runs. Those of earlier files may be set aside, or removed."""
    aside = store.read(f"{SET_ASIDE}/source") if SET_ASIDE in store else ()
    return 1 + int(np.r_[0, runs["source"], aside, store.attrs.get("data", {}).get("sources", ())].max())


def save_set_aside(store: Hierarchy, placed: PlacedRuns) -> None:
    store.remove(SET_ASIDE)
    if count := len(placed.x):
        placed.runs["point"][:] = -1 - np.arange(count)
        store.set_group(SET_ASIDE, {"choices": placed.choices} if placed.choices else {})
        store.put(f"{SET_ASIDE}/x", placed.x)
        save_runs(store, placed.runs, 0, group=SET_ASIDE)


@decodes
def load_set_aside(store: Hierarchy, names: list[str], salvage: bool = False) -> PlacedRuns:
    """With `salvage`, runs in damaged chunks are left out."""
    runs, path = load_runs(store, salvage, SET_ASIDE), f"{SET_ASIDE}/x"
    x, lost = np.full(store.shape(path), np.nan), store.damaged_chunks(path) if salvage else {}
    for key, rows in store.chunks(path).items():
        if key not in lost:
            x[rows] = store.read(path, rows)
    x = x[-1 - runs["point"]]
    placed = PlacedRuns(names, store.group_attrs(SET_ASIDE).get("choices", {}), x, runs)
    return placed.subset(np.isfinite(x).all(axis=1))
