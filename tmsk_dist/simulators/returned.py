"""What a simulator may return: a number, a curve, a field, or a dict of those. Tables are known by their attributes."""

import datetime
import math
from collections.abc import Mapping, Sequence
from numbers import Number
from typing import Any, NamedTuple

import numpy as np

from tmsk_dist.simulators.calendars import Calendar, as_times, nanoseconds
from tmsk_dist.simulators.spec import Outcome, Result

MOST_DIMENSIONS, MOST_VALUES = 3, 10_000_000  # of one output of one run
UNNAMED = "index"  # a curve's dimension, where it has no name of its own
TIME_AS_RESULT = "a result must be a number, so give a date or a duration in a unit of your choice, such as seconds"


class Axis(NamedTuple):
    """What a curve runs over. A field is a curve with `inner` axes, whose values are kept flat, in C order."""

    name: str
    coordinates: np.ndarray  # of 64-bit numbers or times
    calendar: Calendar = Calendar()
    inner: tuple["Axis", ...] = ()

    @classmethod
    def product(cls, axes: Sequence["Axis"]) -> "Axis":
        return axes[0]._replace(inner=tuple(axes[1:]))

    @property
    def dims(self) -> tuple["Axis", ...]:
        return self._replace(inner=()), *self.inner

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(dim.coordinates) for dim in self.dims)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_unnamed_field(self) -> bool:
        """Whether its dimensions have only the names that a plain array's get."""
        return all(dim.name == f"dim_{k}" for k, dim in enumerate(self.dims))

    def place(self, k: int) -> str:
        """Of one of its values."""
        steps = np.unravel_index(k, self.shape)
        return ", ".join(f"{dim.name} = {dim.labels[step]}" for dim, step in zip(self.dims, steps, strict=True))

    @property
    def labels(self) -> Any:
        """The coordinates as they were given."""
        return self.calendar.labels(self.coordinates)

    def matches(self, other: "Axis") -> bool:
        """Whether it has the same places, but for the rounding of a solver's times, and in whatever zone."""
        if len(self.inner) != len(other.inner) or not all(map(Axis.matches, self.inner, other.inner)):
            return False
        ours, theirs = self.coordinates, other.coordinates
        kinds = {values.dtype.kind.replace("i", "f") for values in (ours, theirs)}
        if (self.name, len(ours), 1) != (other.name, len(theirs), len(kinds)):
            return False
        if ours.dtype == theirs.dtype and (ours == theirs).all():
            return True
        ours, theirs = (np.array(values if kinds == {"f"} else nanoseconds(values), float) for values in (ours, theirs))
        return bool(abs(ours - theirs).max() <= 1e-9 * np.ptp(ours))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Axis):
            return False
        return [dim.calendar for dim in self.dims] == [dim.calendar for dim in other.dims] and self.matches(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __str__(self) -> str:
        first, last = self.calendar.labels(self.coordinates[[0, -1]])
        return " by ".join(
            [f"{len(self.coordinates):,} values over {self.name} from {first} to {last}", *map(str, self.inner)]
        )


class Curve(NamedTuple):
    values: np.ndarray
    axis: Axis

    @property
    def average(self) -> float:
        """Of the values that it has."""
        present = self.values[~np.isnan(self.values)]
        return float(present.mean()) if len(present) else math.nan


class Sloped(NamedTuple):
    """A number with its gradient."""

    average: float  # the number, under the name that a curve's has
    gradient: np.ndarray


def result_of(run: int, seconds: float, output: Any) -> Result:
    """NaN stands for a value that the run lacks. It fails if it has no other, or if one is infinite."""
    if isinstance(output, float) and math.isfinite(output):
        return run, 0, seconds, float(output)
    named, values = as_named(output), {}
    try:
        for name, value in (named if isinstance(named, Mapping) else {"y": output}).items():
            if not (isinstance(name, str) and name.strip()):
                raise TypeError
            number = math.nan if _is_missing(value) and value is not output else _number(value)
            values[str(name)] = curve_of(value) if number is None else number
        if not values:
            raise TypeError
    except (TypeError, ValueError) as error:
        general = "a simulator must return a number, a curve, a field or a dict of those"
        if isinstance(output, tuple) and len(output) == 2:
            general += " (a value with its gradient needs the setting `gradient` on)"
        rule = str(error) if isinstance(error, _BadResult) else general
        return run, int(Outcome.WRONG_TYPE), seconds, f"{rule}; got {output!r:.200}"
    for name, result in values.items():
        if isinstance(result, Curve) and len(bad := np.flatnonzero(np.isinf(result.values))):
            where = result.axis.place(int(bad[0]))
            return run, int(Outcome.NOT_FINITE), seconds, f"output {name!r} is {result.values[bad[0]]} at {where}"
        if isinstance(result, float) and math.isinf(result):
            return run, int(Outcome.NOT_FINITE), seconds, f"output {name!r} is {result}"
    if all(math.isnan(result.average if isinstance(result, Curve) else result) for result in values.values()):
        which = f"output {next(iter(values))!r}" if len(values) == 1 else "every output"
        return run, int(Outcome.NOT_FINITE), seconds, f"{which} is nan"
    return run, 0, seconds, values


def as_named(output: Any) -> Any:
    """A table's columns, and a Series labelled by text, as a dict. Anything else stays as it is."""
    if hasattr(output, "columns") and any(isinstance(name, str) for name in output.columns):
        return {name: output[name] for name in output.columns}
    if hasattr(output, "iloc") and len(output) > 1 and all(isinstance(label, str) for label in output.index):
        return dict(output.items())
    return output


class _BadResult(ValueError):
    """Says which rule is broken."""


def curve_of(given: Any) -> Curve:
    if not (isinstance(given, list) or hasattr(given, "ndim")):  # a tuple is more likely several outputs
        raise TypeError
    values = np.ma.filled(given.astype(float), np.nan) if np.ma.isMaskedArray(given) else np.asarray(given)
    if values.ndim == 1 and values.dtype == object:
        values = np.array([math.nan if _is_missing(value) else value for value in values])
    if values.dtype.kind in "Mm":
        raise _BadResult(TIME_AS_RESULT)
    if values.size < 2 or values.dtype.kind not in "fiub":
        raise TypeError
    axis = axes_of(given, values.shape)
    return Curve(values.astype(float).ravel(), axis)


def axes_of(given: Any, shape: tuple[int, ...]) -> Axis:
    """Those of an array's last dimensions, which have this shape."""
    if len(shape) > MOST_DIMENSIONS or math.prod(shape) > MOST_VALUES:
        raise _BadResult(
            f"an output has at most {MOST_DIMENSIONS} dimensions and {MOST_VALUES:,} values, but this has the shape "
            f"{shape}; thin it, or return its parts as outputs"
        )
    if hasattr(given, "dims"):
        return Axis.product([axis_of(dim, given[dim].to_index()) for dim in given.dims[-len(shape) :]])
    if hasattr(given, "iloc"):
        indexes = [given.index, *([given.columns] if len(shape) > 1 else ())]
        names = [
            index.name if index.name is not None or len(shape) == 1 else f"dim_{k}" for k, index in enumerate(indexes)
        ]
        return Axis.product(list(map(axis_of, names, indexes)))
    return Axis.product([axis_of(f"dim_{k}" if len(shape) > 1 else None, np.arange(n)) for k, n in enumerate(shape)])


def axis_of(name: object, labels: Any) -> Axis:
    coordinates, calendar = as_times(labels)
    dtype = coordinates.dtype
    kind = {"f": "f8", "i": "i8", "u": "i8", "M": dtype.name, "m": dtype.name}.get(dtype.kind)
    if kind is None or (coordinates != coordinates).any() or len(np.unique(coordinates)) < len(coordinates):
        raise _BadResult("a curve's coordinates must be numbers or times that all differ")
    return Axis(UNNAMED if name is None else str(name), coordinates.astype(kind), calendar)


def _is_missing(value: Any) -> bool:
    return value is None or type(value).__name__ == "NAType"  # pandas's, which need not be loaded


def _number(value: Any) -> float | None:
    is_time = getattr(getattr(value, "dtype", None), "kind", "") in ("M", "m")  # its item may be a count of ticks
    if is_time or isinstance(value, datetime.date | datetime.timedelta):
        raise _BadResult(TIME_AS_RESULT)
    if getattr(value, "shape", None) in ((), (1,), (1, 1)) and hasattr(value, "item"):
        value = math.nan if np.ma.is_masked(value) else value.item()
    try:
        return float(value) if isinstance(value, Number) else None  # type: ignore[arg-type]
    except OverflowError:
        return math.inf
    except TypeError:
        return None
