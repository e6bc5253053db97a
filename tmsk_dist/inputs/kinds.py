"""The kinds of input. Each maps its values to and from the unit interval, for arrays of inputs at once."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tmsk_dist.checks import Floats, Ints, Mask
from tmsk_dist.inputs.quantiles import Quantiles

ROUNDING = 1e-9  # of an input's range: how far arithmetic may leave a point past a bound
ROUNDED_CONSTANT = 1.2e-7  # of a fixed input's value: what single precision may do to it
LARGEST_WHOLE = 2.0**53  # from here on, floats skip whole numbers
LARGEST = 1e300  # of a bound, and of a range's inverse: beyond it, sums and slopes overflow
MOST_CHOICES = 1000


class Linear:
    """Spread evenly between its bounds. The other kinds override what differs."""

    takes = "any number"

    def among(self, inputs: Ints) -> "Linear":
        """Made ready for arrays of these inputs."""
        return self

    def to_unit(self, x: Floats, lower: Floats, upper: Floats) -> Floats:
        return (x - lower) / (upper - lower)

    def from_unit(self, unit: Floats, lower: Floats, upper: Floats) -> Floats:
        return lower + unit * (upper - lower)

    def unrounded(self, unit: Floats, lower: Floats, upper: Floats) -> Floats:
        return self.from_unit(unit, lower, upper)

    def derivative(self, x: Floats, lower: Floats, upper: Floats) -> Floats:
        """The derivative of `to_unit`."""
        return np.ones_like(x) / (upper - lower)

    def levels(self, lower: Floats, upper: Floats) -> Floats:
        """How many values it can take."""
        return np.full(np.shape(lower), np.inf)

    def is_value(self, x: Floats) -> Mask:
        """Whether a simulator can be given these numbers, bounds aside."""
        return np.ones(x.shape, bool)

    def written(self, value: float) -> Any:
        """As a file or a program should get it."""
        return value

    def ticks(self, lower: float, upper: float, count: int) -> Floats:
        return np.linspace(lower, upper, count)

    def slack(self, lower: Floats, upper: Floats) -> Floats:
        return ROUNDING * (upper - lower)

    def broken_rules(self, lower: Floats, upper: Floats) -> dict[str, Mask]:
        return {
            "bounds, and the range between them, must be finite": ~np.isfinite(upper - lower),
            "the lower bound must be below the upper, or equal to it to hold the input fixed": lower > upper,
        }


class Log(Linear):
    """Spread evenly in its logarithm."""

    def to_unit(self, x: Floats, lower: Floats, upper: Floats) -> Floats:
        return super().to_unit(np.log(x), np.log(lower), np.log(upper))

    def from_unit(self, unit: Floats, lower: Floats, upper: Floats) -> Floats:
        return np.exp(super().from_unit(unit, np.log(lower), np.log(upper)))

    def derivative(self, x: Floats, lower: Floats, upper: Floats) -> Floats:
        return 1 / (np.log(upper) - np.log(lower)) / x

    def ticks(self, lower: float, upper: float, count: int) -> Floats:
        return np.geomspace(lower, upper, count)

    def slack(self, lower: Floats, upper: Floats) -> Floats:
        return np.zeros(np.shape(lower))

    def broken_rules(self, lower: Floats, upper: Floats) -> dict[str, Mask]:
        return super().broken_rules(lower, upper) | {"bounds on a log scale must be positive": lower <= 0}


class Integer(Linear):
    """Whole values on a `scale`. Half a step past each bound gives the bounds their full share of the interval."""

    takes = "whole values"

    def __init__(self, scale: Linear) -> None:
        self.scale = scale

    def to_unit(self, x: Floats, lower: Floats, upper: Floats) -> Floats:
        return self.scale.to_unit(x, lower - 0.5, upper + 0.5)

    def from_unit(self, unit: Floats, lower: Floats, upper: Floats) -> Floats:
        x = self.unrounded(unit, lower, upper)
        return np.floor(x + 0.5 * (abs(x) < LARGEST_WHOLE / 2))  # larger ones are whole, and a half would make all even

    def unrounded(self, unit: Floats, lower: Floats, upper: Floats) -> Floats:
        return self.scale.from_unit(unit, lower - 0.5, upper + 0.5)

    def derivative(self, x: Floats, lower: Floats, upper: Floats) -> Floats:
        return self.scale.derivative(x, lower - 0.5, upper + 0.5)

    def levels(self, lower: Floats, upper: Floats) -> Floats:
        return upper - lower + 1

    def is_value(self, x: Floats) -> Mask:
        return x % 1 == 0

    def written(self, value: float) -> Any:
        return int(value)

    def ticks(self, lower: float, upper: float, count: int) -> Floats:
        return np.unique(np.rint(self.scale.ticks(lower, upper, count)))

    def slack(self, lower: Floats, upper: Floats) -> Floats:
        return self.scale.slack(lower, upper)

    def broken_rules(self, lower: Floats, upper: Floats) -> dict[str, Mask]:
        whole = self.is_value(lower) & self.is_value(upper)
        return self.scale.broken_rules(lower, upper) | {"an integer input needs whole bounds": ~whole}


class Scored(Linear):
    """Seen by its normal score, so that its median is the centre and a long tail takes no more than its share."""

    def __init__(self, quantiles: Quantiles) -> None:
        self.quantiles = quantiles

    def among(self, inputs: Ints) -> "Scored":
        return Scored(self.quantiles.among(inputs))

    def to_unit(self, x: Floats, lower: Floats, upper: Floats) -> Floats:
        return 0.5 + self.quantiles.score(super().to_unit(x, lower, upper)) / (2 * self.quantiles.cut)

    def from_unit(self, unit: Floats, lower: Floats, upper: Floats) -> Floats:
        return super().from_unit(self.quantiles.at(2 * self.quantiles.cut * (unit - 0.5))[0], lower, upper)

    def derivative(self, x: Floats, lower: Floats, upper: Floats) -> Floats:
        stretch = self.quantiles.at(self.quantiles.score(super().to_unit(x, lower, upper)))[1]
        return 1 / np.maximum(2 * self.quantiles.cut * stretch * (upper - lower), 1e-300)


class Labelled(Linear):
    """One input that takes one of its `labels`, each with an equal share of the interval."""

    takes = "one of its choices"

    def __init__(self, labels: Sequence[Any]) -> None:
        self.labels, self.values = labels, label_values(labels)
        self._middles = (np.arange(len(labels)) + 0.5) / len(labels)

    def to_unit(self, x: Floats, lower: Floats, upper: Floats) -> Floats:
        return np.interp(x, self.values, self._middles)

    def from_unit(self, unit: Floats, lower: Floats, upper: Floats) -> Floats:
        place = np.clip(np.nan_to_num(unit * len(self.labels)).astype(int), 0, len(self.labels) - 1)
        return self.values[place] + 0 * unit

    def derivative(self, x: Floats, lower: Floats, upper: Floats) -> Floats:
        rates = np.gradient(self._middles, self.values) if len(self.values) > 1 else np.zeros(1)
        return np.interp(x, self.values, rates)

    def levels(self, lower: Floats, upper: Floats) -> Floats:
        return np.full(np.shape(lower), len(self.labels), float)

    def is_value(self, x: Floats) -> Mask:
        return np.isin(x, self.values)

    def written(self, value: float) -> Any:
        return self.labels[int(np.argmin(abs(self.values - value)))]

    def ticks(self, lower: float, upper: float, count: int) -> Floats:
        return self.values


def into_intervals(x: Floats, intervals: Floats) -> Floats:
    """The nearest value in any of the intervals, which are rows of a first and a last value in rising order."""
    nearest = intervals[np.searchsorted((intervals[:-1, 1] + intervals[1:, 0]) / 2, x)]
    return np.clip(x, nearest[..., 0], nearest[..., 1])


def absurd_bounds(lower: Floats, upper: Floats, log: Mask, integer: Mask) -> dict[str, Mask]:
    """Rules for a new space. One that was stored need not keep them."""
    size, varies = np.maximum(abs(lower), abs(upper)), lower < upper
    is_tiny = np.where(log, lower, upper - lower) < 1 / LARGEST
    return {
        "whole values must be below 2**53, where floats begin to skip some": varies & integer & (size >= LARGEST_WHOLE),
        f"bounds must be within ±{LARGEST:g}": varies & (size > LARGEST),
        f"its range, and a bound on a log scale, must be above {1 / LARGEST:g}": varies & is_tiny,
    }


def are_numbers(labels: Sequence[Any]) -> bool:
    return all(isinstance(label, int | float) for label in labels)


def label_values(labels: Sequence[Any]) -> Floats:
    """What stands for each in an array of points: a number itself, in rising order, and otherwise its place."""
    return np.array(labels if are_numbers(labels) else range(len(labels)), float)


class Fixed(Linear):
    """Equal bounds. It stays at the centre of the unit interval."""

    takes = "only its one value"

    def __init__(self, like: Linear) -> None:
        self.like = like

    def to_unit(self, x: Floats, lower: Floats, upper: Floats) -> Floats:
        return 0.5 + 0 * (x - lower)

    def derivative(self, x: Floats, lower: Floats, upper: Floats) -> Floats:
        return np.zeros_like(x)

    def levels(self, lower: Floats, upper: Floats) -> Floats:
        return np.ones(np.shape(lower))

    def written(self, value: float) -> Any:
        return self.like.written(value)

    def ticks(self, lower: float, upper: float, count: int) -> Floats:
        return np.array([lower])

    def slack(self, lower: Floats, upper: Floats) -> Floats:
        return ROUNDED_CONSTANT * abs(lower)

    def broken_rules(self, lower: Floats, upper: Floats) -> dict[str, Mask]:
        return self.like.broken_rules(lower, upper)


def kinds_of(
    lower: Floats, upper: Floats, log: Mask, integer: Mask, labelled: Mapping[int, Sequence[Any]], scored: Quantiles
) -> list[tuple[Linear, Mask]]:
    """Each kind that occurs, with its inputs. The arguments are the columns that describe a space."""
    inputs = np.arange(len(lower))
    is_plain = ~np.isin(inputs, list(labelled)) & (scored.which < 0)
    kinds: dict[Linear, Mask] = {
        **{Labelled(labels): inputs == j for j, labels in labelled.items()},
        Scored(scored): scored.which >= 0,
        Linear(): ~log & ~integer & is_plain,
        Log(): log & ~integer,
        Integer(Linear()): ~log & integer & is_plain,
        Integer(Log()): log & integer,
    }
    varying = [(kind, inputs & (lower != upper)) for kind, inputs in kinds.items()]
    fixed = [(Fixed(kind), inputs & (lower == upper)) for kind, inputs in kinds.items()]
    return [(kind, inputs) for kind, inputs in (*varying, *fixed) if inputs.any()]
