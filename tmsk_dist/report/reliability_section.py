"""What the report says of an event: its probability, the estimate's course, and the inputs that drive it."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from tmsk_dist.checks import Floats
from tmsk_dist.report.drawing import picture
from tmsk_dist.report.style import ACCENT, MAIN, axes, label
from tmsk_dist.report.ticks import mark_runs
from tmsk_dist.store.answer_text import probability_line
from tmsk_dist.store.hierarchy import Hierarchy

BARS = 12


def reliability_section(store: Hierarchy, found: dict[str, Any], runs: int) -> dict[str, Any]:
    """`found` is the event's status."""
    course = store.read("estimates/course") if "estimates/course" in store else np.empty((0, 2))
    shares = {name: one["importance"] for name, one in list(found["inputs"].items())[:BARS]}
    course, pictures = course[course[:, 1] > 0], []
    if len(course) and found["probability"]:
        pictures.append(picture(partial(_plot_course, course, found, runs), "The estimate's course", (5.6, 3.2)))
    if len(shares) > 1 and any(shares.values()):
        pictures.append(picture(partial(_plot_importance, shares), "Importance", (5.0, 1.3 + 0.22 * len(shares))))
    return found | {"line": probability_line(found), "pictures": pictures}


def _plot_course(course: Floats, found: dict[str, Any], runs: int, ax: Axes) -> None:
    ax, value = axes(ax, "The estimate's course", "runs", "probability"), found["probability"]
    ax.plot(course[:, 0], course[:, 1].clip(max=1.0), ".-", color=MAIN, label="rough, before each round")
    margins = [[value - found["lower"]], [found["upper"] - value]]
    ax.errorbar(runs, value, margins, fmt="o", color=ACCENT, label="the answer, with its 95% interval")
    if course[:, 1].max(initial=value) > 10 * course[:, 1].min(initial=value):
        ax.set_yscale("log")
    ax.set_ylim(max(ax.get_ylim()[0], 0.0), min(ax.get_ylim()[1], 1.0))
    mark_runs(ax.xaxis)
    ax.legend(frameon=False)


def _plot_importance(shares: dict[str, float], ax: Axes) -> None:
    ax = axes(ax, "What drives the event", "importance")
    ax.barh(range(len(shares)), list(shares.values()), color=MAIN, tick_label=list(map(label, shares)))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.set_xlim(0, min(ax.get_xlim()[1], 1.0))
    ax.invert_yaxis()
