"""What every kind of surface offers. All points are rows of the unit cube."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tmsk_dist.checks import Floats
from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.stream import Stream
from tmsk_dist.inputs.space import Space

BLOCK_VALUES = 1 << 20  # of a block of covariances: 8 MB
STEP = 1e-7  # of a central difference, on each side: about the root of a double's precision
SMALL_STEP = 1e-5  # below this a change is better taken from the gradient than as a difference

Arrays = dict[str, Any]  # numbers, strings and NumPy arrays, by name


def under_prefix(arrays: Arrays, prefix: str) -> Arrays:
    return {name.removeprefix(prefix): value for name, value in arrays.items() if name.startswith(prefix)}


class LeftOut(NamedTuple):
    """For each of `Data.checked_rows`: its value less the prediction from other points, and that error's variance."""

    error: Floats
    variance: Floats


class Surface(ABC):
    """The posterior of one output. The abstract methods are all that a new kind needs; the others are for speed."""

    data: Data
    kernel: Any
    family: str  # its name in the registry

    @abstractmethod
    def mean(self, unit: Floats) -> Floats: ...

    @abstractmethod
    def mean_and_mse(self, unit: Floats) -> tuple[Floats, Floats]: ...

    @abstractmethod
    def covariance(self, a: Floats, b: Floats) -> Floats:
        """The posterior covariance, of shape (len(a), len(b))."""

    @abstractmethod
    def left_out(self) -> LeftOut: ...

    @abstractmethod
    def rescaled(self, factor: float, data: Data) -> "Surface":
        """The posterior under the kernel times `factor`, given these data at the same points."""

    @abstractmethod
    def to_arrays(self) -> Arrays:
        """With the data, all that its `from_arrays` in the registry needs."""

    @property
    def space(self) -> Space:
        return self.data.space

    @property
    def level(self) -> float:
        """The constant part of the trend."""
        return float(np.nanmean(self.data.y))

    @property
    def bounds(self) -> tuple[float, float]:
        """The range of the mean."""
        return -np.inf, np.inf

    @property
    def point_values(self) -> int:
        """Roughly how many numbers are held for each point while covariances are taken."""
        return max(len(self.data.y), len(self.space))

    @property
    def change_cost(self) -> float:
        """Of one row of `one_at_a_time`, roughly in nanoseconds."""
        return 20.0 * len(self.space) * self.point_values

    def set_points(self, scattered: Floats) -> None:
        """A fit comes back from a worker without its scattered points, since whoever asked for it has them."""
        self.data = replace(self.data, scattered=scattered)

    def block_size(self, mse: bool) -> int:
        """How many points to take at once."""
        return max(16, BLOCK_VALUES // self.point_values)

    def predict(self, unit: Floats, mse: bool = True) -> Floats:
        """The prediction and, if asked for, the MSE, as the rows of one array."""
        out, size = np.empty((1 + mse, len(unit))), self.block_size(mse)
        for first in range(0, len(unit), size):
            block = unit[first : first + size]
            out[:, first : first + size] = self.mean_and_mse(block) if mse else self.mean(block)
        return out

    def at_point(self, unit: Floats, mse: bool) -> tuple[float, float]:
        """As `predict` for one row, with 0 for an MSE that is not asked for. Numbers cost less than arrays."""
        values = self.predict(unit, mse)[:, 0].tolist()
        return values[0], values[-1] * mse

    def mean_in_one_pass(self, x: Floats) -> Floats | None:
        """At rows in the user's units, where it has a way that reads them only once, and all are in the box."""
        return None

    def quantiles(self, unit: Floats, scores: Floats) -> Floats:
        """The posterior's quantiles at these standard normal scores, whose last axis is the points."""
        mean, mse = self.predict(unit)
        return np.clip(mean + scores * np.sqrt(mse), *self.bounds)

    @property
    def is_normal(self) -> bool:
        """Whether the posterior is normal, apart from being clipped to the bounds."""
        return True

    def at_data(self) -> Floats:
        """The prediction at every point of the data."""
        return self.predict(self.data.unit_points(np.arange(len(self.data.y))), mse=False)[0]

    def one_at_a_time(self, unit: Floats, other: Floats) -> Floats:
        """Entry (r, j) is what the prediction at row r of `unit` gains when input j alone moves to `other`."""
        inputs, before = np.arange(unit.shape[1]), self.predict(unit, mse=False)[0]
        return np.column_stack([self.predict(np.where(inputs == j, other, unit), False)[0] - before for j in inputs])

    def gradient(self, unit: Floats) -> Floats:
        """At a kink this is the mean of the two sides, and on a bound the one-sided derivative."""
        return central_differences(self.one_at_a_time, unit)


def central_differences(changes: Callable[[Floats, Floats], Floats], unit: Floats) -> Floats:
    low, high = np.maximum(unit - STEP, 0.0), np.minimum(unit + STEP, 1.0)
    return (changes(unit, high) - changes(unit, low)) / (high - low)


class Wrapped(Surface):
    """Passes on to an `inner` surface whatever it does not change."""

    def __init__(self, inner: Surface, data: Data) -> None:
        self.inner, self.data, self.kernel, self.family = inner, data, inner.kernel, inner.family

    def mean(self, unit: Floats) -> Floats:
        return self.inner.mean(unit)

    def one_at_a_time(self, unit: Floats, other: Floats) -> Floats:
        return self.inner.one_at_a_time(unit, other)

    def at_data(self) -> Floats:
        return self.inner.at_data()

    def set_points(self, scattered: Floats) -> None:
        self.inner.set_points(scattered)
        super().set_points(scattered)

    def left_out(self) -> LeftOut:
        return self.inner.left_out()

    @property
    def is_normal(self) -> bool:
        return self.inner.is_normal

    @property
    def level(self) -> float:
        return self.inner.level

    @property
    def bounds(self) -> tuple[float, float]:
        return self.inner.bounds

    @property
    def point_values(self) -> int:
        return self.inner.point_values

    @property
    def change_cost(self) -> float:
        return self.inner.change_cost

    def block_size(self, mse: bool) -> int:
        return self.inner.block_size(mse)


class Conditions(NamedTuple):
    """What a fit is told, beside the data and the model specification."""

    noise_log_sd: float = 0.0  # of the noise's logarithm: 0 if the noise is known, infinite if only its shape is
    quick: bool = False  # enough for deciding where to run next
    assemble: Any = None  # sums a grid's K^-1, where a cluster is to do that
    start: Floats | None = None  # the Gaussian process's parameters in the last round
    stream: Stream | None = None  # further runs, for the fits that can learn from them
    is_latent: bool = False  # of a classification, where a white term could not be told from the outcomes' own chance


@dataclass
class Candidate:
    """What a fit gives."""

    surface: Surface
    noise_factor: float = 1.0  # by which the fit multiplied the noise that it was given
    errors: LeftOut | None = None  # where the surface's own would flatter it, as its parameters were tuned on them
    parameters: Floats | None = None  # for the next round's `Conditions.start`

    @cached_property
    def left_out(self) -> LeftOut:
        return self.errors or self.surface.left_out()
