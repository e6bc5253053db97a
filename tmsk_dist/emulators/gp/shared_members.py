"""Many surfaces on the same points with one correlation, as for the lesser components of a curve.

Each has its own variance and noise. One eigendecomposition serves them all (Gu and Berger, 2016), and one matrix of
correlations gives all of their predictions.
"""

import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg

from tmsk_dist.checks import Floats
from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.gp.fit import kernel_at, terms_of
from tmsk_dist.emulators.gp.kernel import Embedded, WarpedKernel
from tmsk_dist.emulators.gp.leaders import Leaders
from tmsk_dist.emulators.gp.posterior import mode
from tmsk_dist.emulators.gp.shared_kernel import MOST_FITTED, NUGGETS, STEPS, shared_loss
from tmsk_dist.emulators.likelihood import rounded
from tmsk_dist.emulators.one_hot import OneHotEncoding
from tmsk_dist.emulators.screening import MOST_ACTIVE
from tmsk_dist.emulators.surface import BLOCK_VALUES, Arrays, LeftOut, Surface
from tmsk_dist.inputs.space import Space

NOISY_FREEDOM = 0.6  # degrees of freedom for each point: a smoother with fewer shows noise, which each member then has
FIRST, FURTHER = "shared", "shared-further"  # the kinds of the member that carries the kernel, and of those after it


