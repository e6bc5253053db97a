"""Simulated curves or fields beside predictions of them, made without their runs wherever the store allows."""

from typing import NamedTuple

import numpy as np

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.designs.sampling import first_equal
from tmsk_dist.emulators.fitting.components import Components
from tmsk_dist.emulators.fitting.validation import FEWEST_POINTS
from tmsk_dist.emulators.surface import Surface
from tmsk_dist.model.model import Model, evaluate, solved_parts
from tmsk_dist.model.results import Request
from tmsk_dist.store.designs import load_design
from tmsk_dist.store.hierarchy import Hierarchy
from tmsk_dist.store.status import confirmation_rows

MOST_POINTS, MOST_VALUES, READ_AT_ONCE = 200, 1_000_000, 20_000_000


class CurveChecks(NamedTuple):
    """A row for each point, from the smallest error to the largest."""

    method: str  # "held out", "cross-validated", or "fitted" where the emulator saw these runs
    x: Floats
    simulated: Floats  # the mean of the point's runs
    predicted: Floats
    variance: Floats  # of their difference


def curve_checks(store: Hierarchy, model: Model, k: int) -> CurveChecks | None:
    """`model` is of this output alone, and `k` is its place in the store."""
    surfaces, _, findings = solved_parts(model)
    curve: Components = findings.curves[0]
    most = int(np.clip(MOST_VALUES // curve.axis.size, 3, MOST_POINTS))
    has_result = (store.read("runs/outcome") == 0) & np.isfinite(store.read("runs/value")[:, k])
    rows = np.flatnonzero(has_result)
    owners = store.read("runs/point")[rows]
    held_out = np.setdiff1d(-1 - owners[owners < 0], confirmation_rows(store))
    fitted = np.intersect1d(np.flatnonzero(np.isfinite(store.read("model/y")[:, k])), owners)
    design = load_design(store, model.space)
    scattered = np.isin(design.scattered_points, fitted)
    left_out = None if len(held_out) >= FEWEST_POINTS else _left_out(surfaces, design.unit_scattered()[scattered], most)
    if left_out is not None:
        method, points = "cross-validated", design.scattered_points[scattered][left_out[0]]
    else:
        method, points = ("held out", -1 - held_out) if len(held_out) else ("fitted", fitted)
        points = points[_spread(len(points), most)]
    if not len(points):
        return None
    x = store.read("validation/x")[-1 - points] if method == "held out" else design.x(points)
    groups = [rows[owners == point] for point in points]
    simulated, counts = _mean_curves(store, f"runs/curve_{k}", groups), np.array([[len(group)] for group in groups])
    if left_out is not None:
        predicted = np.clip(curve.level + left_out[1] @ curve.basis, *curve.bounds)
        predicted[:, curve.masked] = np.nan
        variance = left_out[2] @ curve.basis**2 + curve.truncation + curve.noise / counts
    else:
        found = evaluate(model, x, Request(allow_outside=True, noise=True))
        predicted, variance = found["prediction"], found["mse"] + found["noise"] / counts
    squares = (simulated - predicted) ** 2
    order = np.argsort(np.nansum(squares, axis=1) / np.maximum(np.isfinite(squares).sum(axis=1), 1), kind="stable")
    return CurveChecks(method, x[order], simulated[order], predicted[order], variance[order])


def _left_out(surfaces: list[Surface], unit: Floats, most: int) -> tuple[Ints, Floats, Floats] | None:
    """Rows of `unit`, with each component's prediction there from the other points, and its error's variance."""
    if not len(unit):
        return None
    found = np.full((2, len(unit), len(surfaces)), np.nan)
    for column, surface in enumerate(surfaces):
        data, checked = surface.data, surface.data.checked_rows()
        try:
            error, variance = np.broadcast_to(surface.left_out(), (2, len(checked)))
        except ValueError:  # a store does not keep the folds' errors of a network
            return None
        rows = first_equal(np.vstack([unit, data.scattered[checked]]))[len(unit) :]
        is_known = rows < len(unit)
        found[:, rows[is_known], column] = np.array([data.y[data.grid_size + checked] - error, variance])[:, is_known]
    rows = np.flatnonzero(np.isfinite(found).all(axis=(0, 2)))
    rows = rows[_spread(len(rows), most)]
    return (rows, found[0, rows], found[1, rows]) if len(rows) else None


def _spread(count: int, most: int) -> Ints:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def _mean_curves(store: Hierarchy, path: str, groups: list[Ints]) -> Floats:
    """Of each group of runs, with NaN where none has a value. Large fields are read a run at a time."""
    whole = store.read(path) if np.prod(store.shape(path)) <= READ_AT_ONCE else None
    means = []
    for group in groups:
        total = count = np.zeros(1)
        for row in group.tolist():
            values = (store.read(path, slice(row, row + 1)) if whole is None else whole[row]).ravel()
            total, count = total + np.nan_to_num(values), count + np.isfinite(values)
        means.append(total / np.where(count > 0, count, np.nan))
    return np.array(means)
