"""A curve as a level plus a few principal components, and what those leave out."""

from itertools import count
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from tmsk_dist.checks import Floats, Ints, Mask
from tmsk_dist.emulators.fitting.completion import completed
from tmsk_dist.emulators.fitting.run_checks import refuse_extreme
from tmsk_dist.emulators.fitting.validation import NOISE_DOUBT
from tmsk_dist.observations.observations import Observations
from tmsk_dist.simulators.returned import Axis

MOST_OWN = 18  # components with a surface of their own, so that a curve costs under ten times what a number does
BASIS_POINTS, BASIS_VALUES = (200, 1000), 2e7  # the curves that the components are found from
FOLDS = 5  # a basis flatters the curves that it was found from, so what it leaves out is measured on others
NEGLIGIBLE = 1e-13  # of the first component's variance: rounding error


class Components(NamedTuple):
    """The curve is `level`, plus the values of the surfaces at `places` times the `basis`."""

    axis: Axis
    places: Ints
    level: Floats
    basis: Floats  # (components, values)
    truncation: Floats  # the variance of the mean curve that the components leave out
    noise: Floats  # and of one run
    bounds: Floats
    masked: Ints = np.zeros(0, int)  # the values of a field that no run has, as on land in an ocean model

    def coarsened(self, most: int) -> "Components":
        step = next(step for step in count(1) if np.prod(-(-np.array(self.axis.shape) // step)) <= most)
        kept = (
            np.arange(self.axis.size)
            .reshape(self.axis.shape)[(slice(None, None, step),) * len(self.axis.shape)]
            .ravel()
        )
        axis = Axis.product([dim._replace(coordinates=dim.coordinates[::step]) for dim in self.axis.dims])
        level, basis, truncation, noise = (part[..., kept] for part in self[2:6])
        return Components(
            axis, self.places, level, basis, truncation, noise, self.bounds, np.flatnonzero(np.isin(kept, self.masked))
        )

    def to_arrays(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._fields[1:]}

    @classmethod
    def from_arrays(cls, axis: Axis, arrays: dict[str, Any]) -> "Components":
        return cls(
            axis, *(arrays[name] for name in cls._fields[1:] if name in arrays or name not in cls._field_defaults)
        )


class Decomposition:
    """Of one output's mean curves at some of the design's points."""

    def __init__(self, observations: Observations, name: str, most_components: int) -> None:
        self.values = self._given = observations.curves[name]
        self._rows = np.flatnonzero(~np.isnan(observations.values[:, observations.outputs.index(name)]))
        self._points = observations.point[self._rows]
        self.masked = np.zeros(0, int)
        if observations.outputs.axes[name].inner and len(masked := np.flatnonzero(np.isnan(self.values).all(axis=0))):
            self.values, self.masked = self.values.copy(), masked
            self.values[:, masked] = np.nanmedian(observations.values[:, observations.outputs.index(name)])
        self.has_gaps = bool(np.isnan(self.values.sum(axis=1)[self._rows]).any())
        self._filling = np.zeros(self.values.shape[1])
        refuse_extreme(np.fmax.reduce(abs(self.values), axis=1)[self._rows], name)
        if self.has_gaps:
            self.values = self.values.copy()
            self.values[self._rows], self._filling = completed(self.values[self._rows])
        seen = np.intersect1d(self._points, observations.training_points)
        most = int(np.clip(BASIS_VALUES / self.values.shape[1], *BASIS_POINTS))
        shuffled = np.random.default_rng(0).permutation(seen)
        # The grid lies near the centre, so it counts only where scattered points run short.
        chosen = shuffled[np.argsort(observations.on_grid[shuffled], kind="stable")][:most]
        self.means, self.replications = self.means_at(chosen)
        self.level = self.means.mean(axis=0) if len(chosen) else np.zeros(self.values.shape[1])
        self._centred = self.means - self.level
        self._gram = self._centred @ self._centred.T
        self.basis, self.points = self._basis(np.arange(len(chosen)), most_components), chosen
        repeats = np.flatnonzero(np.r_[False, self._points[1:] == self._points[:-1]])
        repeats = repeats[:: 1 + len(self._rows) // (8 * most)][:most]
        self._noise = (self.values[self._rows[repeats]] - self.values[self._rows[repeats - 1]]) / 2**0.5
        self._folds = [np.arange(len(chosen)) % FOLDS == fold for fold in range(min(FOLDS, len(chosen)))]
        self._bases = [self._basis(np.flatnonzero(~fold), MOST_OWN) for fold in self._folds]

    def means_at(self, points: Ints) -> tuple[Floats, Ints]:
        """The mean curves, and each point's replications, which must not be 0."""
        first, end = (np.searchsorted(self._points, points, side) for side in ("left", "right"))
        means = [self.values[self._rows[a:b]].mean(axis=0) for a, b in zip(first, end, strict=True)]
        return np.reshape(means, (len(points), self.values.shape[1])), end - first

    def is_given(self, points: Ints) -> Mask:
        """For each of these points' values, whether every run there has it."""
        first, end = (np.searchsorted(self._points, points, side) for side in ("left", "right"))
        gaps = [np.isnan(self._given[self._rows[a:b]]).any(axis=0) for a, b in zip(first, end, strict=True)]
        return ~np.reshape(gaps, (len(points), self.values.shape[1])).astype(bool)

    def scores(self, components: Ints) -> Floats:
        """Of every run. Equal runs get equal scores, which a product of matrices does not promise."""
        basis, scores = self.basis[components], np.full((len(self.values), len(components)), np.nan)
        for row in self._rows:
            scores[row] = basis @ (self.values[row] - self.level)
        return scores

    def first_runs(self) -> Ints:
        """A run at each of the points that the basis is from."""
        return np.sort(self._rows[np.searchsorted(self._points, self.points)])

    def has_results(self, points: Ints) -> Mask:
        return np.isin(points, self._points)

    def noise_along(self, kept: Ints) -> Floats:
        """The variance of one run's scores, as far as repeats show it."""
        return ((self._noise @ self.basis[kept].T) ** 2).sum(axis=0) / max(len(self._noise), 1)

    def left_out(self, kept: Ints, known_noise: float | None) -> tuple[Floats, Floats]:
        """At each value, the variance that these components leave of the mean curve, and of one run's noise."""
        missed, noise, signal = self._missed(kept, known_noise)
        # The level and the basis are themselves unsure by about this share of the noise.
        return missed * np.clip(signal, min((len(kept) + 1) / len(self.means), 1.0), 1.0) + self._filling, noise

    def suffice(self, count: int, known_noise: float | None, tolerated: float) -> bool:
        """Whether the first so many leave out no more than this in all, or nothing that stands out from the noise."""
        missed, _, signal = self._missed(np.arange(count), known_noise)
        return signal < NOISE_DOUBT or signal * missed.sum() <= tolerated

    def _missed(self, kept: Ints, known_noise: float | None) -> tuple[Floats, Floats, float]:
        """The residual variance of the sample means and of one run's noise, and the former's share of signal."""
        missed, kept_basis = np.zeros(len(self.level)), self.basis[kept]
        if kept.max() >= MOST_OWN:  # what lies outside the basis is then in the lesser components' own errors
            missed += _squares_left(self._centred, kept_basis) / len(self.means)
        for fold, basis in zip(self._folds, self._bases, strict=True) if kept.max() < MOST_OWN else ():
            missed += _squares_left(self._centred[fold], basis[kept[kept < len(basis)]]) / len(self.means)
        noise = _squares_left(self._noise, kept_basis) / max(len(self._noise), 1)
        if known_noise is not None:
            noise = known_noise * np.maximum(1 - (kept_basis**2).sum(axis=0), 0.0)
        return missed, noise, float(1 - noise.sum() * np.mean(1 / self.replications) / (missed.sum() + 1e-300))

    def _basis(self, rows: Ints, most: int) -> Floats:
        if len(rows):
            wanted = [max(len(rows) - most, 0), len(rows) - 1]
            variances, vectors = linalg.eigh(self._gram[np.ix_(rows, rows)], subset_by_index=wanted)
        if not len(rows) or not variances[-1] > 0:
            return np.full((1, len(self.level)), len(self.level) ** -0.5)
        basis = np.linalg.qr((vectors[:, variances > NEGLIGIBLE * variances[-1]].T[::-1] @ self._centred[rows]).T)[0].T
        return basis * np.sign(basis[np.arange(len(basis)), abs(basis).argmax(axis=1)])[:, None]


def _squares_left(curves: Floats, basis: Floats) -> Floats:
    return ((curves - curves @ basis.T @ basis) ** 2).sum(axis=0)
