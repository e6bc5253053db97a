"""What the plots have in common."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from tmsk_dist.checks import Floats

MAIN, LIGHT, ACCENT, GREY = "#1f5fa8", "#a9c7e8", "#c8551b", "#777777"
LONGEST_LABEL = 28


def axes(ax: Axes | None, title: str, x: str = "", y: str = "") -> Axes:
    if ax is None:
        from matplotlib import pyplot  # only here, since it picks a backend

        ax = pyplot.subplots(layout="constrained")[1]
    ax.set_title(title, loc="left", fontsize="medium", fontweight="bold")
    ax.set(xlabel=x, ylabel=y)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def label(name: object) -> str:
    """A user's name as plain, short text. Matplotlib would read what is between dollars as mathematics."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(name))
    if len(text) > LONGEST_LABEL:
        text = f"{text[: LONGEST_LABEL // 2]}…{text[1 - LONGEST_LABEL // 2 :]}"
    return text.replace("$", r"\$")


def error_bars(values: Any, margins: Any, low: float, high: float) -> Floats:
    """Their lengths below and above the values, cut at the bounds."""
    return np.clip([np.subtract(values, low), np.subtract(high, values)], 0.0, margins)


def empty(ax: Axes, why: str) -> Axes:
    ax.text(0.5, 0.5, why, ha="center", va="center", color=GREY, transform=ax.transAxes)
    ax.set(xticks=[], yticks=[])
    return ax
