"""Where each observed value lies among the simulator's. Between two of its times, those are joined by a line."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.errors import InputError
from tmsk_dist.measurements.reading import SAME_PLACE, VALUE, is_plain, with_times
from tmsk_dist.simulators.calendars import as_times, nanoseconds
from tmsk_dist.simulators.returned import UNNAMED, Axis
from tmsk_dist.tables.names import folded


class Measured(NamedTuple):
    """One output's observed values, without the gaps."""

    name: str
    values: Floats
    axis: Axis | None  # of a series, the observations'; of a field, the simulator's
    below: Ints  # for each, the simulator's value on either side, and the weight of the second
    above: Ints
    weight: Floats

    def simulated(self, results: Floats) -> Floats:
        """From a row of this output for each run."""
        rows = results.reshape(len(results), -1)
        return (1 - self.weight) * rows[:, self.below] + self.weight * rows[:, self.above]

    @property
    def times(self) -> Floats:
        assert self.axis is not None
        return _as_numbers(self.axis.coordinates)[0]

    def place(self, k: int) -> str:
        return self.name + (
            "" if self.axis is None else f" at {self.axis.place(self.below[k] if self.is_field else k)}"
        )

    @property
    def is_field(self) -> bool:
        return self.axis is not None and bool(self.axis.inner)

    @property
    def is_series(self) -> bool:
        return self.axis is not None and not self.axis.inner


def matched(name: str, table: pd.DataFrame, axis: Axis | None) -> Measured:
    is_present = table[VALUE].notna().to_numpy()
    values = table[VALUE].to_numpy()[is_present]
    if axis is None:
        if len(values) > 1:
            raise InputError(
                f"The simulator gives one number for {name}, but {len(values):,} were observed. Return a series; or, "
                "for repeated measurements, give their mean, with its standard error as `error`."
            )
        return Measured(name, values, None, np.zeros(1, int), np.zeros(1, int), np.zeros(1))
    if axis.inner:
        return Measured(name, values, axis, rows := np.flatnonzero(is_present), rows, np.zeros(len(rows)))
    if _is_by_position(name, table.index, axis):
        rows, own = np.flatnonzero(is_present), axis._replace(coordinates=axis.coordinates[is_present])
        if _is_bare(axis) and not is_plain(table.index):
            own = _axis_of(table.index[is_present], axis) or own
        return Measured(name, values, own, rows, rows, np.zeros(len(rows)))
    own = _comparable_axis(name, table.index[is_present], axis)
    theirs, ours = _as_numbers(axis.coordinates, own.coordinates)
    order = np.argsort(theirs)
    rising = theirs[order]
    step = np.clip(np.searchsorted(rising, ours) - 1, 0, len(rising) - 2)
    weight = (ours - rising[step]) / np.diff(rising)[step]
    weight = np.where(abs(weight - weight.round()) < SAME_PLACE, weight.round(), weight)
    for k in np.flatnonzero((weight < 0) | (weight > 1))[:1]:
        raise InputError(
            f"{name} was observed at {own.name} = {own.labels[k]}, but the simulator gives {axis}. Simulate that far, "
            "or leave those observations out."
        )
    return Measured(name, values, own, order[step + (weight == 1)], order[step + (weight > 0)], weight)


def _is_bare(axis: Axis) -> bool:
    """Whether the simulator has returned a plain array."""
    places = axis.coordinates
    return axis.name == UNNAMED and places.dtype.kind == "i" and np.array_equal(places, np.arange(len(places)))


def _is_by_position(name: str, index: pd.Index, axis: Axis) -> bool:
    """Where either side has no coordinates, the two must be equally long."""
    if not (is_plain(index) or _is_bare(axis)):
        return False
    are_positions = index.dtype.kind in "iuf" and bool(index.isin(range(len(axis.coordinates))).all())
    if not is_plain(index) and are_positions and (index.name is None or len(index) == len(axis.coordinates)):
        return False
    if len(index) != len(axis.coordinates):
        lacking = "the observations their" if is_plain(index) else "the simulator's result its"
        raise InputError(
            f"The simulator gives {len(axis.coordinates):,} values for {name}, but {len(index):,} were observed. Mark "
            f"gaps with NaN, or give {lacking} times, as the index of a pandas Series."
        )
    return True


def _axis_of(index: pd.Index, like: Axis) -> Axis | None:
    """None unless they are all numbers or times."""
    coordinates, calendar = as_times(with_times(index, like.coordinates.dtype.kind == "m"))
    if coordinates.dtype.kind not in "iufMm" or (coordinates != coordinates).any():
        return None
    return Axis(like.name if like.name != UNNAMED or index.name is None else str(index.name), coordinates, calendar)


def _comparable_axis(name: str, index: pd.Index, axis: Axis) -> Axis:
    if index.name is not None and axis.name != UNNAMED and folded(str(index.name)) != folded(axis.name):
        raise InputError(f"{name} was observed over {index.name!r}, but simulated over {axis.name!r}; rename one.")
    own = _axis_of(index, axis)
    if own is None or _kind(own) != _kind(axis):
        got = "" if own is None else f", which are {_kind(own)}"
        raise InputError(
            f"The simulator gives {name} at {_kind(axis)}, such as {axis.labels[0]}, so each observation needs one "
            f"too; got {', '.join(map(str, index[:3]))}{got}. Write a date as 2024-03-31."
        )
    return own


def _kind(axis: Axis) -> str:
    dates = "dates with a time zone" if axis.calendar.zone else "dates without a time zone"
    return {"M": dates, "m": "durations"}.get(axis.coordinates.dtype.kind, "numbers")


def _as_numbers(*coordinates: np.ndarray) -> list[Floats]:
    """From the first of them, so that no digit is lost to a distant origin."""
    exact = [nanoseconds(one) if one.dtype.kind in "Mm" else one.tolist() for one in coordinates]
    return [np.array([value - exact[0][0] for value in one], float) for one in exact]
