"""Surfaces in a store, as their plain arrays and the values that they are conditioned on.

An array that the layout declares gets a row for each output. The others are packed into that output's own group.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.designs.sampling import first_equal
from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.registry import surfaces_from_arrays
from tmsk_dist.emulators.surface import Arrays, Surface
from tmsk_dist.errors import StoreError
from tmsk_dist.inputs.labels import distinct_names
from tmsk_dist.observations.experiment import Experiment
from tmsk_dist.store.designs import load_design
from tmsk_dist.store.hierarchy import Hierarchy
from tmsk_dist.store.inputs import load_space
from tmsk_dist.store.packing import load_packed, save_packed
from tmsk_dist.terms import verb

_SINGLE = {"kernel": "", "trend": "", "mean": np.nan, "variance": np.nan}  # with what stands for none
_ROWS = ("slope", "scale", "theta0", "shape")
_ENTRIES = ("precision_column", "precision_value")


def save_surfaces(
    store: Hierarchy, experiment: Experiment, surfaces: Sequence[Surface], fingerprint: str, unit: Floats | None = None
) -> None:
    """`unit` are the scattered points as the surfaces have them, where the experiment's differ by rounding."""
    store.remove("model")
    store.set_group("model", {"fingerprint": fingerprint, "points": len(experiment.on_grid)})
    store.put("model/input", experiment.space.names)
    further = [f"component_{k}" for k in range(len(experiment.runs.outputs), len(surfaces))]
    store.put("model/output", [*experiment.runs.outputs, *distinct_names(further, experiment.runs.outputs, "of_curve")])
    _save_values(store, experiment, surfaces, experiment.unit_scattered() if unit is None else unit)
    arrays = [surface.to_arrays() for surface in surfaces]
    store.put("model/transform", [saved.get("transform", "none") for saved in arrays])
    for name, none in _SINGLE.items():
        store.put(f"model/{name}", [saved.pop(name, none) for saved in arrays])
    for name in _ROWS:
        rows = [saved.pop(name, np.empty(0)) for saved in arrays]
        width = max(1, *map(len, rows)) if name == "shape" else len(experiment.space)
        store.put(f"model/{name}", np.array([np.r_[row, np.full(width - len(row), np.nan)] for row in rows]))
    _save_precisions(store, arrays, len(experiment.grid))
    for k, saved in enumerate(arrays):
        if saved:
            save_packed(store, f"model/surface_{k}", saved)


def load_surfaces(store: Hierarchy) -> list[Surface]:
    if "model" not in store:
        raise StoreError(f"{store.root} has no model yet; finish the study with {verb('run')}.")
    shared = {name: store.read(f"model/{name}") for name in (*_SINGLE, *_ROWS)}
    parts = []
    for k, data in enumerate(_load_values(store)):
        arrays: Arrays = {name: shared[name][k] for name in _SINGLE}
        arrays |= {name: row for name in _ROWS if len(row := shared[name][k][~np.isnan(shared[name][k])])}
        arrays |= load_packed(store, f"model/surface_{k}")
        if "inner_precision_start" in arrays:
            arrays |= _load_precision(store, k)
        parts.append((data, arrays))
    return surfaces_from_arrays(parts)


def _save_values(store: Hierarchy, experiment: Experiment, surfaces: Sequence[Surface], unit: Floats) -> None:
    y, noise = np.full((2, len(experiment.on_grid), len(surfaces)), np.nan)
    scattered = experiment.scattered_points
    if experiment.depth is not None:  # a cheaper fidelity's runs are with its own surface
        unit, scattered = (part[experiment.depth[scattered] == 0] for part in (unit, scattered))
    # A surface lists each place once, and may have left some out.
    for k, data in enumerate(surface.data for surface in surfaces):
        rows: Ints = np.arange(len(unit))
        if not np.array_equal(unit, data.scattered):
            rows = first_equal(np.vstack([unit, data.scattered]))[len(unit) :]
        points = np.r_[experiment.grid_points[: data.grid_size], scattered[rows]]
        y[points, k], noise[points, k] = data.y, data.noise
    store.put("model/y", y)
    store.put("model/noise", noise)


def _load_values(store: Hierarchy) -> list[Data]:
    points, y, noise = load_design(store, load_space(store)), store.read("model/y"), store.read("model/noise")
    # The design may have grown since this fit.
    on_grid, off_grid = (rows[rows < len(y)] for rows in (points.grid_points, points.scattered_points))
    grid = points.grid.subset(np.arange(len(points.grid)) < len(on_grid))
    scattered, order = points.unit_scattered()[: len(off_grid)], np.r_[on_grid, off_grid]
    return [Data(grid, scattered, y[order, k], np.nan_to_num(noise[order, k])).pooled() for k in range(y.shape[1])]


def _save_precisions(store: Hierarchy, arrays: list[Arrays], n: int) -> None:
    """All outputs' K^-1, one after the other."""
    starts = [saved.pop("precision_start", np.zeros(n + 1, np.int64)) for saved in arrays]
    columns = [saved.pop("precision_column", np.empty(0, np.int32)) for saved in arrays]
    values = [saved.pop("precision_value", np.empty(0)) for saved in arrays]
    offsets = np.cumsum([0, *map(len, values[:-1])])
    store.put("model/precision_start", np.array(starts) + offsets[:, None])
    store.put("model/precision_column", np.concatenate(columns))
    store.put("model/precision_value", np.concatenate(values))


def _load_precision(store: Hierarchy, k: int) -> dict[str, Any]:
    start = store.read("model/precision_start", slice(k, k + 1))[0]
    entries = {name: store.read(f"model/{name}", slice(start[0], start[-1])) for name in _ENTRIES}
    return {"precision_start": start - start[0], **entries}
