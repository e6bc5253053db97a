"""The variance of one run anywhere in the box."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from tmsk_dist.checks import Floats, Ints, Mask
from tmsk_dist.emulators.fitting.noise_shape import Bounds, NoiseShape, plain_runs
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
    learnt: NoiseShape | None = None

    @classmethod
    def of_flags(cls) -> "NoiseModel":
        return cls(1.0, "binomial")

    @property
    def is_binary(self) -> bool:
        return (self.size, self.form, self.shift) == (1.0, "binomial", 0.0)

    def runs(self, mean: Floats, normal: Floats, unit: Floats, bounds: Bounds, doubt: float = 1.0) -> Floats:
        """One run at each point, from a standard normal number. `doubt` is a factor on the variance."""
        variance = (1.0 if self.is_binary else doubt) * self(mean, unit)
        if self.learnt is None:
            return plain_runs(mean, variance, normal, bounds)
        runs = plain_runs(mean, variance, self.learnt(normal, mean, unit), bounds)
        return runs.round() if self.learnt.is_whole else runs

    def __call__(self, mean: Floats, unit: Floats) -> Floats:
        return self.size * self.shape(mean) * inverse_link("log", self.regression(mean, unit))

    def compact(self) -> tuple["NoiseModel", Ints]:
        """The same for points that have only the inputs that it uses, and those."""
        regressions = [self.regression, *([self.learnt.spread, *self.learnt.passing] if self.learnt else ())]
        inputs = np.unique(np.concatenate([one.inputs for one in regressions]))
        first, *others = (replace(one, inputs=np.searchsorted(inputs, one.inputs)) for one in regressions)
        learnt = self.learnt and replace(self.learnt, spread=others[0], passing=tuple(others[1:]))
        return replace(self, regression=first, learnt=learnt), inputs

    def shape(self, mean: Floats) -> Floats:
        if self.form == "binomial":
            return np.maximum(mean * (1 - mean), 0.0) + self.shift
        return (mean + self.shift) ** 2 if self.form == "proportional" else np.ones(len(mean))

    def to_arrays(self) -> dict[str, Any]:
        arrays = {"size": self.size, "form": self.form, "shift": self.shift, **self.regression.to_arrays("by_")}
        return arrays | (self.learnt.to_arrays() if self.learnt else {})

    @classmethod
    def from_arrays(cls, arrays: dict[str, Any]) -> "NoiseModel":
        regression = Regression.from_arrays(arrays, "by_")
        return cls(arrays["size"], arrays["form"], arrays["shift"], regression, NoiseShape.from_arrays(arrays))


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
        return NoiseModel.of_flags()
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