class SharedProcess:
    """Its members have a mean of 0, as principal components do."""

    def __init__(
        self,
        data: Sequence[Data],
        kernel: WarpedKernel,
        variances: Floats | None = None,
        leaders: Leaders | None = None,
    ) -> None:
        """Without `variances`, those and the members' noises are estimated."""
        first = data[0]
        self.kernel, self._encoding, rows = kernel, OneHotEncoding(first.space), np.flatnonzero(first.observed)
        self._space, self.leaders = first.space, leaders
        self.points = kernel.embed(inputs_of_runs(first.space, first.unit_points(rows), leaders))
        values, self._vectors = linalg.eigh(kernel.between(self.points, self.points), driver="evd")
        along, values = self._vectors.T @ np.column_stack([one.y[rows] for one in data]), np.maximum(values, 0.0)
        if variances is None:
            spectra = values[:, None] + NUGGETS * values.mean()
            sizes = (along**2).T @ (1 / spectra) / len(rows) + 1e-300
            # One nugget for all keeps a moving front whole, where each member alone would take its part for noise.
            common = int(np.argmin([_left_out_squares(self._vectors, along, 1 / one[:, None]) for one in spectra.T]))
            best = np.full(len(data), common)
            if np.mean(values / spectra[:, common]) < NOISY_FREEDOM:
                best = np.argmin(len(rows) * np.log(sizes) + np.log(spectra).sum(axis=0), axis=1)
            variances = sizes[np.arange(len(best)), best]
            noises = variances * NUGGETS[best] * values.mean()
            data = [replace(one, noise=one.observed * noise) for one, noise in zip(data, noises, strict=True)]
        self.variances, self.data, self._by_thread = variances, data, threading.local()
        self._inverse = 1 / (values[:, None] + np.array([one.noise[rows[0]] for one in data]) / variances)
        self.weights = self._vectors @ (along * self._inverse)

    @property
    def members(self) -> list["SharedMember"]:
        return [SharedMember(self, k) for k in range(len(self.data))]

    def predictions(self, unit: Floats, mse: bool) -> Floats:
        """Over the results, the points and the members."""
        return self._remembered(f"predictions {mse}", partial(self._predictions, mse=mse), unit)

    def at_point(self, unit: Floats, mse: bool) -> list[tuple[float, float]]:
        known, found = self._last.get("point", (None, None))
        if known != (asked := (unit.tobytes(), mse)):
            values = self._predictions(unit, mse)[:, 0]
            self._last["point"] = (
                asked,
                (found := list(zip(values[0].tolist(), (values[-1] * mse).tolist(), strict=True))),
            )
        return found

    def changes(self, unit: Floats, other: Floats) -> Floats:
        return self._remembered("changes", self._changes, unit, other)

    def covariance(self, k: int, a: Floats, b: Floats) -> Floats:
        prior, left, right = self._remembered("covariances", self._projections, a, b)
        return self.variances[k] * (prior - (left * self._inverse[:, k]) @ right.T)

    def left_out(self, k: int) -> LeftOut:
        precision = self._remembered("precisions", lambda: self._vectors**2 @ self._inverse)[:, k]
        rows = len(precision) - len(self.data[0].scattered) + self.data[0].checked_rows()
        return LeftOut((self.weights[:, k] / precision)[rows], self.variances[k] / precision[rows])

    def _remembered(self, kind: str, function: Callable[..., Any], *points: Floats) -> Any:
        """The members are asked in turn about the same points."""
        known, found = self._last.get(kind, (None, None))
        if known is None or not all(map(np.array_equal, known, points)):
            self._last[kind] = [np.array(one) for one in points], (found := function(*points))
        return found

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_by_thread": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _by_thread=threading.local())

    @property
    def _last(self) -> dict[str, tuple[Any, Any]]:
        return vars(self._by_thread)

    def _embedded(self, unit: Floats) -> Embedded:
        encoded = self._encoding(self._space.filled_unit(unit) if self._space.inactive else unit)
        return self.kernel.embed(encoded if self.leaders is None else np.hstack([encoded, self.leaders(unit)]))

    def _predictions(self, unit: Floats, mse: bool) -> Floats:
        out, size = np.empty((1 + mse, len(unit), len(self.data))), max(16, BLOCK_VALUES // len(self.weights))
        for rows in (slice(first, first + size) for first in range(0, len(unit), size)):
            cross = self.kernel.between(embedded := self._embedded(unit[rows]), self.points)
            out[0, rows] = cross @ self.weights
            if mse:
                left = self.kernel.diagonal(embedded)[:, None] - (cross @ self._vectors) ** 2 @ self._inverse
                out[1, rows] = self.variances * np.maximum(left, 0.0)
        return out

    def _changes(self, unit: Floats, other: Floats) -> Floats:
        before, inputs = self._predictions(unit, False)[0], np.arange(unit.shape[1])
        return np.stack([self._predictions(np.where(inputs == j, other, unit), False)[0] - before for j in inputs], 1)

    def _projections(self, a: Floats, b: Floats) -> tuple[Floats, Floats, Floats]:
        left, right = self._embedded(a), self._embedded(b)
        along_left, along_right = (self.kernel.between(one, self.points) @ self._vectors for one in (left, right))
        return self.kernel.between(left, right), along_left, along_right


def _left_out_squares(vectors: Floats, along: Floats, inverse: Floats) -> float:
    return float(np.sum((vectors @ (along * inverse) / (vectors**2 @ inverse)) ** 2))


class SharedMember(Surface):
    def __init__(self, process: SharedProcess, k: int) -> None:
        self.process, self.k, self.data, self.family = process, k, process.data[k], FURTHER if k else FIRST
        self.kernel = process.kernel.times(float(process.variances[k]))

    def predict(self, unit: Floats, mse: bool = True) -> Floats:
        return self.process.predictions(unit, mse)[..., self.k].copy()

    def at_point(self, unit: Floats, mse: bool) -> tuple[float, float]:
        return self.process.at_point(unit, mse)[self.k]

    def mean(self, unit: Floats) -> Floats:
        return self.predict(unit, mse=False)[0]

    def mean_and_mse(self, unit: Floats) -> tuple[Floats, Floats]:
        mean, mse = self.predict(unit)
        return mean, mse

    def covariance(self, a: Floats, b: Floats) -> Floats:
        return self.process.covariance(self.k, a, b)

    def one_at_a_time(self, unit: Floats, other: Floats) -> Floats:
        return self.process.changes(unit, other)[..., self.k].copy()

    def left_out(self) -> LeftOut:
        return self.process.left_out(self.k)

    def rescaled(self, factor: float, data: Data) -> "SharedMember":
        process = self.process
        return SharedProcess([data], process.kernel, process.variances[[self.k]] * factor, process.leaders).members[0]

    @property
    def level(self) -> float:
        return 0.0

    @property
    def change_cost(self) -> float:
        if self.k:  # the first does the work
            return super().change_cost / 100
        leaders = self.process.leaders
        return super().change_cost + sum(surface.change_cost for surface in (leaders.surfaces if leaders else ()))

    def to_arrays(self) -> Arrays:
        own = {"kernel": self.family, "mean": 0.0, "variance": float(self.process.variances[self.k])}
        leaders = self.process.leaders
        return own if self.k else self.process.kernel.to_arrays() | (leaders.to_arrays() if leaders else {}) | own


def members_from_arrays(parts: Sequence[tuple[Data, Arrays]], earlier: Sequence[Surface] = ()) -> list[SharedMember]:
    """From those of a first member and of all that follow it. Any leaders are among the model's `earlier` surfaces."""
    first, variances = parts[0][1], np.array([arrays["variance"] for _, arrays in parts])
    kernel = WarpedKernel.from_arrays(first | {"variance": 1.0, "kernel": "warped"})
    return SharedProcess([data for data, _ in parts], kernel, variances, Leaders.from_arrays(first, earlier)).members


def inputs_of_runs(space: Space, unit: Floats, leaders: Leaders | None) -> Floats:
    """As the kernel takes them."""
    encoded = OneHotEncoding(space)(space.filled_unit(unit))
    return encoded if leaders is None else np.hstack([encoded, leaders.scaled(leaders.at_runs)])


def shared_correlation(unit: Floats, y: Floats) -> WarpedKernel:
    """Of the usual terms, for these columns together. `unit` is as from `inputs_of_runs`."""
    rows = np.random.default_rng(0).permutation(len(unit))[:MOST_FITTED]
    terms = terms_of(unit[rows], np.zeros(len(rows)), 0.0, has_each=unit.shape[1] <= MOST_ACTIVE)
    first, *others = terms.values()
    covariance, scaled = sum(others, first), rounded(y[rows] / (abs(y).max() or 1.0))
    z = np.zeros(covariance.size)
    scores = covariance.scores(mode(partial(shared_loss, covariance, scaled), z, STEPS) if scaled.any() else z)
    kernel = kernel_at(terms, scores, np.arange(unit.shape[1]), 1.0, "warped")
    return replace(kernel, shares=kernel.shares * [1.0, 1.0, 0.0])  # each member has its own white term, as its noise
