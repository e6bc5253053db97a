"""Pictures of what a model returns. Each draws on `ax`, or on a new figure, and returns the axes."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from tmsk_dist.checks import suggestion
from tmsk_dist.errors import InputError
from tmsk_dist.model.readout import of_output
from tmsk_dist.report.style import GREY, LIGHT, MAIN, axes, empty, label, with_plain_times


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
    ax, rows = axes(ax, "Leading inputs", "share of the surface's variance"), np.arange(top.sizes["input"])
    errors = 2 * top["total_error"].values if top["total_error"].any() else None
    style = {"ecolor": GREY, "elinewidth": 0.8}
    ax.barh(rows, top["total"], xerr=errors, error_kw=style, color=LIGHT, label="with its interactions")
    ax.barh(rows, top["first_order"], color=MAIN, label="alone")
    ax.set_yticks(rows, [label(name) for name in top["input"].values])
    ax.set(ylim=(len(rows) + 0.1 * len(rows), -0.6), xlim=(0, None))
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
    ax.barh(rows, top["shapley"], xerr=2 * top["shapley_error"], error_kw={"ecolor": GREY}, color=MAIN)
    ax.set_yticks(rows, [label(name) for name in top["input"].values])
    ax.set(ylim=(len(rows) - 0.4, -0.6), xlim=(0, None))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    return ax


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
    if "label" in curve.variables and curve["label"].values[0]:
        first = np.unique(x, return_index=True)[1]
        ax.bar(range(len(first)), effect[first], yerr=margin[first], color=MAIN, ecolor=GREY)
        ax.set_xticks(range(len(first)), [label(choice) for choice in curve["label"].values[first]])
        return ax
    ax.fill_between(x, effect - margin, effect + margin, color=LIGHT, linewidth=0)
    ax.plot(x, effect, color=MAIN)
    _set_scale(ax.set_xscale, x)
    return ax


def plot_slice(found: xr.Dataset, output: str | None = None, ax: Axes | None = None, *, error: bool = False) -> Axes:
    """A slice of the surface: a curve over one input, or contours over two.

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
    title, axis = "Its error: the root of the MSE" if error else "Prediction", [found[name].values for name in names]
    if len(names) > 2:
        raise InputError("A curve's slice can be drawn over one input; choose a value of the other with .sel() first.")
    ax, values = axes(ax, title, *map(label, names)), values.where(found.get("allowed", True))
    for k, ticks in enumerate(axis):
        if ticks.dtype == object:  # choices
            axis[k] = np.arange(len(ticks))
            (ax.xaxis, ax.yaxis)[k].set_ticks(axis[k], [label(choice) for choice in ticks])
    if values.isnull().all():
        return empty(ax, "No point of this slice meets the constraints")
    _set_scale(ax.set_xscale, axis[0])
    if len(names) == 2:
        _set_scale(ax.set_yscale, axis[1])
        image, colours = np.transpose(np.asarray(values)), "Oranges" if error else "viridis"
        is_smooth = min(image.shape) > 1 and all(found[name].dtype != object for name in names)
        filled = ax.contourf(*axis, image, 12, cmap=colours) if is_smooth else ax.pcolormesh(*axis, image, cmap=colours)
        ax.figure.colorbar(filled, ax=ax)
        return ax
    if "mse" in found and not error:
        margin = 1.96 * np.sqrt(found["mse"])
        ax.fill_between(axis[0], values - margin, values + margin, color=LIGHT, linewidth=0)
    ax.plot(axis[0], values, color=MAIN)
    return ax


def _set_scale(set_scale: Callable[[str], None], x: np.ndarray) -> None:
    """An input on a log scale has its values at equal ratios, so the middle one lies far below the midpoint."""
    if x.dtype.kind in "fi" and len(x) > 2 and x[0] > 0 and x[len(x) // 2] < 0.3 * x[-1]:
        set_scale("log")
