"""The kinds of input. Each maps its values to and from the unit interval, for arrays of inputs at once."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tmsk_dist.checks import Floats, Mask

ROUNDING = 1e-9  # of an input's range: how far arithmetic may leave a point past a bound
ROUNDED_CONSTANT = 1.2e-7  # of a fixed input's value: what single precision may do to it


class Linear:
    """Spread evenly between its bounds. The other kinds override what differs."""

    takes = "any number"

    def to_unit(self, x: Floats, lower: Floats, upper: Floats) -> Floats:
        return (x - lower) / (upper - lower)

    def from_unit(self, unit: Floats, lower: Floats, upper: Floats) -> Floats:
        return lower + unit * (upper - lower)

    def slope(self, x: Floats, lower: Floats, upper: Floats) -> Floats:
        """Of `to_unit`."""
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

    def slope(self, x: Floats, lower: Floats, upper: Floats) -> Floats:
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
        return np.floor(self.scale.from_unit(unit, lower - 0.5, upper + 0.5) + 0.5)

    def slope(self, x: Floats, lower: Floats, upper: Floats) -> Floats:
        return self.scale.slope(x, lower - 0.5, upper + 0.5)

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


class Labelled(Integer):
    """One input, whose whole values from 0 on stand for text."""

    takes = "one of its labels"

    def __init__(self, labels: Sequence[str]) -> None:
        self.scale, self.labels = Linear(), labels

    def written(self, value: float) -> Any:
        return self.labels[int(value)]


class Fixed(Linear):
    """Equal bounds. It stays at the centre of the unit interval."""

    takes = "only its one value"

    def __init__(self, like: Linear) -> None:
        self.like = like

    def to_unit(self, x: Floats, lower: Floats, upper: Floats) -> Floats:
        return 0.5 + 0 * (x - lower)

    def slope(self, x: Floats, lower: Floats, upper: Floats) -> Floats:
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
    lower: Floats, upper: Floats, log: Mask, integer: Mask, labelled: Mapping[int, Sequence[str]]
) -> list[tuple[Linear, Mask]]:
    """Each kind that occurs, with its inputs. The arguments are the columns that describe a space."""
    inputs = np.arange(len(lower))
    is_plain = ~np.isin(inputs, list(labelled))
    kinds: dict[Linear, Mask] = {
        **{Labelled(labels): inputs == j for j, labels in labelled.items()},
        Linear(): ~log & ~integer,
        Log(): log & ~integer,
        Integer(Linear()): ~log & integer & is_plain,
        Integer(Log()): log & integer,
    }
    varying = [(kind, inputs & (lower != upper)) for kind, inputs in kinds.items()]
    fixed = [(Fixed(kind), inputs & (lower == upper)) for kind, inputs in kinds.items()]
    return [(kind, inputs) for kind, inputs in (*varying, *fixed) if inputs.any()]
