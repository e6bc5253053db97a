"""Choices with no order. A surface sees a flag for each choice, and learns from the runs how far each stands apart."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tmsk_dist.checks import Floats
from tmsk_dist.designs.design import Design
from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.likelihood import FEWEST_TYPICAL
from tmsk_dist.emulators.markov.families import MARKOV
from tmsk_dist.emulators.specification import ModelSpecification
from tmsk_dist.emulators.surface import Arrays, Surface, Wrapped
from tmsk_dist.inputs.kinds import are_numbers
from tmsk_dist.inputs.space import Space

MOST_FLAGGED_NUMBERS = 12  # numbers keep their order beside their flags, and more than this many have it alone
PREFIX = "flagged_"


class OneHotEncoding:
    def __init__(self, space: Space) -> None:
        flagged = [
            (space.names.index(name), own)
            for name, own in space.choices.items()
            if len(own) > 2 and not (are_numbers(own) and len(own) > MOST_FLAGGED_NUMBERS)
        ]
        self.inputs, self.sizes = [j for j, _ in flagged], [len(own) for _, own in flagged]
        self.kept = np.setdiff1d(np.arange(len(space)), [j for j, own in flagged if not are_numbers(own)])
        # Only the unit cube matters from here on, and where its centre is rounded to.
        is_choice = np.array([name in space.choices for name in space.names])
        self._columns = [
            np.r_[np.where(is_choice, of_choice, own)[self.kept], np.full(sum(self.sizes), of_flag)]
            for own, of_choice, of_flag in (
                (space.lower, 0.0, 0.0),
                (space.upper, space.levels - 1, 1.0),
                (space.log, False, False),
                (space.integer, True, True),
            )
        ]

    def __call__(self, unit: Floats) -> Floats:
        """The flags of the centre's own choice are all up, as rounding leaves them there."""
        flags = []
        for j, size in zip(self.inputs, self.sizes, strict=True):
            place, each = np.minimum((unit[:, [j]] * size).astype(int), size - 1), np.arange(size)
            flags.append(np.where((place == each) == (each == size // 2), 0.75, 0.25))
        return np.hstack([unit[:, self.kept], *flags])

    def of_block(self, unit: Floats, values: Floats) -> tuple[Floats, Floats]:
        return self(unit), values

    def data(self, data: Data) -> Data:
        lower, upper, log, integer = self._columns
        space = Space(lower, upper, log=log.tolist(), integer=integer.tolist())
        return replace(data, design=Design.centre(space, data.design.placement), scattered=self(data.scattered))


def one_hot_encoded(data: Data, choices: ModelSpecification) -> Data:
    """A grid, and a model that the user has described input by input, take the choices in their order."""
    is_described = choices.family in MARKOV or choices.fixes_variance or callable(choices.trend.form)
    if not data.space.choices or is_described or data.grid_size > 1 or len(data.scattered) < FEWEST_TYPICAL:
        return data
    indicators = OneHotEncoding(data.space)
    return indicators.data(data) if indicators.inputs else data


def one_hot_decoded(surface: Surface, data: Data) -> Surface:
    """A surface that was fitted to `one_hot_encoded(data)`, as one of the inputs themselves."""
    return surface if len(surface.space) == len(data.space) else OneHotSurface(surface, data)


class OneHotSurface(Wrapped):
    def __init__(self, inner: Surface, data: Data) -> None:
        self.inner, self.data, self.encoding = inner, replace(data, noise=inner.data.noise), OneHotEncoding(data.space)
        self.kernel, self.family = inner.kernel, inner.family

    def mean(self, unit: Floats) -> Floats:
        return self.inner.mean(self.encoding(unit))

    def mean_and_mse(self, unit: Floats) -> tuple[Floats, Floats]:
        return self.inner.mean_and_mse(self.encoding(unit))

    def covariance(self, a: Floats, b: Floats) -> Floats:
        left = self.encoding(a)
        return self.inner.covariance(left, left if b is a else self.encoding(b))

    def one_at_a_time(self, unit: Floats, other: Floats) -> Floats:
        out, kept, before = np.empty(unit.shape), self.encoding.kept, self.predict(unit, mse=False)[0]
        out[:, kept] = self.inner.one_at_a_time(self.encoding(unit), self.encoding(other))[:, : len(kept)]
        for j in self.encoding.inputs:
            out[:, j] = self.predict(np.where(np.arange(unit.shape[1]) == j, other, unit), mse=False)[0] - before
        return out

    def rescaled(self, factor: float, data: Data) -> "OneHotSurface":
        return OneHotSurface(self.inner.rescaled(factor, self.encoding.data(data)), data)

    def to_arrays(self) -> Arrays:
        inner = {PREFIX + name: value for name, value in self.inner.to_arrays().items()}
        return inner | {"kernel": self.family, "mean": self.level}

    @classmethod
    def from_arrays(cls, load: Callable[[Data, Arrays], Surface], data: Data, arrays: Arrays) -> "OneHotSurface":
        own = {name.removeprefix(PREFIX): value for name, value in arrays.items() if name.startswith(PREFIX)}
        return cls(load(OneHotEncoding(data.space).data(data), own), data)
