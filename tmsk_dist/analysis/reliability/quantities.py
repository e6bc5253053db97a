"""What an event looks up, as an emulator knows it: at a point, with one run's noise, and with the emulator's error."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import special

from tmsk_dist.analysis.propagation import EXTRAPOLATION, beyond_runs, posterior_errors
from tmsk_dist.analysis.response import Response
from tmsk_dist.checks import Floats
from tmsk_dist.emulators.fitting.noise_model import NoiseModel
from tmsk_dist.emulators.fitting.validation import NOISE_DOUBT
from tmsk_dist.emulators.surface import Surface
from tmsk_dist.inputs.space import Space

PROBIT_RANGE = 100.0
PATTERNS = 1024  # of a curve's white noise, among which one normal number chooses
BLOCK_VALUES = 1 << 22


class Quantity(ABC):
    normals = 0  # the standard normal numbers that its noise takes
    is_flag = False  # then it is a smooth stand-in between 0 and 1, which rounds to the flag
    surface: Surface | None = None  # that further runs would improve

    @abstractmethod
    def at(self, unit: Floats, normal: Floats, scores: Floats) -> Floats:
        """A row for each of the `scores`, at which the emulator's error is taken."""

    def noise_at(self, unit: Floats) -> Floats:
        """The variance of one run."""
        return np.zeros(len(unit))

    def drawn(self, unit: Floats, normal: Floats, count: int, rng: np.random.Generator) -> Floats:
        """A row for each joint draw of that error."""
        return self.at(unit, normal, np.zeros(1)).repeat(count, axis=0)


class Input(Quantity):
    def __init__(self, space: Space, j: int) -> None:
        self.space, self.inputs = space, np.array([j])

    def at(self, unit: Floats, normal: Floats, scores: Floats) -> Floats:
        return self.space.from_unit(unit[:, self.inputs], self.inputs).T.repeat(len(scores), axis=0)


class Chance(Quantity):
    """A flag that is as likely everywhere."""

    normals, is_flag = 1, True

    def __init__(self, chance: float) -> None:
        self.chance = chance

    def at(self, unit: Floats, normal: Floats, scores: Floats) -> Floats:
        return _flag(np.full((len(scores), len(unit)), self.chance), normal[:, 0]) * (self.chance > 0)


class Number(Quantity):
    surface: Surface

    def __init__(self, surface: Surface, noise: NoiseModel | None, is_of_run: bool = True) -> None:
        self.surface, self._scatter = surface, noise or NoiseModel(0.0)
        self.noise = noise if is_of_run and noise is not None and noise.size else None
        self.normals, self.is_flag = int(self.noise is not None), noise is not None and noise.is_binary

    def at(self, unit: Floats, normal: Floats, scores: Floats) -> Floats:
        if not scores.any():
            return self._runs(self.surface.predict(unit, mse=False), unit, normal, 0.0)
        mean = self.surface.quantiles(unit, scores[:, None] + np.zeros(len(unit)))
        beyond = abs(beyond_runs(self.surface, mean))
        mean += np.expm1(EXTRAPOLATION * abs(scores[:, None])) * np.sign(scores[:, None]) * beyond
        return self._runs(mean, unit, normal, scores[:, None] * np.sign(normal.sum(axis=1)))

    def drawn(self, unit: Floats, normal: Floats, count: int, rng: np.random.Generator) -> Floats:
        mean = (
            self.surface.predict(unit, mse=False) + posterior_errors(Response([self.surface]), unit, count, rng)[..., 0]
        )
        mean += np.expm1(EXTRAPOLATION * rng.standard_normal((count, 1))) * beyond_runs(self.surface, mean)
        return self._runs(mean, unit, normal, rng.standard_normal((count, 1)))

    def noise_at(self, unit: Floats) -> Floats:
        return self._scatter(self.surface.predict(unit, mse=False)[0], unit)

    def _runs(self, mean: Floats, unit: Floats, normal: Floats, doubt: Floats | float) -> Floats:
        """`doubt` is the normal score of the error in the noise's size."""
        mean = np.clip(mean, *self.surface.bounds)
        if self.is_flag:
            return _flag(mean, normal.sum(axis=1))
        if self.noise is None:
            return mean
        scaled = np.broadcast_to(normal[:, 0] * np.exp(NOISE_DOUBT / 2 * doubt), mean.shape)
        return np.array([self.noise.runs(*row, unit, self.surface.bounds) for row in zip(mean, scaled, strict=True)])


class Opposite(Number):
    """Of a flag."""

    def _runs(self, mean: Floats, unit: Floats, normal: Floats, doubt: Floats | float) -> Floats:
        return 1 - super()._runs(mean, unit, normal, doubt)


class Extreme(Quantity):
    """A curve's highest value, or with `side` -1 its lowest. Its error is that at the place of the extreme."""

    def __init__(self, response: Response, noise: Sequence[NoiseModel] | None, side: float) -> None:
        assert response.curve is not None
        self.response, self.curve, self.side = response, response.curve, side
        self.noise = noise if noise and (any(model.size for model in noise) or self.curve.noise.any()) else ()
        self.normals = len(self.noise) + bool(self.noise)

    def at(self, unit: Floats, normal: Floats, scores: Floats) -> Floats:
        value, place = self._extremes(unit, normal)
        if not scores.any():
            return value[None]
        variances = np.array([surface.predict(unit)[1] for surface in self.response.surfaces])
        deviation = np.sqrt((variances * self.curve.basis[:, place] ** 2).sum(axis=0) + self.curve.truncation[place])
        return np.clip(value + scores[:, None] * deviation, *self.curve.bounds)

    def drawn(self, unit: Floats, normal: Floats, count: int, rng: np.random.Generator) -> Floats:
        value, place = self._extremes(unit, normal)
        errors = np.einsum("dps,sp->dp", posterior_errors(self.response, unit, count, rng), self.curve.basis[:, place])
        errors += rng.standard_normal((count, 1)) * np.sqrt(self.curve.truncation[place])
        return np.clip(value + errors, *self.curve.bounds)

    @cached_property
    def _patterns(self) -> Floats:
        return np.random.default_rng(0).standard_normal((PATTERNS, len(self.curve.level))) * np.sqrt(self.curve.noise)

    def _extremes(self, unit: Floats, normal: Floats) -> tuple[Floats, np.ndarray]:
        scores, found = self.response.values(unit), []
        for k, model in enumerate(self.noise):
            scores[:, k] += np.sqrt(model(scores[:, k], unit)) * normal[:, k]
        for rows in np.array_split(np.arange(len(unit)), 1 + len(unit) * len(self.curve.level) // BLOCK_VALUES):
            curves = self.curve.level + scores[rows] @ self.curve.basis
            if self.noise:
                curves += self._patterns[(special.ndtr(normal[rows, -1]) * PATTERNS).astype(int) % PATTERNS]
            place = np.argmax(self.side * curves, axis=1)
            found.append((np.clip(curves[np.arange(len(rows)), place], *self.curve.bounds), place))
        values, places = zip(*found, strict=True)
        return np.concatenate(values), np.concatenate(places)


def _flag(chance: Floats, normal: Floats) -> Floats:
    """Linear in the probit, so that it shows the way to the event from afar."""
    return 0.5 + (special.ndtri(np.clip(chance, 1e-300, 1 - 1e-16)) + normal) / PROBIT_RANGE
