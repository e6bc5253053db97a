"""Pictures of a study's runs and of its error. Each draws on `ax`, or on a new figure, and returns the axes."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter, StrMethodFormatter
from scipy import special

from tmsk_dist.model.readout import of_output
from tmsk_dist.report.style import ACCENT, GREY, LIGHT, MAIN, axes, empty
from tmsk_dist.store.hierarchy import Hierarchy
from tmsk_dist.store.record import load_runs
from tmsk_dist.store.status import confirmation_rows
from tmsk_dist.stored_study import Study

MOST_DOTS = 1000
UNVALIDATED = "No held-out point has a result"


def plot_validation(study: Study, output: str | None = None, ax: Axes | None = None) -> Axes:
    """Predicted against observed at the held-out points, with 95% intervals that allow for their noise.

    Parameters
    ----------
    study : Study
        From `run` or `open_study`.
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
    >>> report.plot_validation(study).get_title("left")
    'Predicted against observed'
    """
    ax = axes(ax, "Predicted against observed", "observed at a held-out point", "predicted, with 95% interval")
    observed, predicted, variance = _held_out(study, output)[:, :MOST_DOTS]
    if not len(observed):
        return empty(ax, UNVALIDATED)
    margin = special.ndtri(0.975) * np.sqrt(variance)
    is_inside = abs(observed - predicted) <= margin + 4 * np.spacing(abs(observed))
    ax.vlines(observed, predicted - margin, predicted + margin, color=LIGHT, linewidth=0.8)
    ax.plot(observed[is_inside], predicted[is_inside], ".", color=MAIN, markersize=5)
    if not is_inside.all():
        ax.plot(observed[~is_inside], predicted[~is_inside], "x", color=ACCENT, markersize=5, label="outside it")
        ax.legend(frameon=False, loc="upper left")
    ends = [observed.min(), observed.max()]
    ax.plot(ends, ends, color=GREY, linewidth=0.8)
    ax.locator_params(nbins=5)
    return ax


def plot_coverage(study: Study, output: str | None = None, ax: Axes | None = None) -> Axes:
    """How many held-out points the intervals of each level hold, and how far chance alone would move that.

    Parameters
    ----------
    study : Study
        From `run` or `open_study`.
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
    >>> report.plot_coverage(study).get_title("left")
    'Coverage'
    """
    ax = axes(ax, "Coverage", "the interval's level", "held-out points inside")
    observed, predicted, variance = _held_out(study, output)
    if not len(observed):
        return empty(ax, UNVALIDATED)
    level = np.linspace(0.0, 0.995, 200)
    margin = special.ndtri((1 + level[:, None]) / 2) * np.sqrt(variance) + 4 * np.spacing(abs(observed))
    chance = 2 * np.sqrt(level * (1 - level) / len(observed))
    ax.fill_between(level, level - chance, level + chance, color=LIGHT, alpha=0.5, linewidth=0, label="if they hold")
    ax.plot(level, (abs(observed - predicted) <= margin).mean(axis=1), color=MAIN, label="found")
    ax.set(xlim=(0, 1), ylim=(0, 1.02))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.legend(frameon=False, loc="lower right")
    return ax


def plot_history(study: Study, output: str | None = None, ax: Axes | None = None) -> Axes:
    """The held-out error after each round.

    Parameters
    ----------
    study : Study
        From `run` or `open_study`.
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
    >>> report.plot_history(study).get_title("left")
    'Error against budget'
    """
    ax, history = axes(ax, "Error against budget", "runs", "RMSE"), _group(study, "history", output)
    if "rmse" not in history or not (history := history.dropna("round", subset=["rmse"])).sizes["round"]:
        return empty(ax, UNVALIDATED)
    ax.axhline(history["constant_rmse"].values[-1], color=GREY, linestyle="--", label="a constant")
    ax.plot(history["runs"], history["rmse"], "o-", color=MAIN, label="the surface")
    ax.set_xlim(0, 1.08 * max(history["runs"].values.max(), 1))
    ax.set_ylim(0, 1.35 * max(history["rmse"].values.max(), history["constant_rmse"].values[-1]) or 1.0)
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    ax.locator_params(axis="x", nbins=4)
    ax.legend(frameon=False, loc="upper center", ncols=2, columnspacing=1.0)
    return ax


def plot_noise(study: Study, output: str | None = None, ax: Axes | None = None) -> Axes:
    """The standard deviation of one run, as replications show it and as the model takes it.

    Parameters
    ----------
    study : Study
        From `run` or `open_study`.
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
    >>> report.plot_noise(study).get_title("left")
    'The noise of one run'
    """
    ax = axes(ax, "The noise of one run", "mean at a design point", "standard deviation of a run")
    seen, model = _group(study, "observations", output), _group(study, "model", output)
    if "noise" not in model:
        return empty(ax, "There is no fit yet")
    mean = seen["sample_mean"].values
    for variance, colour, name in [
        (seen["sample_variance"].values, LIGHT, "from replications"),
        (model["noise"].values * seen["replications"].values, MAIN, "in the model"),
    ]:
        rows = np.flatnonzero(np.isfinite(variance + mean))
        rows = rows[:: 1 + len(rows) // MOST_DOTS]
        if len(rows):
            ax.plot(mean[rows], np.sqrt(variance[rows]), ".", color=colour, markersize=4, label=name)
    ax.set_ylim(0, 1.2 * ax.get_ylim()[1])
    ax.locator_params(axis="x", nbins=5)
    ax.legend(frameon=False, loc="upper center", ncols=2, markerscale=2)
    return ax


def plot_budget(study: Study, ax: Axes | None = None) -> Axes:
    """Where the runs went.

    Parameters
    ----------
    study : Study
        From `run` or `open_study`.
    ax : matplotlib.axes.Axes, optional
        By default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> report.plot_budget(study).figure.savefig("budget.svg")
    """
    ax, store = axes(ax, "Where the runs went", "runs"), Hierarchy.open(study._root)
    runs, parent = load_runs(store, curves=False), store.read("design/parent")
    point = runs["point"][runs["outcome"] == 0]
    distinct, on_grid = np.unique(point[point >= 0]), store.read("design/last_node") > 0
    counts = {
        "Centre and single inputs": int((on_grid & (parent <= 0))[distinct].sum()),
        "Interactions": int((parent > 0)[distinct].sum()),
        "Scattered points": int((~on_grid)[distinct].sum()),
        "Replications": int((point >= 0).sum()) - len(distinct),
        "Held out": int((point < 0).sum()),
        "Failed": len(runs.failed()),
    }
    bars = ax.barh(list(counts), list(counts.values()), color=[MAIN] * 5 + [ACCENT])
    ax.bar_label(bars, fmt="{:,.0f}", padding=3)
    ax.invert_yaxis()
    ax.set(xlim=(0, 1.2 * max(*counts.values(), 1)), xticks=[], xlabel="")
    ax.spines["bottom"].set_visible(False)
    return ax


def _group(study: Study, name: str, output: str | None) -> xr.Dataset:
    tree = study.data
    return of_output(tree[name].to_dataset(), output) if name in tree.children else xr.Dataset()


def _held_out(study: Study, output: str | None) -> np.ndarray:
    """Their means, their predictions, and the variances of the differences."""
    group = _group(study, "cross_validation", output)
    if "prediction" not in group or group["prediction"].isnull().all():
        group = _group(study, "validation", output)
        group = (
            group.drop_isel(point=confirmation_rows(Hierarchy.open(study._root))) if "point" in group.dims else group
        )
    if "prediction" not in group:
        return np.empty((3, 0))
    values = np.array([group["sample_mean"], group["prediction"], group["mse"] + group["noise"]])
    return values[:, np.isfinite(values).all(axis=0)]
