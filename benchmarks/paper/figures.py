"""The pictures of docs/paper.md."""

from pathlib import Path

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from benchmarks.paper.protocol import BASELINES, CONSTANT, OURS

COLOURS = ["#c0392b", "#e08e0b", "#111111", "#1f5fa8", "#6fb1e0", "#2e8b57", "#8e6bb8", "#d98cb3"]
STYLES = {
    method: {
        "color": colour,
        "marker": "o" if method in OURS else "s",
        "markersize": 3,
        "linewidth": 1 + (method in OURS),
    }
    for method, colour in zip((*OURS, *BASELINES), COLOURS, strict=True)
}


def draw_all(tree: xr.DataTree, rates: pd.DataFrame, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    groups = sorted(
        tree.children.items(), key=lambda item: (item[0].split("-")[0], item[0].endswith("high"), item[1].attrs["d"])
    )
    timed = [(name, group) for name, group in groups if not name.startswith("griewank") and not name.endswith("high")]
    pictures = {"errors": _curves(groups, timing=False), "times": _curves(timed, timing=True), "theory": _theory(rates)}
    if sliced := {name: group["slice"] for name, group in groups if "slice" in group}:
        pictures["slices"] = _slices(sliced)
    for name, figure in pictures.items():
        figure.savefig(folder / f"paper-{name}.png", dpi=80)


def _curves(groups: list[tuple[str, xr.DataTree]], timing: bool) -> Figure:
    columns = 4 if timing else 6
    rows = -(-len(groups) // columns)
    figure = Figure(figsize=(15, 2.9 * rows + 0.5), layout="constrained")
    panels = figure.subplots(rows, columns, squeeze=False).ravel()
    for ax, (name, group) in zip(panels, groups, strict=False):
        found, n = group.to_dataset().isel(lattice=0), group["n"].values
        for method, style in STYLES.items():
            own = found.sel(approach=method)
            values = own["mean_seconds" if timing else "mean_rmse"]
            ax.plot(n, values, label=method, **style)
            if not timing:
                low = (values - own["half_width"]).clip(min=values / 3)  # a log scale has no room for 0
                ax.fill_between(n, low, values + own["half_width"], color=style["color"], alpha=0.15, linewidth=0)
        if not timing:
            ax.plot(n, found["mean_rmse"].sel(approach=CONSTANT), ":", color="grey", label="the true mean")
        ax.set(title=name, xscale="log", yscale="log")
        ax.set_xticks(n[:: 1 + len(n) // 4], [f"{size:,}" for size in n[:: 1 + len(n) // 4]])
        ax.xaxis.set_minor_formatter(NullFormatter())
        ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    for ax in panels[len(groups) :]:
        ax.set_visible(False)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=9, frameon=False)
    figure.supxlabel("design points")
    figure.supylabel("processor seconds to fit and predict" if timing else "RMSE, with its 95% interval")
    return figure


def _slices(sliced: dict[str, xr.DataArray]) -> Figure:
    figure = Figure(figsize=(15, 2.6 * len(sliced)), layout="constrained")
    for part, (name, surfaces) in zip(
        figure.subfigures(len(sliced), squeeze=False).ravel(), sliced.items(), strict=True
    ):
        part.suptitle(f"{name}: each on a scale of its own, whose ends are given")
        for ax, surface in zip(part.subplots(1, len(surfaces)), surfaces, strict=True):
            ax.imshow(surface.values.T, origin="lower")
            ends = f"{surface.min().item():.5g} to {surface.max().item():.5g}"
            ax.set(title=surface["surface"].item(), xlabel=ends, xticks=[], yticks=[])
    return figure


def _theory(rates: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(15, 3.4), layout="constrained")
    for ax, (name, rows) in zip(figure.subplots(1, 6), rates.groupby("statement", sort=False), strict=True):
        for (d, own), colour in zip(rows.groupby("d"), COLOURS[3::2], strict=False):
            ax.loglog(own.n, own.value, ".-", color=colour, label=f"d = {d}")
            ax.loglog(own.n, own.bound * (own.value / own.bound).iloc[len(own) // 2], ":", color=colour)
        ax.set(title=name, xlabel="n", ylabel="density of the inverse" if name == "Theorem 5" else "worst MSE")
    figure.axes[0].legend(frameon=False)
    return figure
