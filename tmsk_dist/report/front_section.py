"""A front: each pair of its goals with their errors, among the runs, and a table of some of its points."""

from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from tmsk_dist.checks import Floats, value_text
from tmsk_dist.report.drawing import picture
from tmsk_dist.report.stored_results import Bounds, bounds_of, place_of
from tmsk_dist.report.style import LIGHT, MAIN, axes, error_bars, label
from tmsk_dist.report.ticks import is_whole, mark
from tmsk_dist.store.decision_text import front_lines
from tmsk_dist.store.hierarchy import Hierarchy

ROWS, INPUTS = 12, 6  # of the table
AROUND = 0.5  # of the front's extent: how far beyond it the runs are shown


def front_section(data: xr.DataTree, store: Hierarchy, found: dict[str, Any]) -> dict[str, Any]:
    front, goals = data["best/front"].to_dataset(), list(found["ranges"])
    runs = data["runs"].to_dataset()["value"].sel(output=goals).values
    rows = front.isel(point=np.unique(np.linspace(0, front.sizes["point"] - 1, ROWS).round().astype(int)))
    rows = rows.isel(input=np.flatnonzero(rows["x"].notnull().all("point"))[:INPUTS])
    labels = rows["label"].values if "label" in rows else np.full(rows["x"].shape, "")
    means, errors = rows["prediction"].sel(output=goals).values, np.sqrt(rows["mse"].sel(output=goals).values)
    bounds = {name: bounds_of(store, place_of(store, name)) for name in goals}
    return {
        "lines": front_lines(found),
        "is_doubted": bool(found["doubt"]),
        "is_exact": not errors.any(),
        "pictures": [
            picture(partial(plot_front, front, runs[:, [j, k]], [goals[j], goals[k]], bounds), "The front", (4.4, 3.4))
            for j, k in combinations(range(len(goals)), 2)
        ],
        "head": [*goals, *rows["input"].values],
        "rows": [
            [f"{mean:.5g}" + f" ± {error:.2g}" * bool(error) for mean, error in zip(means[k], errors[k], strict=True)]
            + [text or value_text(x) for text, x in zip(labels[k], rows["x"].values[k].tolist(), strict=True)]
            for k in range(len(means))
        ],
    }


def plot_front(front: xr.Dataset, runs: Floats, pair: list[str], bounds: dict[str, Bounds], ax: Axes) -> Axes:
    goals = dict(zip(front.attrs["of"], front.attrs["goal"], strict=True))
    names = (f"{label(name)} ({'lower' if goals[name] == 'min' else 'higher'} is better)" for name in pair)
    ax = axes(ax, "", next(names), next(names))
    means, margins = front["prediction"].sel(output=pair).values, 2 * np.sqrt(front["mse"].sel(output=pair).values)
    reach = AROUND * np.ptp(means, axis=0) + margins.max(axis=0)
    is_near = ((runs >= means.min(axis=0) - reach) & (runs <= means.max(axis=0) + reach)).all(axis=1)
    if len(shown := runs[is_near | (len(means) == 1)]):
        ax.plot(*shown.T, ".", color=LIGHT, label="single runs")
    lengths = (error_bars(means[:, k], margins[:, k], *bounds[name]) for k, name in enumerate(pair))
    bars: dict[str, Any] = dict(zip(("xerr", "yerr"), lengths, strict=True)) if margins.any() else {}
    ax.errorbar(means[:, 0], means[:, 1], fmt="o", markersize=3, elinewidth=0.5, color=MAIN, label="the front", **bars)
    for k, axis in enumerate((ax.xaxis, ax.yaxis)):
        if is_whole(runs[np.isfinite(runs[:, k]), k]) and np.ptp(means[:, k]) > 1:
            mark(axis, np.r_[shown[:, k], means[:, k].round()])
    ax.legend(frameon=False)
    return ax
