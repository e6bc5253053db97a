"""Runs with common random numbers may share one error, whose variance is added to every covariance."""

import numpy as np

from tmsk_dist.checks import Floats
from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.surface import Arrays, Surface, Wrapped


class CommonRandomNumbers(Wrapped):
    def __init__(self, inner: Surface, variance: float) -> None:
        super().__init__(inner, inner.data)
        self.variance = variance

    def mean_and_mse(self, unit: Floats) -> tuple[Floats, Floats]:
        mean, mse = self.inner.mean_and_mse(unit)
        return mean, mse + self.variance

    def quantiles(self, unit: Floats, scores: Floats) -> Floats:
        if self.is_normal:
            return super().quantiles(unit, scores)
        mse = np.maximum(self.inner.predict(unit)[1], 1e-6 * self.variance)
        return self.inner.quantiles(unit, scores * np.sqrt(1 + self.variance / mse))

    def covariance(self, a: Floats, b: Floats) -> Floats:
        return self.inner.covariance(a, b) + self.variance

    def rescaled(self, factor: float, data: Data) -> "CommonRandomNumbers":
        return CommonRandomNumbers(self.inner.rescaled(factor, data), self.variance)

    def to_arrays(self) -> Arrays:
        return self.inner.to_arrays() | {"shared_variance": self.variance}
