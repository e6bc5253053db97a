"""The points in a store, and their repair.

The design is kept twice, as rows and in compact form, so either can be made again from the other.
"""

from collections.abc import Collection

import numpy as np

from tmsk_dist.checks import Ints
from tmsk_dist.designs.design import Design
from tmsk_dist.errors import StoreError
from tmsk_dist.inputs.space import Space
from tmsk_dist.observations.batch import Pending
from tmsk_dist.observations.experiment import Experiment
from tmsk_dist.observations.runs import Runs
from tmsk_dist.store.hierarchy import CHUNK_VALUES, Hierarchy, Rows, decodes

PLANNED_ROWS = 1 << 16  # in a chunk. It changes every round; one size for all versions lets an older reader decode it.
_COMPACT = ("design/parent", "design/last_input", "design/last_node", "design/scattered_x")
_DEPTHS = ("design/depth", "design/depth_copy")


def save_points(store: Hierarchy, experiment: Experiment) -> None:
    grid, on_grid, n = experiment.grid, experiment.on_grid, len(experiment.on_grid)
    compact = np.tile(np.array([[-1], [-1], [0]], np.int32), n)
    compact[:, on_grid] = np.r_[-1, experiment.grid_points[grid.parent[1:]]], grid.last_input, grid.last_node
    for path, values in zip(_COMPACT, [*compact, experiment.scattered], strict=True):
        store.extend(path, values)
    store.extend("design/x", Rows((n, len(grid.space)), lambda rows: experiment.x(np.arange(rows.start, rows.stop))))
    for path in _DEPTHS if experiment.depth is not None else ():
        store.extend(path, experiment.depth)
    store.put("design/planned", experiment.planned[:n], PLANNED_ROWS)
    attrs = {"nodes": grid.placement, "rounds": experiment.rounds, "sharing": experiment.sharing}
    attrs |= {"aimed": list(experiment.confirming) or None, "tail": experiment.pending and list(experiment.pending)}
    store.set_group("design", {key: value for key, value in attrs.items() if value is not None})
    if experiment.confirming:
        store.extend("design/aimed_x", experiment.x(np.array(experiment.confirming)))
    for path in _validation_results(store):  # the last fit's results stay, with blanks for the points that are new
        is_by_point = store.nodes[path]["dimension_names"][0] == "point"
        if is_by_point and (new := len(experiment.held_out) - store.shape(path)[0]):
            old = store.read(path)
            store.extend(path, np.r_[old, np.full((new, *old.shape[1:]), np.nan if old.ndim > 1 else 0)])
    store.extend("validation/x", experiment.held_out)
    store.put("validation/planned", experiment.planned[experiment.held_out_points], PLANNED_ROWS)


def remove_validation_results(store: Hierarchy) -> None:
    for path in _validation_results(store):
        store.remove(path)


def _validation_results(store: Hierarchy) -> list[str]:
    return [path for path in store.below("validation") if path.partition("/")[2] not in ("input", "x", "planned")]


def load_design(store: Hierarchy, space: Space) -> Experiment:
    """The design's points, with nothing planned or run."""
    parent, last_input, last_node, scattered = (store.read(path) for path in _COMPACT)
    on_grid = last_node > 0
    grid_parent = np.r_[-1, (np.cumsum(on_grid) - 1)[parent[on_grid][1:]]]
    grid = Design(space, grid_parent, last_input[on_grid], last_node[on_grid], store.group_attrs("design")["nodes"])
    return Experiment(grid, on_grid, scattered, scattered[:0], np.zeros(len(on_grid), np.int64))


@decodes
def load_experiment(store: Hierarchy, space: Space, runs: Runs, seed: int, damaged: Collection[str]) -> Experiment:
    intact = not any(path in damaged for path in _COMPACT)
    experiment = load_design(store, space) if intact else _design_from_rows(store, space, damaged)
    attrs = store.group_attrs("design")
    experiment.depth = _load_depth(store, damaged) if _DEPTHS[0] in store else None
    experiment.runs, experiment.rounds = runs, attrs["rounds"]
    experiment.sharing, experiment.confirming = attrs.get("sharing"), list(attrs.get("aimed", ()))
    if pending := attrs.get("tail"):
        experiment.pending = Pending(*pending)
    held_out = experiment.draw_held_out(store.shape("validation/x")[0], seed)
    if "validation/x" not in damaged:
        experiment.held_out = store.read("validation/x")
    elif experiment.confirming:  # the others are drawn again
        experiment.held_out[-1 - np.array(experiment.confirming)] = store.read("design/aimed_x")
    for group, points in (("design", np.arange(len(experiment.on_grid))), ("validation", held_out)):
        if f"{group}/planned" not in damaged:
            experiment.planned[points] = store.read(f"{group}/planned")
    made = runs["replication"] + 1 - experiment.first_replication(runs["point"])
    np.maximum.at(experiment.planned, runs["point"], made)
    return experiment


def _load_depth(store: Hierarchy, damaged: Collection[str]) -> Ints:
    for path in (path for path in _DEPTHS if path in store and path not in damaged):
        return store.read(path)
    raise _beyond_repair(store, [path for path in _DEPTHS if path in damaged])


def _beyond_repair(store: Hierarchy, damaged: Collection[str]) -> StoreError:
    lost = ", ".join(key for path in damaged for key in store.damaged_chunks(path))
    return StoreError(
        f"The design of {store.root} cannot be made again from what is left (damaged: {lost}); "
        "restore those chunks from a copy. The runs are untouched."
    )


def _design_from_rows(store: Hierarchy, space: Space, damaged: Collection[str]) -> Experiment:
    beyond_repair = _beyond_repair(store, [path for path in (*_COMPACT, "design/x") if path in damaged])
    if "design/x" in damaged:
        raise beyond_repair
    if not any(path in damaged for path in _COMPACT[:3]):
        rows = np.flatnonzero(store.read("design/last_node") == 0)
        store.put("design/scattered_x", np.vstack([store.read("design/x", slice(row, row + 1)) for row in rows]))
        return load_design(store, space)
    centre = Design.centre(space, store.group_attrs("design")["nodes"])
    n, step = store.shape("design/x")[0], max(1, CHUNK_VALUES // len(space))
    points, off_grid = [], []
    for first in range(0, n, step):
        x = store.read("design/x", slice(first, first + step))
        block = centre.as_grid_points(space.to_unit(x), depth=24)
        points += block
        off_grid.append(x[[point is None for point in block]])
    listed = [point for point in points if point is not None]
    grid, scattered = centre.with_points(listed), np.vstack(off_grid)
    in_order = np.array_equal(grid.find(listed), np.arange(len(grid)))
    if space.is_rounded.any() or not in_order or len(scattered) != store.shape("design/scattered_x")[0]:
        raise beyond_repair  # rounding has hidden the nodes
    on_grid = np.array([point is not None for point in points])
    return Experiment(grid, on_grid, scattered, scattered[:0], np.zeros(n, np.int64))
