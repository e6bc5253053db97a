"""A model as plain arrays: its parameters, and the values that it is conditioned on."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from tmsk_dist.analysis.experiment import Experiment
from tmsk_dist.checks import Floats
from tmsk_dist.errors import StoreError
from tmsk_dist.kriging.data import Data
from tmsk_dist.kriging.dense import DenseSurface
from tmsk_dist.kriging.families import MARKOV, SMOOTH, family_of, make_kernel
from tmsk_dist.kriging.markov import MarkovSurface
from tmsk_dist.kriging.smooth_kernel import SmoothKernel
from tmsk_dist.kriging.surface import Surface
from tmsk_dist.kriging.trend import Trend
from tmsk_dist.model.model import Model
from tmsk_dist.store.hierarchy import Hierarchy
from tmsk_dist.store.points import load_design, load_space


def study_model(surfaces: Sequence[Surface], outputs: Sequence[str]) -> Model:
    """A simulator that returns a plain number gets results without an output dimension."""
    return Model(surfaces, None if list(outputs) == ["y"] else outputs)


def save_model(
    store: Hierarchy,
    experiment: Experiment,
    surfaces: Sequence[Surface],
    precisions: Sequence[sparse.csr_array | None],
    fingerprint: str,
) -> None:
    d, n = len(experiment.space), len(experiment.grid)
    store.remove("model")
    store.set_group("model", {"fingerprint": fingerprint, "points": len(experiment.on_grid)})
    store.put("model/input", experiment.space.names)
    store.put("model/output", experiment.runs.outputs)
    families = [family_of(surface.kernel) for surface in surfaces]
    store.put("model/kernel", families)
    store.put("model/trend", [_trend_name(surface.trend) for surface in surfaces])
    store.put(
        "model/slope", np.array([np.full(d, np.nan) if s.trend.slopes is None else s.trend.slopes for s in surfaces])
    )
    store.put("model/mean", np.array([surface.level for surface in surfaces]))
    store.put("model/variance", np.array([surface.kernel.variance for surface in surfaces]))
    for name, values in zip(
        ("scale", "theta0", "shape"), zip(*(_parameters(s.kernel, d) for s in surfaces), strict=True), strict=True
    ):
        width = max(map(len, values))
        store.put(f"model/{name}", np.array([np.r_[own, np.full(width - len(own), np.nan)] for own in values]))

    y, noise = np.full((2, len(experiment.on_grid), len(surfaces)), np.nan)
    # A surface lists each place once, and may have left some out.
    point_at = {
        x.tobytes(): point
        for x, point in zip(
            experiment.space.to_unit(experiment.scattered)[::-1],
            experiment.scattered_points[::-1],
            strict=True,
        )
    }
    for k, surface in enumerate(surfaces):
        data = surface.data
        rows = np.r_[experiment.grid_points[: data.grid_size], [point_at[x.tobytes()] for x in data.scattered]].astype(
            int
        )
        y[rows, k], noise[rows, k] = data.y, data.noise
    store.put("model/y", y)
    store.put("model/noise", noise)

    matrices = [sparse.csr_array((n, n)) if matrix is None else matrix for matrix in precisions]
    offsets = np.cumsum([0, *(matrix.nnz for matrix in matrices)])
    store.put(
        "model/precision_start",
        np.array([m.indptr + first for m, first in zip(matrices, offsets, strict=False)]),
    )
    store.put("model/precision_column", np.concatenate([matrix.indices for matrix in matrices]))
    store.put("model/precision_value", np.concatenate([matrix.data for matrix in matrices]))


def _trend_name(trend: Trend) -> str:
    return "+".join([str(trend.form) if trend.known_mean is None else "known", *trend.terms])


def _parameters(kernel: Any, d: int) -> tuple[Floats, Floats, Floats]:
    if isinstance(kernel, SmoothKernel):
        return kernel.relevance, np.full(d, np.nan), kernel.packed()
    scale, theta0 = (getattr(kernel, name or "", np.nan) for name in (MARKOV[family_of(kernel)][1], "theta0"))
    return np.broadcast_to(scale, d), np.broadcast_to(theta0, d), np.full(1, np.nan)


def load_model(store: Hierarchy) -> Model:
    if "model" not in store:
        raise StoreError(f"{store.root} has no model yet; finish the study with `tmsk run`.")
    space = load_space(store)
    points = load_design(store, space)
    names = ("kernel", "trend", "slope", "mean", "variance", "scale", "theta0", "shape", "y", "noise")
    family, trend, slope, mean, variance, scale, theta0, shape, y, noise = (
        store.read(f"model/{name}") for name in names
    )
    # The design may have grown since this fit.
    grid_points, scattered_points = (rows[rows < len(y)] for rows in (points.grid_points, points.scattered_points))
    grid = points.grid.subset(np.arange(len(points.grid)) < len(grid_points))
    scattered, order = (
        space.to_unit(points.scattered[: len(scattered_points)]),
        np.r_[grid_points, scattered_points],
    )
    surfaces: list[Surface] = []
    for k in range(len(family)):
        data = Data(grid, scattered, y[order, k], np.nan_to_num(noise[order, k])).pooled()
        form, *terms = trend[k].split("+")
        slopes = None if np.isnan(slope[k]).all() else slope[k]
        own_trend = Trend(known_mean=float(mean[k])) if form == "known" else Trend(form, None, tuple(terms), slopes)
        if family[k] == SMOOTH:
            surfaces.append(DenseSurface(data, SmoothKernel.unpacked(scale[k], shape[k], variance[k]), own_trend))
            continue
        shared = scale[k, 0] if np.ptp(scale[k]) == 0 else scale[k]
        surfaces.append(MarkovSurface(data, make_kernel(family[k], shared, variance[k], theta0[k]), own_trend))
    return study_model(surfaces, store.read("model/output").tolist())
