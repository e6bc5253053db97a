"""A surface that was fitted to transformed runs, seen as the simulator's mean in the user's units."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import special

from tmsk_dist.checks import Floats
from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.regression import Regression, inverse_link
from tmsk_dist.emulators.surface import Arrays, LeftOut, Surface, Wrapped

SOFTNESS = 0.02  # of the corners at which a fitted probability is kept from 0 and 1


@dataclass(frozen=True)
class Transform:
    """From a run to the value that is fitted, and from the fitted surface back to the mean.

    The mean of a transformed run is not the transformed mean. The `correction` is the difference, learnt from the runs.
    """

    name: str = "none"  # or "log" or "logit"
    low: float = -np.inf  # the mean's range
    high: float = np.inf
    shift: float = 0.0  # keeps runs off the ends, where the transform is infinite
    is_binary: bool = False  # runs of 0 and 1 are fitted as they are, and only their mean goes through the logit
    correction: Regression = field(default_factory=Regression.flat)
    is_latent: bool = False  # of binary runs: the fitted surface is the probit of their mean

    def of_runs(self, y: Floats) -> Floats:
        if self.name == "none" or self.is_binary:
            return y
        return np.log(self.shifted(y)) if self.name == "log" else special.logit(self.shifted(y))

    def slope(self, y: Floats) -> Floats:
        """Of `of_runs`."""
        if self.name == "none" or self.is_binary:
            return np.ones(y.shape)
        shifted = self.shifted(y)
        return 1 / shifted if self.name == "log" else (1 - 2 * self.shift) / (shifted * (1 - shifted))

    def shifted(self, y: Floats) -> Floats:
        return y + self.shift * (1 - 2 * y if self.name == "logit" else 1.0)

    def offset(self, fitted: Floats) -> Floats:
        """On the scale of the link, before the correction."""
        if not self.is_binary:
            return fitted
        if self.is_latent:
            return special.log_ndtr(fitted) - special.log_ndtr(-fitted)
        above, below = (np.hypot(margin, 2 * SOFTNESS) + margin for margin in (fitted, 1 - fitted))
        return np.log(np.maximum(above, 1e-300)) - np.log(np.maximum(below, 1e-300))

    def mean(self, fitted: Floats, of_inputs: Floats) -> Floats:
        """`of_inputs` is the correction's sum over its inputs."""
        if self.name != "none":
            linear = self.offset(fitted) + self.correction.constant + self.correction.of_level(fitted) + of_inputs
            fitted = (inverse_link(self.name, linear) - self.shift) / (1 - 2 * self.shift * (self.name == "logit"))
        return np.clip(fitted, self.low, self.high)

    def mean_and_mse(self, fitted: Floats, variance: Floats, unit: Floats) -> tuple[Floats, Floats]:
        of_inputs, step = self.correction.of_inputs(unit).sum(axis=1), np.sqrt(variance)
        mean = self.mean(fitted, of_inputs)
        if self.name == "none":
            return mean, variance + (mean - fitted) ** 2  # clipping to the range counts as a bias
        down, up = (self.mean(fitted + sign * 2 * step, of_inputs) for sign in (-1, 1))
        return mean, ((down - mean) ** 2 + (up - mean) ** 2) / 8  # from the secants over two deviations


