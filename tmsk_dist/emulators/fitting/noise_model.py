"""The variance of one run anywhere in the box."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from tmsk_dist.checks import Floats, Mask
from tmsk_dist.emulators.regression import Regression, inverse_link, regress
from tmsk_dist.emulators.transformed import Transform

FEWEST_FREEDOM = 30  # for the variance to be more than one number


@dataclass(frozen=True)
class NoiseModel:
    """`size` times a function of the mean that the transform implies, times what the `regression` adds."""

    size: float
    form: str = "constant"  # or "proportional", to the mean's square; or "binomial"
    shift: float = 0.0
    regression: Regression = field(default_factory=Regression.flat)

    def __call__(self, mean: Floats, unit: Floats) -> Floats:
        return self.size * self.shape(mean) * inverse_link("log", self.regression(mean, unit))

    def shape(self, mean: Floats) -> Floats:
        if self.form == "binomial":
            return np.maximum(mean * (1 - mean), 0.0) + self.shift
        return (mean + self.shift) ** 2 if self.form == "proportional" else np.ones(len(mean))

    def to_arrays(self) -> dict[str, Any]:
        return {"size": self.size, "form": self.form, "shift": self.shift, **self.regression.to_arrays("by_")}

    @classmethod
    def from_arrays(cls, arrays: dict[str, Any]) -> "NoiseModel":
        return cls(arrays["size"], arrays["form"], arrays["shift"], Regression.from_arrays(arrays, "by_"))


class Squares(NamedTuple):
    """Estimates of one run's variance, with their degrees of freedom, and the mean and the point of each."""

    value: Floats
    freedom: Floats
    mean: Floats
    unit: Floats

    def subset(self, rows: Mask) -> "Squares":
        return Squares(*(column[rows] for column in self))


def residual_squares(error: Floats, replications: Floats, share: float, mean: Floats, unit: Floats) -> Squares:
    """What errors at unseen points say of one run's variance. Only this `share` of them is noise."""
    return Squares(share * replications * error**2, np.full(len(error), share**2), mean, unit)


def noise_share(error: Floats, noise: Floats) -> float:
    return min(float(noise.mean() / (np.mean(error**2) + 1e-300)), 1.0)


def fit_noise(parts: list[Squares], transform: Transform) -> NoiseModel:
    if transform.is_binary:
        return NoiseModel(1.0, "binomial")
    value, freedom, mean, unit = (np.concatenate(column) for column in zip(*parts, strict=True))
    if not freedom @ value > 0:
        return NoiseModel(0.0)
    form = {"none": "constant", "log": "proportional", "logit": "binomial"}[transform.name]
    model = NoiseModel(1.0, form, transform.shift + 1e-150)
    ratio = value / model.shape(mean)
    size = float(np.average(ratio, weights=freedom))
    if freedom.sum() < FEWEST_FREEDOM:
        return NoiseModel(size, form, model.shift)
    return NoiseModel(size, form, model.shift, regress("log", ratio / size, freedom, np.zeros(len(mean)), mean, unit))
