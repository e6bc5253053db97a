"""A model as plain arrays: its parameters, and the values that it is conditioned on."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from tmsk_dist.analysis.experiment import Experiment
from tmsk_dist.errors import StoreError
from tmsk_dist.kriging.data import Data
from tmsk_dist.kriging.families import MARKOV, family_of, make_kernel
from tmsk_dist.kriging.markov import MarkovSurface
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
    store.put("model/trend", [s.trend.form if s.trend.known_mean is None else "known" for s in surfaces])
    store.put("model/mean", np.array([surface.level for surface in surfaces]))
    store.put("model/variance", np.array([surface.kernel.variance for surface in surfaces]))
    scales = [getattr(s.kernel, MARKOV[f][1] or "", np.nan) for s, f in zip(surfaces, families, strict=True)]
    store.put("model/scale", np.array([np.broadcast_to(scale, d) for scale in scales]))
    store.put("model/theta0", np.array([np.broadcast_to(getattr(s.kernel, "theta0", np.nan), d) for s in surfaces]))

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


def load_model(store: Hierarchy) -> Model:
    if "model" not in store:
        raise StoreError(f"{store.root} has no model yet; finish the study with `tmsk run`.")
    space = load_space(store)
    points = load_design(store, space)
    names = ("kernel", "trend", "mean", "variance", "scale", "theta0", "y", "noise")
    family, trend, mean, variance, scale, theta0, y, noise = (store.read(f"model/{name}") for name in names)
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
        own_trend = Trend(known_mean=float(mean[k])) if trend[k] == "known" else Trend(trend[k])
        shared = scale[k, 0] if np.ptp(scale[k]) == 0 else scale[k]
        surfaces.append(MarkovSurface(data, make_kernel(family[k], shared, variance[k], theta0[k]), own_trend))
    return study_model(surfaces, store.read("model/output").tolist())
