"""Pictures of what a model returns. Each draws on `ax`, or on a new figure, and returns the axes."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from tmsk_dist.checks import Floats, suggestion
from tmsk_dist.emulators.fitting.validation import Z_95
from tmsk_dist.errors import InputError
from tmsk_dist.model.readout import of_output
from tmsk_dist.report.style import GREY, LIGHT, MAIN, axes, empty, error_bars, label
from tmsk_dist.report.ticks import is_whole, mark, mark_categories, title_of, with_plain_times

FEW_VALUES = 12  # whole values are drawn one by one, up to so many
LOWER, UPPER = " lower", " upper"  # a slice may bring its own interval; the spaces keep these apart from inputs' names


def plot_sobol(indices: xr.Dataset, output: str | None = None, ax: Axes | None = None, *, count: int = 12) -> Axes:
    """The leading inputs, with two standard errors where their indices were sampled.

    Parameters
    ----------
    indices : xarray.Dataset
        From `Model.sobol`.
    output : str, optional
        The output to show, if there are several.
    ax : matplotlib.axes.Axes, optional
        By default those of a new figure.
    count : int
        The most inputs to show.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> [label.get_text() for label in report.plot_sobol(model.sobol()).get_yticklabels()]
    ['a', 'b']
    """
    indices = of_whole(of_output(indices, output))
    if "shapley" in indices:
        return _plot_shapley(indices, ax, count)
    top = indices.isel(input=np.argsort(-indices["total"].values, kind="stable")[:count])
    ax, rows = axes(ax, "Leading inputs", "share of the variance"), np.arange(top.sizes["input"])
    total, errors = _shares(top, "total")
    style = {"ecolor": GREY, "elinewidth": 0.8}
    ax.barh(rows, total, xerr=errors, error_kw=style, color=LIGHT, label="with its interactions")
    ax.barh(rows, top["first_order"].clip(0, 1), color=MAIN, label="alone")
    ax.set_yticks(rows, [label(name) for name in top["input"].values])
    ax.set(ylim=(len(rows) + 0.1 * len(rows), -0.6), xlim=(0, min(ax.get_xlim()[1], 1.0)))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.locator_params(axis="x", nbins=5)
    ax.legend(frameon=False, loc="lower right", ncols=2, reverse=True, borderaxespad=0.1)
    return ax


def of_whole(indices: xr.Dataset) -> xr.Dataset:
    """A curve's indices for all of it, under the names that a number's have."""
    whole = {name: str(name).removeprefix("whole_") for name in indices if str(name).startswith("whole_")}
    return indices[list(whole)].rename(whole) if whole else indices


def _plot_shapley(indices: xr.Dataset, ax: Axes | None, count: int) -> Axes:
    top = indices.isel(input=np.argsort(-indices["shapley"].values, kind="stable")[:count])
    ax, rows = axes(ax, "Leading inputs", "Shapley effect: share of the variance"), np.arange(top.sizes["input"])
    shapley, errors = _shares(top, "shapley")
    ax.barh(rows, shapley, xerr=errors, error_kw={"ecolor": GREY}, color=MAIN)
    ax.set_yticks(rows, [label(name) for name in top["input"].values])
    ax.set(ylim=(len(rows) - 0.4, -0.6), xlim=(0, min(ax.get_xlim()[1], 1.0)))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    return ax


def _shares(indices: xr.Dataset, name: str) -> tuple[Floats, Floats | None]:
    """With the lengths of two standard errors on each side, all within 0 and 1."""
    value, margin = indices[name].values.clip(0, 1), 2 * indices[f"{name}_error"].values
    return value, error_bars(value, margin, 0.0, 1.0) if margin.any() else None


def plot_effect(effects: xr.Dataset, input: str, output: str | None = None, ax: Axes | None = None) -> Axes:
    """One input's main effect.

    Parameters
    ----------
    effects : xarray.Dataset
        From `Model.effects`.
    input : str
        The input's name.
    output : str, optional
        The output to show, if there are several.
    ax : matplotlib.axes.Axes, optional
        By default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Raises
    ------
    InputError
        If `effects` has no curve for that input.

    Examples
    --------
    >>> report.plot_effect(model.effects(), "b").get_xlabel()
    'b'
    """
    if input not in (names := effects["input"].values.tolist()):
        raise InputError(f"There is no curve for the input {input!r}; {suggestion(input, names)}")
    curve, ax = of_output(effects, output).sel(input=input), axes(ax, "", label(input), "main effect")
    x, effect, margin = curve["x"].values, curve["effect"].values, 2 * curve["effect_error"].values
    if effect.ndim > 1:
        raise InputError("A curve's main effect is itself a curve; choose one place along it with .sel() first.")
    ax.axhline(0.0, color=GREY, linewidth=0.6)
    x, first = np.unique(x, return_index=True)
    effect, margin = effect[first], margin[first]
    if "label" in curve.variables and curve["label"].values[0]:
        ax.bar(range(len(x)), effect, yerr=margin if margin.any() else None, color=MAIN, ecolor=GREY)
        mark_categories(ax.xaxis, curve["label"].values[first])
        return ax
    ax.fill_between(x, effect - margin, effect + margin, color=LIGHT, linewidth=0)
    ax.plot(x, effect, "o-" if _is_stepped(x) else "-", color=MAIN, markersize=4)
    _scale(ax, "x", x)
    return ax


def plot_slice(found: xr.Dataset, output: str | None = None, ax: Axes | None = None, *, error: bool = False) -> Axes:
    """A slice of the emulator: a curve over one input, or contours over two.

    Parameters
    ----------
    found : xarray.Dataset
        From `Model.slice`.
    output : str, optional
        The output to show, if there are several.
    ax : matplotlib.axes.Axes, optional
        By default those of a new figure.
    error : bool
        Whether to show the square root of the MSE in place of the prediction.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> report.plot_slice(model.slice("a", "b")).get_ylabel()
    'b'
    """
    found = with_plain_times(of_output(found, output))
    values, names = found["mse"] ** 0.5 if error else found["prediction"], found["prediction"].dims
    title, axis = "Its standard error" if error else "Prediction", [found[name].values for name in names]
    if len(names) > 2:
        raise InputError("A curve's slice can be drawn over one input; choose a value of the other with .sel() first.")
    ax, values = axes(ax, title, *(title_of(found[name]) for name in names)), values.where(found.get("allowed", True))
    if values.isnull().all():
        return empty(ax, "No point of this slice meets the constraints")
    places = [np.arange(len(ticks)) if _is_text(ticks) else ticks for ticks in axis]
    if len(names) == 2:
        image, colours = np.transpose(np.asarray(values)), "Oranges" if error else "viridis"
        levels = np.linspace(np.nanmin(image), np.nanmax(image), 13)  # so the scale has no value that cannot occur
        if min(image.shape) > 1 and (np.diff(levels) > 0).all() and not any(map(_is_stepped, places)):
            filled: Any = ax.contourf(*places, image, levels, cmap=colours)
        else:
            filled = ax.pcolormesh(*places, image, cmap=colours, rasterized=True)
        ax.figure.colorbar(filled, ax=ax, ticks=MaxNLocator(6))
    else:
        if "mse" in found and not error:
            margin = Z_95 * np.sqrt(found["mse"])
            lower, upper = found.get(LOWER, values - margin), found.get(UPPER, values + margin)
            ends = lower.where(values.notnull()), upper.where(values.notnull())
            if _is_text(axis[0]):
                ax.vlines(places[0], *ends, color=LIGHT, linewidth=4)
            else:
                ax.fill_between(places[0], *ends, color=LIGHT, linewidth=0)
        style = "o" if _is_text(axis[0]) else "o-" if _is_stepped(axis[0]) else "-"
        ax.plot(places[0], values, style, color=MAIN, markersize=4)
    for side, ticks in zip("xy", axis, strict=False):
        _scale(ax, side, ticks)
    return ax


def _is_text(ticks: np.ndarray) -> bool:
    return ticks.dtype.kind in "OUTb"


def _is_stepped(x: np.ndarray) -> bool:
    return is_whole(x) and (len(x) <= FEW_VALUES or x.dtype.kind == "i")


def _scale(ax: Axes, side: str, x: np.ndarray) -> None:
    """An input on a log scale has its values at equal ratios, so the middle one lies far below the midpoint."""
    axis = ax.xaxis if side == "x" else ax.yaxis
    if _is_text(x):
        ax.set(**{f"{side}lim": (-0.5, len(x) - 0.5)})
        return mark_categories(axis, x)
    if x.dtype.kind in "fi" and len(x) > 2 and x[0] > 0 and x[len(x) // 2] < 0.3 * x[-1]:
        ax.set(**{f"{side}scale": "log"})
    mark(axis, x)
