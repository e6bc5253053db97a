"""Pictures of a study's runs and of its error. Each draws on `ax`, or on a new figure, and returns the axes."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter
from scipy import special

from tmsk_dist.checks import Floats
from tmsk_dist.emulators.fitting.validation import Z_95
from tmsk_dist.observations.runs import Runs
from tmsk_dist.report import stored_results as stored
from tmsk_dist.report.style import ACCENT, GREY, LIGHT, MAIN, axes, empty
from tmsk_dist.report.ticks import mark, mark_runs
from tmsk_dist.store.hierarchy import Hierarchy
from tmsk_dist.store.record import load_runs
from tmsk_dist.stored_study import Study

MOST_DOTS = 1000
MOST_GROUPS, GROUP_SIZE = 10, 10  # of the points with like predictions of a chance
LINEAR_RANGE = 30  # errors that differ more are drawn on a log scale
UNVALIDATED = "Too few runs to check the emulator"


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
    store, k = _opened(study, output)
    if not len((checks := stored.checks_of(store, k)).simulated):
        return empty(axes(ax, "Predicted against observed"), UNVALIDATED)
    if stored.is_binary(stored.run_values(store)[:, k]):
        return draw_frequencies(checks, ax)
    return draw_validation(checks, stored.bounds_of(store, k), ax)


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
    return draw_coverage(stored.checks_of(*_opened(study, output)), ax)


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
    return draw_history(stored.history_of(*_opened(study, output)), ax)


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
    store, k = _opened(study, output)
    if "model" not in store:
        return empty(axes(ax, "The noise of one run"), "There is no emulator yet")
    return draw_noise(stored.noise_of(store, k), ax)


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
    store = Hierarchy.open(study._root)
    return draw_budget(run_counts(store, load_runs(store, curves=False)), ax)


def draw_validation(checks: stored.Checks, bounds: stored.Bounds, ax: Axes | None) -> Axes:
    ax = axes(ax, "Predicted against observed", "observed in the runs", f"{_predicted(checks)}, with 95% interval")
    observed, predicted, variance = np.array(checks[:3])[:, :MOST_DOTS]
    if not len(observed):
        return empty(ax, UNVALIDATED)
    margin = Z_95 * np.sqrt(variance)
    is_inside = abs(observed - predicted) <= margin + 4 * np.spacing(abs(observed))
    lower, upper = np.clip([predicted - margin, predicted + margin], *stored.narrowed(bounds, observed, predicted))
    ax.vlines(observed, lower, upper, color=LIGHT, linewidth=0.8)
    ax.plot(observed[is_inside], predicted[is_inside], ".", color=MAIN, markersize=5)
    if not is_inside.all():
        ax.plot(observed[~is_inside], predicted[~is_inside], "x", color=ACCENT, markersize=5, label="outside it")
        ax.legend(frameon=False, loc="upper left")
    ends = [observed.min(), observed.max()]
    ax.plot(ends, ends, color=GREY, linewidth=0.8)
    ax.locator_params(nbins=5)
    mark(ax.xaxis, observed)
    return ax


def draw_frequencies(checks: stored.Checks, ax: Axes | None) -> Axes:
    """For runs of 0 or 1: how often 1 came up among points with like predictions, with Wilson's interval."""
    ax = axes(ax, "Predicted against observed", f"{_predicted(checks)} chance of 1", "share of 1s, with 95% interval")
    if not (count := len(checks.simulated)):
        return empty(ax, UNVALIDATED)
    groups = np.array_split(np.argsort(checks.predicted, kind="stable"), np.clip(count // GROUP_SIZE, 2, MOST_GROUPS))
    chance, seen, size = np.transpose(
        [(checks.predicted[rows].mean(), checks.simulated[rows].mean(), len(rows)) for rows in groups if len(rows)]
    )
    pull = Z_95**2 / size
    centre, margin = (seen + pull / 2) / (1 + pull), np.sqrt(pull * seen * (1 - seen) + pull**2 / 4) / (1 + pull)
    ax.plot([0, 1], [0, 1], color=GREY, linewidth=0.8)
    ax.vlines(chance.clip(0, 1), *np.clip([centre - margin, centre + margin], 0, 1), color=LIGHT)
    ax.plot(chance.clip(0, 1), seen, "o", color=MAIN, markersize=5)
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    return ax


def draw_coverage(checks: stored.Checks, ax: Axes | None) -> Axes:
    ax, (observed, predicted, variance, _) = axes(ax, "Coverage", "the interval's level", "points inside it"), checks
    if not len(observed):
        return empty(ax, UNVALIDATED)
    level = np.linspace(0.0, 0.995, 200)
    margin = special.ndtri((1 + level[:, None]) / 2) * np.sqrt(variance) + 4 * np.spacing(abs(observed))
    chance = 2 * np.sqrt(level * (1 - level) / len(observed))
    lower, upper = np.clip([level - chance, level + chance], 0, 1)
    ax.fill_between(level, lower, upper, color=LIGHT, alpha=0.5, linewidth=0, label="if they are right")
    ax.plot(level, (abs(observed - predicted) <= margin).mean(axis=1), color=MAIN, label="found")
    ax.set(xlim=(0, 1), ylim=(0, 1.02))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.legend(frameon=False, loc="lower right")
    return ax


def draw_history(history: Floats, ax: Axes | None) -> Axes:
    ax, (runs, error, baseline) = axes(ax, "Error against budget", "runs", "RMSE"), history
    if not len(runs):
        return empty(ax, "No round of runs has been checked")
    ax.axhline(baseline[-1], color=GREY, linestyle="--", label="baseline")
    ax.plot(runs, error, "o-", color=MAIN, label="emulator")
    highest = max(error.max(), baseline[-1])
    if 0 < error.min() < highest / LINEAR_RANGE:
        ax.set(yscale="log", ylim=(error.min() / 2, highest * (highest / error.min()) ** 0.3))
    else:
        ax.set_ylim(0, 1.35 * highest or 1.0)
    ax.set_xlim(0, 1.08 * runs.max())
    mark_runs(ax.xaxis)
    ax.legend(frameon=False, loc="upper center", ncols=2, columnspacing=1.0)
    return ax


def draw_noise(noise: stored.Noise, ax: Axes | None) -> Axes:
    ax = axes(ax, "The noise of one run", "mean at a point", "standard deviation of a run")
    if noise.is_absent:
        return empty(ax, "The runs show no noise")
    for deviation, colour, name in [
        (noise.measured, LIGHT, "from replications"),
        (noise.modelled, MAIN, "in the emulator"),
    ]:
        rows = np.flatnonzero(np.isfinite(deviation))
        if len(rows := rows[:: 1 + len(rows) // MOST_DOTS]):
            ax.plot(noise.mean[rows], deviation[rows], ".", color=colour, markersize=4, label=name)
    ax.set_ylim(0, 1.2 * ax.get_ylim()[1])
    ax.locator_params(axis="x", nbins=5)
    ax.legend(frameon=False, loc="upper center", ncols=2, markerscale=2)
    return ax


def run_counts(store: Hierarchy, runs: Runs) -> dict[str, int]:
    """Of the kinds of run that there are."""
    parent, point = store.read("design/parent"), runs["point"][runs["outcome"] == 0]
    distinct, on_grid = np.unique(point[point >= 0]), store.read("design/last_node") > 0
    counts = {
        "Centre and single inputs": int((on_grid & (parent <= 0))[distinct].sum()),
        "Interactions": int((parent > 0)[distinct].sum()),
        "Scattered points": int((~on_grid)[distinct].sum()),
        "Replications": int((point >= 0).sum()) - len(distinct),
        "Held out": int((point < 0).sum()),
        "Failed": len(runs.failed()),
    }
    return {kind: count for kind, count in counts.items() if count}


def draw_budget(counts: dict[str, int], ax: Axes | None) -> Axes:
    ax = axes(ax, "Where the runs went")
    if not counts:
        return empty(ax, "There are no runs yet")
    bars = ax.barh(list(counts), list(counts.values()), color=[ACCENT if kind == "Failed" else MAIN for kind in counts])
    ax.bar_label(bars, fmt="{:,.0f}", padding=3)
    ax.invert_yaxis()
    ax.set(xlim=(0, 1.2 * max(counts.values())), xticks=[])
    ax.spines["bottom"].set_visible(False)
    return ax


def _opened(study: Study, output: str | None) -> tuple[Hierarchy, int]:
    store = Hierarchy.open(study._root)
    return store, stored.place_of(store, output)


def _predicted(checks: stored.Checks) -> str:
    return "cross-validated" if checks.is_cross_validated else "predicted"
