"""Axes that mark only values that can occur: whole numbers, categories and dates."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import dates, ticker
from matplotlib.axis import Axis

from tmsk_dist.report.style import label
from tmsk_dist.simulators.calendars import as_times

MOST_CATEGORIES = 16  # that are named on one axis
LEVEL_LETTERS = 36  # of the categories' names, that fit side by side
DURATIONS = {"days": "D", "hours": "h", "minutes": "m", "seconds": "s", "milliseconds": "ms", "nanoseconds": "ns"}


def is_whole(values: Any) -> bool:
    values = np.asarray(values)
    return values.dtype.kind in "iu" or (values.dtype.kind == "f" and bool((values == np.rint(values)).all()))


def mark(axis: Axis, values: Any) -> None:
    """Ticks that suit these values, once they have been drawn."""
    values = np.asarray(values)
    if values.dtype.kind == "M":
        locator: Any = dates.AutoDateLocator(minticks=2, maxticks=7)
        axis.set_major_locator(locator)
        axis.set_major_formatter(dates.ConciseDateFormatter(locator))
    elif is_whole(values) and axis.get_scale() == "log":
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if values.max() < 300 * values.min() else (1,)))
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:,.0f}"))
        axis.set_minor_locator(ticker.NullLocator())
    elif is_whole(values):
        low, high = float(values.min()), float(values.max())
        locator = ticker.MaxNLocator(7, integer=True, steps=[1, 2, 5, 10])
        ticks = np.array(locator.tick_values(low, high) if low < high else [low])
        axis.set_major_locator(ticker.FixedLocator(ticks[(ticks >= low) & (ticks <= high)].tolist()))


def mark_runs(axis: Axis) -> None:
    axis.set_major_locator(ticker.MaxNLocator(5, integer=True, min_n_ticks=1))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:,.0f}"))


def mark_categories(axis: Axis, names: Sequence[Any] | np.ndarray, places: Any = None) -> None:
    """By default they stand at 0, 1, 2, ..."""
    step = -(-len(names) // MOST_CATEGORIES)
    texts = [label(name) for name in names[::step]]
    is_crowded = axis.axis_name == "x" and len(texts) * (1 + max(map(len, texts))) > LEVEL_LETTERS  # type: ignore[attr-defined]
    slant: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
    axis.set_ticks((np.arange(len(names)) if places is None else places)[::step], texts, **slant)


def with_plain_times(result: xr.Dataset) -> xr.Dataset:
    """As Matplotlib can draw them: periods by their starts, zoned dates by their local times, durations in a unit."""
    for dim, index in result.indexes.items():
        if isinstance(index, pd.PeriodIndex):
            result = result.assign_coords({dim: as_times(index)[0]})
        elif isinstance(index, pd.DatetimeIndex):
            result = result.assign_coords({dim: index.tz_localize(None).to_numpy()})
        elif isinstance(index, pd.TimedeltaIndex):
            counted = {unit: index.to_numpy() / np.timedelta64(1, code) for unit, code in DURATIONS.items()}  # type: ignore[call-overload]
            unit = next((unit for unit, counts in counted.items() if abs(counts).max() >= 3), "seconds")
            result = result.assign_coords({dim: (dim, counted[unit], {"counted_in": unit})})
    return result


def title_of(coordinate: xr.DataArray) -> str:
    unit = coordinate.attrs.get("counted_in")
    return label(coordinate.name) + (f" ({unit})" if unit else "")
