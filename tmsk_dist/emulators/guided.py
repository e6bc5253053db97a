"""A surface that is guided by those of cheaper fidelities.

It is a multiple of each one's prediction plus a Gaussian process, as in recursive cokriging (Le Gratiet and Garnier,
2014). The process has those predictions among its inputs, so the levels need not be related linearly (Perdikaris and
others, 2017). The guides are asked wherever they are needed, so the designs need not be nested.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from tmsk_dist.checks import Floats
from tmsk_dist.designs.sampling import first_equal
from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.gp.fit import SPARE_POINTS, fit_process
from tmsk_dist.emulators.one_hot import OneHotEncoding
from tmsk_dist.emulators.specification import ModelSpecification
from tmsk_dist.emulators.surface import (
    SMALL_STEP,
    Arrays,
    Candidate,
    Conditions,
    LeftOut,
    Surface,
    Wrapped,
    under_prefix,
)
from tmsk_dist.emulators.trend import Trend
from tmsk_dist.inputs.space import Space

PREFIX = "guided_"
MARGIN = 0.25  # of a guide's range, on each side. The process takes a prediction beyond that as on it.


class Guided(Wrapped):
    """The inner surface is of what the `factors` times the guides leave, over the inputs and the guides."""

    def __init__(self, data: Data, guides: Sequence[Surface], factors: Floats, fit: Callable[[Data], Surface]) -> None:
        self.guides, self.factors, self._encoding = list(guides), factors, OneHotEncoding(data.space)
        ranges = np.array([[np.nanmin(guide.data.y), np.nanmax(guide.data.y)] for guide in guides]).T
        self.middle, self.width = ranges.mean(axis=0), (1 + 2 * MARGIN) * np.diff(ranges, axis=0)[0]
        self.width[self.width == 0] = 1.0
        told, rows = self._told(data.scattered), slice(data.grid_size, None)
        unit = self._joined(data.scattered, told)
        space = Space(np.zeros(unit.shape[1]), np.ones(unit.shape[1]))
        left = Data.off_grid(space, unit, data.y[rows] - (told - self.middle) @ factors, data.noise[rows])
        inner = fit(replace(left, groups=data.groups))
        super().__init__(inner, replace(data, noise=np.r_[data.noise[: data.grid_size], inner.data.noise[1:]]))

    def mean(self, unit: Floats) -> Floats:
        told = self._told(unit)
        return self.inner.predict(self._joined(unit, told), mse=False)[0] + (told - self.middle) @ self.factors

    def mean_and_mse(self, unit: Floats) -> tuple[Floats, Floats]:
        mean, parts = self.mean_and_parts(unit)
        return mean, parts.sum(axis=0)

    def mean_and_parts(self, unit: Floats) -> tuple[Floats, Floats]:
        """The parts of the MSE are what it inherits from each guide, and last its own."""
        told, doubts = np.transpose([guide.predict(unit) for guide in self.guides], (1, 2, 0))
        mean, mse = self.inner.predict(self._joined(unit, told))
        return mean + (told - self.middle) @ self.factors, np.vstack([(doubts * self.factors**2).T, mse])

    def covariance(self, a: Floats, b: Floats) -> Floats:
        left = self._joined(a, self._told(a))
        own = self.inner.covariance(left, left if b is a else self._joined(b, self._told(b)))
        return own + sum(
            factor**2 * one.covariance(a, b) for factor, one in zip(self.factors, self.guides, strict=True)
        )

    def one_at_a_time(self, unit: Floats, other: Floats) -> Floats:
        """By the chain rule where the step is small."""
        told, kept, count = self._told(unit), self._encoding.kept, len(self.guides)
        here, is_far = self._joined(unit, told), abs(other - unit) > SMALL_STEP
        out = np.zeros(unit.shape)
        if not is_far.all():
            slopes = self.inner.gradient(here)
            through = self.factors + slopes[:, -count:] / self.width * (abs(told - self.middle) < self.width / 2)
            out[:, kept] = slopes[:, : len(kept)] * (other - unit)[:, kept]
            for guide, slope in zip(self.guides, through.T, strict=True):
                out += slope[:, None] * guide.one_at_a_time(unit, other)
        return np.where(is_far, Surface.one_at_a_time(self, unit, other), out) if is_far.any() else out

    def at_data(self) -> Floats:
        return Surface.at_data(self)

    def left_out(self) -> LeftOut:
        return self.with_guides_left_out(self.inner.left_out(), [guide.left_out() for guide in self.guides])

    def with_guides_left_out(self, own: LeftOut, theirs: Sequence[LeftOut]) -> LeftOut:
        """A new point has no cheaper run either, so any at the same place are left out too."""
        (error, variance), unit = np.array(own), self.data.scattered[self.data.checked_rows()]
        for guide, factor, errors in zip(self.guides, self.factors, theirs, strict=True):
            (mean, mse), rows = guide.predict(unit), guide.data.checked_rows()
            twin = first_equal(np.vstack([guide.data.scattered[rows], unit]))[len(rows) :]
            twin, ours = twin[twin < len(rows)], np.flatnonzero(twin < len(rows))
            seen = guide.data.grid_size + rows[twin]
            error[ours] += factor * (mean[ours] - guide.data.y[seen] + errors.error[twin])
            mse[ours] = np.maximum(errors.variance[twin] - guide.data.noise[seen], 0.0)
            variance += factor**2 * mse
        return LeftOut(error, variance)

    def rescaled(self, factor: float, data: Data) -> "Guided":
        guides = [guide.rescaled(factor, replace(guide.data, noise=factor * guide.data.noise)) for guide in self.guides]
        return Guided(data, guides, self.factors, lambda left: self.inner.rescaled(factor, left))

    def set_points(self, scattered: Floats) -> None:
        Surface.set_points(self, scattered)

    @property
    def point_values(self) -> int:
        return max(surface.point_values for surface in (self.inner, *self.guides))

    @property
    def change_cost(self) -> float:
        return 20.0 * len(self.space) * sum(surface.point_values for surface in (self.inner, *self.guides))

    def to_arrays(self) -> Arrays:
        parts = {PREFIX: self.inner.to_arrays() | {"noise": self.inner.data.noise[1:]}}
        for k, guide in enumerate(self.guides):
            rows = slice(guide.data.grid_size, None)
            runs = {"points": guide.data.scattered, "values": guide.data.y[rows], "variances": guide.data.noise[rows]}
            parts[f"guide_{k}_"] = guide.to_arrays() | runs
        arrays = {prefix + name: value for prefix, part in parts.items() for name, value in part.items()}
        return arrays | {"kernel": self.family, "mean": self.level, "factors": self.factors}

    @classmethod
    def from_arrays(cls, load: Callable[[Data, Arrays], Surface], data: Data, arrays: Arrays) -> "Guided":
        own, parts = (
            under_prefix(arrays, PREFIX),
            [under_prefix(arrays, f"guide_{k}_") for k in range(len(arrays["factors"]))],
        )
        guides = [load(Data.off_grid(data.space, one["points"], one["values"], one["variances"]), one) for one in parts]
        return cls(
            data, guides, arrays["factors"], lambda left: load(replace(left, noise=np.r_[0.0, own["noise"]]), own)
        )

    def _told(self, unit: Floats) -> Floats:
        return np.column_stack([guide.predict(unit, mse=False)[0] for guide in self.guides])

    def _joined(self, unit: Floats, told: Floats) -> Floats:
        return np.hstack([self._encoding(unit), np.clip(0.5 + (told - self.middle) / self.width, 0.0, 1.0)])


def _at_every_row(left_out: LeftOut) -> LeftOut:
    """Of many runs only some are cross-validated. Their errors stand in for those of the others."""
    table = np.array(left_out)
    is_checked = np.isfinite(table).all(axis=0)
    known = table[:, is_checked] if is_checked.any() else np.zeros((2, 1))
    table[:, ~is_checked] = known[:, np.arange((~is_checked).sum()) % known.shape[1]]
    return LeftOut(*table)


def fit_guided(data: Data, conditions: Conditions, guides: Sequence[Candidate]) -> Candidate:
    surfaces, fitted = [guide.surface for guide in guides], []
    told = np.column_stack([guide.predict(data.scattered, mse=False)[0] for guide in surfaces])
    y, count = data.y[data.grid_size :], len(surfaces)

    def fit(left: Data) -> Surface:
        """The factors get a flat prior about their least-squares values, so the MSE has their doubt."""
        lines = [(j, -1) for j in range(len(left.space) - count, len(left.space))]
        trend = Trend(monomials=np.array(lines) if len(y) > count + SPARE_POINTS else None)
        spec, fresh = ModelSpecification(trend=trend), conditions._replace(start=None)
        fitted.append(fit_process("warped", left, spec, fresh, warps_output=False))
        return fitted[0].surface

    surface = Guided(data, surfaces, np.linalg.lstsq(told - told.mean(axis=0), y - y.mean())[0], fit)
    theirs = [_at_every_row(guide.left_out) for guide in guides]
    return Candidate(surface, fitted[0].noise_factor, surface.with_guides_left_out(fitted[0].left_out, theirs))
