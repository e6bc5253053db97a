"""Pictures of an output's distribution, and of a curve's indices along it."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from tmsk_dist.model.readout import of_output
from tmsk_dist.report.stored_results import UNBOUNDED, Bounds
from tmsk_dist.report.style import ACCENT, GREY, LIGHT, MAIN, axes, empty, label
from tmsk_dist.report.ticks import mark, title_of, with_plain_times

MOST_DRAWN = 500  # of a curve's values


def plot_distribution(found: xr.Dataset, output: str | None = None, ax: Axes | None = None) -> Axes:
    """A number's cumulative distribution, with two standard errors; or a curve's mean between its quantiles.

    Parameters
    ----------
    found : xarray.Dataset
        From `Model.propagate`. For a number, ask for many quantiles.
    output : str, optional
        The output to show, if there are several.
    ax : matplotlib.axes.Axes, optional
        By default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> report.plot_distribution(model.propagate(np.arange(1, 50) / 50, samples=1024)).get_ylabel()
    'chance of being below'
    """
    return draw_distribution(of_output(found, output), output or "", UNBOUNDED, ax)


def draw_distribution(found: xr.Dataset, name: str, bounds: Bounds, ax: Axes | None) -> Axes:
    found = with_plain_times(found).sortby("probability")
    found = found.assign(quantile=found["quantile"].clip(*bounds))
    title = "Distribution of one run" if found.attrs.get("noise", "").startswith("included") else "Distribution"
    if found["mean"].ndim:
        return _fan(found, axes(ax, title, title_of(found[found["mean"].dims[0]]), label(name)))
    ax, chance = axes(ax, title, label(name), "chance of being below"), found["probability"].values
    value, margin = found["quantile"].values, 2 * found["quantile_error"].values
    if len(value) > 1 and not np.ptp(value):
        return empty(ax, f"It is {value[0]:.6g} in nearly every draw")
    ax.fill_betweenx(chance, *np.clip([value - margin, value + margin], *bounds), color=LIGHT, linewidth=0)
    ax.plot(value, chance, color=MAIN)
    ax.axvline(found["mean"].item(), color=GREY, linestyle="--", linewidth=0.8, label="mean")
    for threshold in np.atleast_1d(found["threshold"].values) if "threshold" in found.coords else ():
        ax.axvline(threshold, color=ACCENT, linewidth=0.8)
    ax.set_ylim(0, 1)
    mark(ax.xaxis, value)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.legend(frameon=False, loc="lower right")
    return ax


def plot_indices_along(indices: xr.Dataset, names: list[str], ax: Axes) -> Axes:
    """The indices of the named inputs along a curve."""
    key, dim = "shapley" if "shapley" in indices else "total", indices["mean"].dims[0]
    drawn = thinned(with_plain_times(indices), dim)
    title = "Over time" if drawn[dim].dtype.kind == "M" else "Along the curve"
    ax = axes(ax, title, title_of(drawn[dim]), "Shapley effect" if key == "shapley" else "share, with interactions")
    is_varied = drawn["variance"] > 1e-9 * drawn["variance"].max()  # elsewhere they are shares of rounding error
    for name in names:
        ax.plot(drawn[dim], drawn[key].sel(input=name).clip(0, 1).where(is_varied), label=f" {label(name)}")
    ax.set_ylim(0, 1.02)
    mark(ax.xaxis, drawn[dim])
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def _fan(distribution: xr.Dataset, ax: Axes) -> Axes:
    drawn = thinned(distribution, dim := distribution["mean"].dims[0])
    chance, quantiles = drawn["probability"].values, drawn["quantile"].transpose("probability", dim).values
    for k in range(len(chance) // 2):
        name = f"{chance[k]:.0%} to {chance[-1 - k]:.0%}" if not k else None
        ax.fill_between(drawn[dim], quantiles[k], quantiles[-1 - k], color=LIGHT, alpha=0.5, linewidth=0, label=name)
    ax.plot(drawn[dim], drawn["mean"], color=MAIN, label="mean")
    mark(ax.xaxis, drawn[dim])
    ax.legend(frameon=False)
    return ax


def thinned(result: xr.Dataset, dim: object) -> xr.Dataset:
    return result.isel({dim: slice(None, None, 1 + result.sizes[dim] // MOST_DRAWN)}).sortby(dim)