class Transformed(Wrapped):
    """Its MSE is the inner surface's, carried through the transform, times a `factor` from calibration."""

    def __init__(self, inner: Surface, data: Data, transform: Transform, factor: float = 1.0) -> None:
        super().__init__(inner, data)
        self.transform, self.factor = transform, factor

    def mean(self, unit: Floats) -> Floats:
        return self._mean(self.inner.mean(unit), unit)

    def mean_and_mse(self, unit: Floats) -> tuple[Floats, Floats]:
        mean, mse = self.transform.mean_and_mse(*self.inner.mean_and_mse(unit), unit)
        return mean, self.factor * mse

    def at_point(self, unit: Floats, mse: bool) -> tuple[float, float]:
        (fitted, variance), transform = self.inner.at_point(unit, mse), self.transform
        if transform.name == "none" and transform.low <= fitted <= transform.high:
            return fitted, self.factor * variance
        mean, variances = transform.mean_and_mse(np.array([fitted]), np.array([variance]), unit)
        return mean.item(), self.factor * variances.item() * mse

    def quantiles(self, unit: Floats, scores: Floats) -> Floats:
        if self.is_normal:
            return super().quantiles(unit, scores)
        fitted, variance = self.inner.predict(unit)
        moved = fitted + scores * np.sqrt(self.factor * variance)
        return np.reshape([self._mean(row, unit) for row in np.atleast_2d(moved)], moved.shape)

    @property
    def is_normal(self) -> bool:
        return self.transform.name == "none"

    def covariance(self, a: Floats, b: Floats) -> Floats:
        left = self._stretch(a)
        return left[:, None] * self.inner.covariance(a, b) * (left if b is a else self._stretch(b))

    def one_at_a_time(self, unit: Floats, other: Floats) -> Floats:
        changes, transform = self.inner.one_at_a_time(unit, other), self.transform
        if transform.name == "none" and self.bounds == (-np.inf, np.inf):
            return changes
        fitted, terms = self.inner.predict(unit, mse=False)[0][:, None], transform.correction.of_inputs(unit)
        before = terms.sum(axis=1, keepdims=True)
        after = np.repeat(before, unit.shape[1], axis=1)
        after[:, transform.correction.inputs] += transform.correction.of_inputs(other) - terms
        return transform.mean(fitted + changes, after) - transform.mean(fitted, before)

    def at_data(self) -> Floats:
        fitted, correction = self.inner.at_data(), self.transform.correction
        unit = self.data.coordinates(np.arange(len(fitted)), correction.inputs) if len(correction.inputs) else None
        compact = replace(correction, inputs=np.arange(len(correction.inputs)))
        return self.transform.mean(fitted, np.zeros(1) if unit is None else compact.of_inputs(unit).sum(axis=1))

    def left_out(self) -> LeftOut:
        (error, variance), rows = self.inner.left_out(), self.data.grid_size + self.data.checked_rows()
        variance = np.maximum(variance - self.inner.data.noise[rows], 0.0)
        mean, mse = self.transform.mean_and_mse(self.inner.data.y[rows] - error, variance, self.data.unit_points(rows))
        return LeftOut(self.data.y[rows] - mean, self.factor * mse + self.data.noise[rows])

    def rescaled(self, factor: float, data: Data) -> "Transformed":
        return Transformed(self.inner, data, self.transform, self.factor * factor)

    @property
    def bounds(self) -> tuple[float, float]:
        return self.transform.low, self.transform.high

    @property
    def level(self) -> float:
        return float(self.transform.mean(np.array([self.inner.level]), np.zeros(1))[0])

    def to_arrays(self) -> Arrays:
        transform, fitted = self.transform, self.inner.data
        arrays = {"transform": transform.name, "bounds": np.array(self.bounds), "mse_factor": self.factor}
        arrays |= {"shift": transform.shift, "is_binary": transform.is_binary} | (
            {"is_latent": True} if transform.is_latent else {}
        )
        arrays |= transform.correction.to_arrays("correction_")
        return self.inner.to_arrays() | arrays | {"fitted_y": fitted.y, "fitted_noise": fitted.noise}

    @classmethod
    def from_arrays(cls, load: Callable[[Data, Arrays], Surface], data: Data, arrays: dict[str, Any]) -> "Transformed":
        inner = load(replace(data, y=arrays["fitted_y"], noise=arrays["fitted_noise"]), arrays)
        (low, high), correction = arrays["bounds"].tolist(), Regression.from_arrays(arrays, "correction_")
        transform = Transform(arrays["transform"], low, high, arrays["shift"], arrays["is_binary"], correction)
        transform = replace(transform, is_latent=bool(arrays.get("is_latent")))
        return cls(inner, data, transform, arrays["mse_factor"])

    def _mean(self, fitted: Floats, unit: Floats) -> Floats:
        if self.transform.name == "none":
            return self.transform.mean(fitted, fitted)
        return self.transform.mean(fitted, self.transform.correction.of_inputs(unit).sum(axis=1))

    def _stretch(self, unit: Floats) -> Floats:
        if self.transform.name == "none" and self.bounds == (-np.inf, np.inf):
            return np.full(len(unit), self.factor**0.5)
        fitted, variance = self.inner.predict(unit)
        mse = self.factor * self.transform.mean_and_mse(fitted, variance, unit)[1]
        return np.sqrt(np.divide(mse, variance, out=np.zeros(len(unit)), where=variance > 0))
