"""The course of an optimisation."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from tmsk_dist.report.stored_results import Bounds
from tmsk_dist.report.style import ACCENT, GREY, LIGHT, MAIN, axes, error_bars, label
from tmsk_dist.report.ticks import mark_runs
from tmsk_dist.store.hierarchy import Hierarchy, decodes
from tmsk_dist.store.states import load_state
from tmsk_dist.strategies.optimum import Optimum
from tmsk_dist.strategies.optimum.steps import Step, steps_in

SHOWN_SHARE = 0.85  # of the estimates: the first ones may be far off, and would flatten the rest


@decodes
def stored_steps(store: Hierarchy) -> list[Step]:
    return steps_in(load_state(store, Optimum.state_group), store.shape("inputs/input")[0])


def plot_search(steps: list[Step], best: dict[str, Any], bounds: Bounds, ax: Axes) -> Axes:
    runs, estimate, error = np.array([(step.runs, step.estimate, step.error) for step in steps]).T
    ax = axes(ax, "The search", "runs", f"{label(best['of'])} at the best point so far")
    lower, estimate, upper = np.clip([estimate - 2 * error, estimate, estimate + 2 * error], *bounds)
    ax.fill_between(runs, lower, upper, color=LIGHT, linewidth=0)
    ax.plot(runs, estimate, ".-", color=MAIN, label="as the search saw it")
    mean, margin = best["confirmed_mean"], 2 * (best["confirmed_error"] or 0.0)
    ax.errorbar(
        runs[-1] + best["confirmed_runs"],
        mean,
        error_bars([mean], margin, *bounds),
        fmt="o",
        color=ACCENT,
        label="fresh runs" if best["confirmed_runs"] else "the best run",
    )
    half_height = max(np.quantile(abs(estimate - mean), SHOWN_SHARE) * 1.5, 2 * margin)
    if half_height > 1e-9 * abs(mean):
        ax.set_ylim(max(ax.get_ylim()[0], mean - half_height), min(ax.get_ylim()[1], mean + half_height))
    ax.axhline(mean, color=GREY, linewidth=0.6)
    mark_runs(ax.xaxis)
    ax.legend(frameon=False)
    return ax
