"""What a simulator may return: a number, a curve, or a dict of those. Tables are known by their attributes."""

import math
from collections.abc import Mapping
from numbers import Number
from typing import Any, NamedTuple

import numpy as np

from tmsk_dist.simulators.spec import Outcome, Result

LONGEST_CURVE = 100_000
UNNAMED = "index"  # a curve's dimension, where it has no name of its own


class Axis(NamedTuple):
    """What a curve runs over."""

    name: str
    coordinates: np.ndarray  # of 64-bit numbers or times

    def __eq__(self, other: object) -> bool:
        """But for the rounding of a solver's times."""
        if not isinstance(other, Axis) or (self.name, len(self.coordinates)) != (other.name, len(other.coordinates)):
            return False
        ours, theirs = (own.coordinates.astype(float) for own in (self, other))
        return bool(abs(ours - theirs).max() <= 1e-9 * np.ptp(ours))

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __str__(self) -> str:
        return f"{len(self.coordinates):,} values over {self.name} from {self.coordinates[0]} to {self.coordinates[-1]}"


class Curve(NamedTuple):
    values: np.ndarray
    axis: Axis


def result_of(run: int, seconds: float, output: Any) -> Result:
    if isinstance(output, float) and math.isfinite(output):
        return run, 0, seconds, float(output)
    named, values = as_named(output), {}
    try:
        for name, value in (named if isinstance(named, Mapping) else {"y": output}).items():
            if not (isinstance(name, str) and name.strip()):
                raise TypeError
            values[str(name)] = curve_of(value) if (number := _number(value)) is None else number
        if not values:
            raise TypeError
    except (TypeError, ValueError) as error:
        rule = (
            str(error)
            if isinstance(error, _BadCurve)
            else "a simulator must return a number, a curve or a dict of named numbers and curves"
        )
        return run, int(Outcome.WRONG_TYPE), seconds, f"{rule}; got {output!r:.200}"
    for name, own in values.items():
        if isinstance(own, Curve) and len(bad := np.flatnonzero(~np.isfinite(own.values))):
            where = f"{own.axis.name} = {own.axis.coordinates[bad[0]]}"
            return run, int(Outcome.NOT_FINITE), seconds, f"output {name!r} is {own.values[bad[0]]} at {where}"
        if isinstance(own, float) and not math.isfinite(own):
            return run, int(Outcome.NOT_FINITE), seconds, f"output {name!r} is {own}"
    return run, 0, seconds, values


def as_named(output: Any) -> Any:
    """A table's columns, and a Series labelled by text, as a dict. Anything else stays as it is."""
    if hasattr(output, "columns"):
        return {name: output[name] for name in output.columns}
    if hasattr(output, "iloc") and len(output) > 1 and all(isinstance(label, str) for label in output.index):
        return dict(output.items())
    return output


class _BadCurve(ValueError):
    pass


def curve_of(given: Any) -> Curve:
    if not (isinstance(given, list) or hasattr(given, "ndim")):  # a tuple is more likely several outputs
        raise TypeError
    values = np.ma.filled(given.astype(float), np.nan) if np.ma.isMaskedArray(given) else np.asarray(given)
    if values.ndim != 1 or len(values) < 2 or values.dtype.kind not in "fiub":
        raise TypeError
    if len(values) > LONGEST_CURVE:
        raise _BadCurve(f"a curve has at most {LONGEST_CURVE:,} values, but this has {len(values):,}; thin it")
    name, coordinates = None, np.arange(len(values))
    if hasattr(given, "dims"):
        name, coordinates = given.dims[0], given[given.dims[0]].values
    elif hasattr(given, "iloc"):
        index = given.index.to_timestamp() if hasattr(given.index, "to_timestamp") else given.index
        name, coordinates = index.name, index.values
    return Curve(values.astype(float), axis_of(name, coordinates))


def axis_of(name: object, coordinates: Any) -> Axis:
    coordinates = np.asarray(coordinates)
    kind = {"f": "f8", "i": "i8", "u": "i8", "M": "M8[ns]", "m": "m8[ns]"}.get(coordinates.dtype.kind)
    if kind is None or (coordinates != coordinates).any() or len(np.unique(coordinates)) < len(coordinates):
        raise _BadCurve("a curve's coordinates must be numbers or times that all differ")
    return Axis(UNNAMED if name is None else str(name), coordinates.astype(kind))


def _number(value: Any) -> float | None:
    if getattr(value, "shape", None) in ((), (1,), (1, 1)) and hasattr(value, "item"):
        value = math.nan if np.ma.is_masked(value) else value.item()
    try:
        return float(value) if isinstance(value, Number) else None  # type: ignore[arg-type]
    except OverflowError:
        return math.inf
    except TypeError:
        return None
