"""What the plots have in common."""

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from tmsk_dist.simulators.calendars import as_times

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


def with_plain_times(result: xr.Dataset) -> xr.Dataset:
    """As Matplotlib can draw them: periods by their starts, and dates with a zone by their local times."""
    for dim, index in result.indexes.items():
        if isinstance(index, pd.PeriodIndex):
            result = result.assign_coords({dim: as_times(index)[0]})
        elif isinstance(index, pd.DatetimeIndex):
            result = result.assign_coords({dim: index.tz_localize(None).to_numpy()})
    return result


def empty(ax: Axes, why: str) -> Axes:
    ax.text(0.5, 0.5, why, ha="center", va="center", color=GREY, transform=ax.transAxes)
    ax.set(xticks=[], yticks=[])
    return ax
