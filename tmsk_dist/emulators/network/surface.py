"""The networks' mean as the trend, and its residuals kriged along the directions in which it changes most."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.gp.stationary import places, white_changes
from tmsk_dist.emulators.network.layers import Network, forward
from tmsk_dist.emulators.network.local_kriging import LocalKriging, Process, Sites
from tmsk_dist.emulators.surface import BLOCK_VALUES, Arrays, LeftOut, Surface
from tmsk_dist.emulators.warping import warp

# The share of the error's variance that follows the networks' disagreement. That alone would be too sure where they
# all err alike.
DISAGREEMENT_SHARE = 0.5


@dataclass(frozen=True, repr=False)
class Ensemble:
    """The surface's parameters, which stand where other surfaces have a kernel."""

    active: Ints
    networks: list[Network]
    level: float
    size: float
    directions: Floats  # (active inputs, coordinates), on the networks' mean warps
    disagreement: float  # the networks' variance at a typical new point, in the outputs' units
    process: Process
    variance: float  # of the trend's error at such a point
    has_exact_search: bool = True  # for neighbours; released models have a quicker one, which cannot be exported

    def __repr__(self) -> str:
        return f"Ensemble({len(self.networks)} networks, {len(self.active):,} active inputs)"

    def each(self, unit: Floats) -> Floats:
        """A row for each network."""
        active = unit[:, self.active]
        values = [forward(network, warp(network.table, active) @ network.first).value for network in self.networks]
        return self.level + self.size * np.array(values)

    def sites(self, unit: Floats) -> Sites:
        table = np.mean([network.table for network in self.networks], axis=0)
        return Sites(warp(table, unit[:, self.active]) @ self.directions, places(unit))

    def at_data(self, data: Data) -> tuple[Sites, Floats]:
        """The observed points, and each network's residuals there."""
        rows, sites, values = np.flatnonzero(data.observed), [], []
        for block in np.array_split(rows, 1 + len(rows) * max(len(data.space), 256) // BLOCK_VALUES):
            unit = data.unit_points(block)
            sites.append(self.sites(unit))
            values.append(data.y[block] - self.each(unit))
        return Sites(*map(np.concatenate, zip(*sites, strict=True))), np.hstack(values)


class NetworkSurface(Surface):
    family = "network"

    def __init__(
        self, data: Data, kernel: Ensemble, errors: LeftOut, at_data: tuple[Sites, Floats] | None = None
    ) -> None:
        """`errors` are those of cross-validation, which the surface cannot find for itself."""
        self.data, self.kernel, self._errors = data, kernel, errors
        self._sites, residuals = kernel.at_data(data) if at_data is None else at_data
        self._residuals, self._noise = residuals.mean(axis=0), data.noise[data.observed] / kernel.variance

    def __getstate__(self) -> dict[str, Any]:  # a worker builds its own tree
        return {key: value for key, value in vars(self).items() if key != "_local"}

    def mean(self, unit: Floats) -> Floats:
        return self.kernel.each(unit).mean(axis=0) + self._kriged(unit)[0]

    def mean_and_mse(self, unit: Floats) -> tuple[Floats, Floats]:
        values, (residual, share) = self.kernel.each(unit), self._kriged(unit)
        return values.mean(axis=0) + residual, share * self._error_variance(values)

    def covariance(self, a: Floats, b: Floats) -> Floats:
        kernel = self.kernel
        left, right = (np.sqrt(self._error_variance(kernel.each(unit))) for unit in (a, b))
        correlation = self._local.covariance(kernel.sites(a), kernel.sites(b), kernel.process, self._noise)
        return left[:, None] * correlation * right

    def one_at_a_time(self, unit: Floats, other: Floats) -> Floats:
        """One input changes one term of the first layer's sums, so the other inputs need no further work."""
        kernel, out = self.kernel, np.zeros(unit.shape)
        for network in kernel.networks:
            here, there = (warp(network.table, x[:, kernel.active]) for x in (unit, other))
            summed = here @ network.first
            before = forward(network, summed).value
            for slot in np.flatnonzero(network.first.any(axis=1)):
                moved = summed + np.outer(there[:, slot] - here[:, slot], network.first[slot])
                out[:, kernel.active[slot]] += forward(network, moved).value - before
        out *= kernel.size / len(kernel.networks)
        if not kernel.process.share:
            return out + white_changes(self._sites.place, self._residuals / (1 + self._noise), unit, other)
        inputs, before = np.arange(unit.shape[1]), self._kriged(unit)[0]
        for j in inputs if self.space.is_discrete.all() else kernel.active:
            out[:, j] += self._kriged(np.where(inputs == j, other, unit))[0] - before
        return out

    @property
    def change_cost(self) -> float:
        return len(self.kernel.active) * (1500.0 * len(self.kernel.networks) + 5e4 * bool(self.kernel.process.share))

    @property
    def point_values(self) -> int:
        return 2048 + len(self.space)

    def left_out(self) -> LeftOut:
        return self._errors

    def rescaled(self, factor: float, data: Data) -> "NetworkSurface":
        kernel = replace(self.kernel, variance=self.kernel.variance * factor)
        errors = self._errors._replace(variance=self._errors.variance * factor)
        return NetworkSurface(data, kernel, errors, (self._sites, self._residuals[None]))

    def to_arrays(self) -> Arrays:
        kernel = self.kernel
        layers = dict(zip(Network._fields, map(np.array, zip(*kernel.networks, strict=True)), strict=True))
        parameters = {
            name: getattr(kernel, name)
            for name in ("active", "size", "directions", "disagreement", "variance", "has_exact_search")
        }
        return layers | parameters | {"kernel": self.family, "mean": kernel.level, **kernel.process._asdict()}

    @classmethod
    def from_arrays(cls, data: Data, arrays: Arrays) -> "NetworkSurface":
        networks = [Network(*layers) for layers in zip(*(arrays[name] for name in Network._fields), strict=True)]
        kernel = Ensemble(
            arrays["active"], networks, arrays["mean"], arrays["size"], arrays["directions"], arrays["disagreement"],
            Process(arrays["length"], arrays["share"]), arrays["variance"], bool(arrays.get("has_exact_search")),
        )  # fmt: skip
        return cls(data, kernel, LeftOut(np.empty(0), np.empty(0)))

    @property
    def kriged_from(self) -> tuple[LocalKriging, Floats, Floats]:
        """The sites, with their residuals and their noise."""
        return self._local, self._residuals, self._noise

    @cached_property
    def _local(self) -> LocalKriging:
        return LocalKriging(self._sites, self.kernel.has_exact_search)

    def _kriged(self, unit: Floats) -> tuple[Floats, Floats]:
        """The residual, and the share of its variance that is left."""
        near = self._local.around(self.kernel.sites(unit), only_same=not self.kernel.process.share)
        weights, share = self._local.weights(near, self.kernel.process, self._noise)
        return np.einsum("pn,pn->p", weights, self._residuals[near.rows]), share

    def _error_variance(self, values: Floats) -> Floats:
        relative = values.var(axis=0, ddof=1) / self.kernel.disagreement
        return self.kernel.variance * (1 - DISAGREEMENT_SHARE + DISAGREEMENT_SHARE * relative)
