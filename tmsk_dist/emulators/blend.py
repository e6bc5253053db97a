"""A weighted mean of surfaces that were fitted to the same data."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tmsk_dist.checks import Floats
from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.surface import Arrays, LeftOut, Surface, under_prefix


class Mixture(NamedTuple):
    """What a blend has in place of a kernel."""

    weights: tuple[float, ...]
    kernels: tuple[Any, ...]

    def __repr__(self) -> str:
        return " + ".join(f"{weight:.2f} {kernel!r}" for weight, kernel in zip(*self, strict=True))


class Blend(Surface):
    """The covariance is the weighted mean of the members' too, since their errors are strongly correlated."""

    family = "blend"

    def __init__(self, members: Sequence[Surface], weights: Floats) -> None:
        self.members, self.weights = list(members), weights
        self.kernel = Mixture(tuple(weights.tolist()), tuple(member.kernel for member in members))
        self.data = replace(members[0].data, noise=self._mean_of(lambda member: member.data.noise))

    def mean(self, unit: Floats) -> Floats:
        return self._mean_of(lambda member: member.predict(unit, mse=False)[0])

    def mean_and_mse(self, unit: Floats) -> tuple[Floats, Floats]:
        mean, mse = self._mean_of(lambda member: member.predict(unit))
        return mean, mse

    def at_point(self, unit: Floats, mse: bool) -> tuple[float, float]:
        return self._weighed([member.at_point(unit, mse) for member in self.members])

    def covariance(self, a: Floats, b: Floats) -> Floats:
        return self._mean_of(lambda member: member.covariance(a, b))

    def one_at_a_time(self, unit: Floats, other: Floats) -> Floats:
        return self._mean_of(lambda member: member.one_at_a_time(unit, other))

    def at_data(self) -> Floats:
        return self._mean_of(lambda member: member.at_data())

    def left_out(self) -> LeftOut:
        return LeftOut(*self._mean_of(lambda member: np.array(member.left_out())))

    def rescaled(self, factor: float, data: Data) -> "Blend":
        ratio = np.divide(data.noise, self.data.noise, out=np.ones(len(data.y)), where=self.data.noise > 0)
        members = [member.rescaled(factor, replace(data, noise=member.data.noise * ratio)) for member in self.members]
        return type(self)(members, self.weights)

    def set_points(self, scattered: Floats) -> None:
        for surface in self.members:
            surface.set_points(scattered)
        super().set_points(scattered)

    @property
    def level(self) -> float:
        return float(self._mean_of(lambda member: member.level))

    @property
    def point_values(self) -> int:
        return max(member.point_values for member in self.members)

    @property
    def change_cost(self) -> float:
        return sum(member.change_cost for member in self.members)

    def block_size(self, mse: bool) -> int:
        return max(member.block_size(mse) for member in self.members)

    def to_arrays(self) -> Arrays:
        arrays: Arrays = {"kernel": self.family, "mean": self.level, "weights": self.weights}
        for k, member in enumerate(self.members):
            arrays |= {f"{k}_{name}": value for name, value in member.to_arrays().items()}
            arrays[f"{k}_noise"] = member.data.noise
        return arrays

    @classmethod
    def from_arrays(cls, load: Callable[[Data, Arrays], Surface], data: Data, arrays: Arrays) -> "Blend":
        members = []
        for prefix in (f"{k}_" for k in range(len(arrays["weights"]))):
            member_arrays = under_prefix(arrays, prefix)
            members.append(load(replace(data, noise=member_arrays["noise"]), member_arrays))
        return cls(members, arrays["weights"])

    def _weighed(self, pairs: list[tuple[float, float]]) -> tuple[float, float]:
        mean = mse = 0.0
        for weight, pair in zip(self.weights.tolist(), pairs, strict=True):
            mean, mse = mean + weight * pair[0], mse + weight * pair[1]
        return mean, mse

    def _mean_of(self, value: Callable[[Surface], Any]) -> Floats:
        return np.asarray(
            sum(weight * value(member) for weight, member in zip(self.weights, self.members, strict=True))
        )
