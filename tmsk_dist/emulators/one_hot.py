"""One-hot encoding of unordered choices: a surface sees a column for each, and learns how far each stands apart."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tmsk_dist.checks import Floats
from tmsk_dist.designs.design import Design
from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.likelihood import FEWEST_TYPICAL
from tmsk_dist.emulators.markov.families import MARKOV
from tmsk_dist.emulators.specification import ModelSpecification
from tmsk_dist.emulators.surface import Arrays, Surface, Wrapped, under_prefix
from tmsk_dist.inputs.kinds import are_numbers
from tmsk_dist.inputs.space import Space

MOST_ENCODED_NUMBERS = 12  # numeric choices keep their ordered column too; more than this many get no others
PREFIX = "flagged_"


class OneHotEncoding:
    def __init__(self, space: Space) -> None:
        encoded = [
            (space.names.index(name), labels)
            for name, labels in space.choices.items()
            if len(labels) > 2 and not (are_numbers(labels) and len(labels) > MOST_ENCODED_NUMBERS)
        ]
        self.inputs, self.sizes = [j for j, _ in encoded], [len(labels) for _, labels in encoded]
        self.kept = np.setdiff1d(np.arange(len(space)), [j for j, labels in encoded if not are_numbers(labels)])
        # Only the unit cube matters from here on, and where its centre is rounded to.
        is_choice = np.array([name in space.choices for name in space.names])
        self._columns = [
            np.r_[np.where(is_choice, of_choice, of_input)[self.kept], np.full(sum(self.sizes), of_one_hot)]
            for of_input, of_choice, of_one_hot in (
                (space.lower, 0.0, 0.0),
                (space.upper, space.levels - 1, 1.0),
                (space.log, False, False),
                (space.integer, True, True),
            )
        ]

    def __call__(self, unit: Floats) -> Floats:
        """Columns are oriented so that the middle choice is high in all, which is where the centre is rounded to."""
        if not self.inputs:
            return unit
        columns = []
        for j, size in zip(self.inputs, self.sizes, strict=True):
            place, each = np.minimum((unit[:, [j]] * size).astype(int), size - 1), np.arange(size)
            columns.append(np.where((place == each) == (each == size // 2), 0.75, 0.25))
        return np.hstack([unit[:, self.kept], *columns])

    def of_block(self, unit: Floats, values: Floats) -> tuple[Floats, Floats]:
        return self(unit), values

    def data(self, data: Data) -> Data:
        lower, upper, log, integer = self._columns
        space = Space(lower, upper, log=log.tolist(), integer=integer.tolist())
        design, slopes = Design.centre(space, data.design.placement), data.slopes
        if slopes is not None:
            slopes = np.pad(slopes[:, self.kept], ((0, 0), (0, sum(self.sizes))), constant_values=np.nan)
        return replace(data, design=design, scattered=self(data.scattered), slopes=slopes)


def one_hot_encoded(data: Data, spec: ModelSpecification) -> Data:
    """A grid, and a model that the user has described input by input, take the choices in their order."""
    is_described = spec.family in MARKOV or spec.fixes_variance or callable(spec.trend.form)
    if not data.space.choices or is_described or data.grid_size > 1 or len(data.scattered) < FEWEST_TYPICAL:
        return data
    encoding = OneHotEncoding(data.space)
    return encoding.data(data) if encoding.inputs else data


def one_hot_decoded(surface: Surface, data: Data) -> Surface:
    """A surface that was fitted to `one_hot_encoded(data)`, as one of the inputs themselves."""
    return surface if len(surface.space) == len(data.space) else OneHotSurface(surface, data)


class OneHotSurface(Wrapped):
    def __init__(self, inner: Surface, data: Data) -> None:
        super().__init__(inner, replace(data, noise=inner.data.noise))
        self.encoding = OneHotEncoding(data.space)

    def mean(self, unit: Floats) -> Floats:
        return self.inner.mean(self.encoding(unit))

    def mean_and_mse(self, unit: Floats) -> tuple[Floats, Floats]:
        return self.inner.mean_and_mse(self.encoding(unit))

    def at_point(self, unit: Floats, mse: bool) -> tuple[float, float]:
        return self.inner.at_point(self.encoding(unit), mse)

    def covariance(self, a: Floats, b: Floats) -> Floats:
        left = self.encoding(a)
        return self.inner.covariance(left, left if b is a else self.encoding(b))

    def one_at_a_time(self, unit: Floats, other: Floats) -> Floats:
        out, kept, here = np.zeros(unit.shape), self.encoding.kept, self.encoding(unit)
        there = np.where(np.arange(here.shape[1]) < len(kept), self.encoding(other), here)
        out[:, kept] = self.inner.one_at_a_time(here, there)[:, : len(kept)]
        for j in self.encoding.inputs:
            out[:, j], moved = 0.0, self.encoding(np.where(np.arange(unit.shape[1]) == j, other, unit))
            if len(rows := np.flatnonzero((moved != here).any(axis=1))):
                after, before = np.split(self.inner.predict(np.vstack([moved[rows], here[rows]]), mse=False)[0], 2)
                out[rows, j] = after - before
        return out

    def rescaled(self, factor: float, data: Data) -> "OneHotSurface":
        return OneHotSurface(self.inner.rescaled(factor, self.encoding.data(data)), data)

    def to_arrays(self) -> Arrays:
        inner = {PREFIX + name: value for name, value in self.inner.to_arrays().items()}
        return inner | {"kernel": self.family, "mean": self.level}

    @classmethod
    def from_arrays(cls, load: Callable[[Data, Arrays], Surface], data: Data, arrays: Arrays) -> "OneHotSurface":
        return cls(load(OneHotEncoding(data.space).data(data), under_prefix(arrays, PREFIX)), data)
