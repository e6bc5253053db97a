"""What the report says of a search: its course, and a slice through its answer along each input that matters there."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from tmsk_dist.model.model import Model
from tmsk_dist.report.drawing import picture, pictures
from tmsk_dist.report.one_output import model_of, slice_of
from tmsk_dist.report.search_plots import plot_search, stored_steps
from tmsk_dist.report.stored_results import bounds_of, place_of
from tmsk_dist.report.style import ACCENT
from tmsk_dist.report.surface_plots import FEW_VALUES, plot_slice
from tmsk_dist.store.hierarchy import Hierarchy
from tmsk_dist.strategies.optimum import Optimum

OPTIMUM = Optimum.group.removeprefix("best/")
SLICES, SIZE = 6, 330
NEAR = 0.15  # of an input's range: the least that is shown on each side of an optimum


def optimum_section(model: Model, store: Hierarchy, best: dict[str, Any]) -> dict[str, Any]:
    k, x, steps = place_of(store, best["of"]), store.read(f"best/{OPTIMUM}/x"), stored_steps(store)
    model, bounds, space, is_drawn = model_of(model, k), bounds_of(store, k), model.space, np.isnan(x)
    x = np.where(is_drawn, space.from_unit(np.full(len(x), 0.5)), x)
    at, spread, near = dict(zip(space.names, space.written(x), strict=True)), steps[-1].radius, {}
    for j in [j for j in np.argsort(spread, kind="stable").tolist() if not is_drawn[j] and space.levels[j] > 1][
        :SLICES
    ]:
        name, ticks = space.names[j], space.ticks(j, SIZE)
        cut = slice_of(model, [name], bounds, SIZE, {key: value for key, value in at.items() if key != name})
        place = np.argmin(abs(ticks - x[j])) if name in space.choices else x[j]
        if name not in space.choices and len(ticks) > FEW_VALUES:
            distance = abs(space.to_unit(ticks[:, None], np.array([j]))[:, 0] - space.to_unit(x)[j])
            radius = max(NEAR, 2 * spread[j], np.sort(distance)[2])
            cut = cut.isel({cut["mse"].dims[0]: distance <= radius})
        near[f"Near the optimum, along {name}"] = partial(_plot_near, cut, float(place))
    search = picture(partial(plot_search, steps, best, bounds), "The search", (5.6, 3.2)) if len(steps) > 1 else ""
    return best | {"search": search, "near": pictures(near, (3.6, 2.3))}


def _plot_near(cut: xr.Dataset, place: float, ax: Axes) -> None:
    if plot_slice(cut, ax=ax).has_data():
        ax.axvline(place, color=ACCENT, linewidth=0.8, zorder=0.9)
    ax.set_title("", loc="left")
