"""A monotone warp of the output, whose one parameter is learnt with the kernel's (Snelson and others, 2004).

It is a shifted logarithm, log(1 + b y) / b, over the range of the runs, and a straight line beyond them. Unlike a
transform, it is the same whatever the output's origin and sign, and it implies no bound.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tmsk_dist.checks import Floats
from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.surface import Arrays, LeftOut, Surface, Wrapped, under_prefix

PREFIX = "warped_output_"
# Of the log ratio of the slopes at the two ends. The likelihood has no maximum where runs pile up on one end.
BEND_SPREAD, LARGEST_BEND = 1.0, 4.0
FENCE, LARGEST_TAMING = 1.5, 200.0  # Tukey's, in interquartile ranges; and a bend whose slope is still finite


class OutputWarp(NamedTuple):
    low: float
    high: float
    bend: float  # the log ratio of the slopes at `low` and at `high`

    @classmethod
    def of(cls, z: float, low: float, high: float) -> "OutputWarp":
        """From a z-score under its prior."""
        return cls(low, high, float(LARGEST_BEND * np.tanh(BEND_SPREAD / LARGEST_BEND * z)) or 1e-9)

    @classmethod
    def taming(cls, y: Floats) -> "OutputWarp | None":
        """Values far above the rest, as from a penalty, grow as a logarithm of their excess in interquartile ranges."""
        low, high = np.quantile(y, [0.25, 0.75]).tolist()
        fence = high + FENCE * (high - low)
        if low == high or y.max() <= fence:
            return None
        return cls(fence, float(y.max()), min(float(np.log1p((y.max() - fence) / (high - low))), LARGEST_TAMING))

    def widened(self, share: float) -> "OutputWarp":
        """The same logarithm, which goes on for this share of the warped range at each end."""
        stretches = np.expm1(self.bend * np.array([-share, 1 + share])) / np.expm1(self.bend)
        low, high = (self.low + (self.high - self.low) * stretches).tolist()
        return OutputWarp(low, high, self.bend * (1 + 2 * share))

    def __call__(self, y: Floats) -> Floats:
        """It keeps the range, and takes `low` to 0, so that a far origin costs the warped values no digits."""
        inside = np.clip(y, self.low, self.high)
        share = np.log1p(np.expm1(self.bend) * self._share(inside)) / self.bend
        return (self.high - self.low) * share + (y - inside) * self.slope(inside)

    def inverse(self, warped: Floats) -> Floats:
        inside = np.clip(warped, 0.0, span := self.high - self.low)
        y = self.low + span * np.expm1(self.bend * inside / span) / np.expm1(self.bend)
        return y + (warped - inside) / self.slope(y)

    def inverse_and_slope(self, warped: float) -> tuple[float, float]:
        """`inverse` at one value, with its own slope."""
        low, high, bend = self
        span, growth = high - low, math.expm1(bend)
        inside = 0.0 if warped < 0 else span if warped > span else warped
        rise = math.expm1(bend * inside / span)
        slope = bend * (1 + rise) / growth
        return low + span * rise / growth + (warped - inside) * slope, slope

    def slope(self, y: Floats) -> Floats:
        growth = np.expm1(self.bend)
        return growth / self.bend / (1 + growth * self._share(np.clip(y, self.low, self.high)))

    def _share(self, y: Floats) -> Floats:
        return (y - self.low) / (self.high - self.low)


class WarpedOutput(Wrapped):
    """A surface of warped values, seen as the mean of the values themselves."""

    def __init__(self, inner: Surface, y: Floats, warp: OutputWarp) -> None:
        self.inner, self.warp, self.kernel, self.family = inner, warp, inner.kernel, inner.family
        seen = inner.data
        self.noise_sd = float(np.sqrt(seen.noise[seen.observed].mean()))
        self.data = replace(seen, y=y, noise=seen.noise * np.mean(warp.slope(y[seen.observed]) ** -2.0))

    def mean(self, unit: Floats) -> Floats:
        return self._mean(self.inner.mean(unit))

    def mean_and_mse(self, unit: Floats) -> tuple[Floats, Floats]:
        warped, variance = self.inner.mean_and_mse(unit)
        return self._mean(warped), variance * self._stretch(warped) ** 2

    def at_point(self, unit: Floats, mse: bool) -> tuple[float, float]:
        (warped, variance), inverse, sd = self.inner.at_point(unit, mse), self.warp.inverse_and_slope, self.noise_sd
        stretch = inverse(warped)[1] if mse else 0.0
        return (inverse(warped - sd)[0] + inverse(warped + sd)[0]) / 2, variance * stretch * stretch

    def covariance(self, a: Floats, b: Floats) -> Floats:
        left, right = (self._stretch(self.inner.predict(unit, mse=False)[0]) for unit in (a, b))
        return left[:, None] * self.inner.covariance(a, b) * right

    def one_at_a_time(self, unit: Floats, other: Floats) -> Floats:
        warped = self.inner.predict(unit, mse=False)[0][:, None]
        return self._mean(warped + self.inner.one_at_a_time(unit, other)) - self._mean(warped)

    def at_data(self) -> Floats:
        return self._mean(self.inner.at_data())

    def left_out(self) -> LeftOut:
        (error, variance), rows = self.inner.left_out(), self.data.grid_size + self.data.checked_rows()
        warped, signal = self.inner.data.y[rows] - error, np.maximum(variance - self.inner.data.noise[rows], 0.0)
        return LeftOut(
            self.data.y[rows] - self._mean(warped), signal * self._stretch(warped) ** 2 + self.data.noise[rows]
        )

    def rescaled(self, factor: float, data: Data) -> "WarpedOutput":
        ratio = np.divide(data.noise, self.data.noise, out=np.ones(len(data.y)), where=self.data.noise > 0)
        warped = replace(data, y=self.warp(data.y), noise=self.inner.data.noise * ratio)
        return WarpedOutput(self.inner.rescaled(factor, warped), data.y, self.warp)

    @property
    def level(self) -> float:
        return float(self.warp.inverse(np.array(self.inner.level)))

    def to_arrays(self) -> Arrays:
        inner = self.inner.to_arrays() | {"noise": self.inner.data.noise, "warp": np.array(self.warp)}
        return {PREFIX + name: value for name, value in inner.items()} | {"kernel": self.family, "mean": self.level}

    @classmethod
    def from_arrays(cls, load: Callable[[Data, Arrays], Surface], data: Data, arrays: Arrays) -> "WarpedOutput":
        inner = under_prefix(arrays, PREFIX)
        warp = OutputWarp(*inner["warp"].tolist())
        return cls(load(replace(data, y=warp(data.y), noise=inner["noise"]), inner), data.y, warp)

    def _mean(self, warped: Floats) -> Floats:
        """Over the noise, by two-point Gauss-Hermite quadrature."""
        return (self.warp.inverse(warped - self.noise_sd) + self.warp.inverse(warped + self.noise_sd)) / 2

    def _stretch(self, warped: Floats) -> Floats:
        return 1 / self.warp.slope(self.warp.inverse(warped))
