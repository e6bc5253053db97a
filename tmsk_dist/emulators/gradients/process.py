"""Fits the Gaussian process to values and gradients together."""

import numpy as np
from scipy import linalg

from tmsk_dist.checks import Floats, Ints, Mask
from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.gp.fit import FOLDS, Process, committee, unseen
from tmsk_dist.emulators.gp.kernel import WarpedKernel
from tmsk_dist.emulators.gp.output_warp import OutputWarp
from tmsk_dist.emulators.gp.posterior import Posterior
from tmsk_dist.emulators.gp.shapes import effect_shapes
from tmsk_dist.emulators.gp.terms import LARGEST_LOG, LENGTH_SPREAD, Effects, Fixed, Pullback, Scaled, Term
from tmsk_dist.emulators.gradients.readings import Readings, StationaryReadings
from tmsk_dist.emulators.gradients.surface import Derivatives, EnhancedSurface
from tmsk_dist.emulators.likelihood import coarse, rounded
from tmsk_dist.emulators.specification import ModelSpecification
from tmsk_dist.emulators.surface import Candidate, Conditions, Surface

# The most readings, in a quick fit and in a thorough one: of the search for the mode, and of the surface.
FITTED, CONDITIONED = (300, 700), (1500, 4500)
VALUES_SHARE = 0.25  # of a search's readings, at most
MOST_FOR_COMMITTEE = 400  # readings, for the usual five members
# Of a derivative's log noise, over its input's mean square: a level for all, and about it each input's own.
NOISE_CENTRE, NOISE_SPREAD, OWN_NOISE_SPREAD = -5.0, 4.0, 1.5
REACH = 0.5  # of the output warp beyond the values: with gradients, its straight ends would be most of the error
FIRST_NOISE = 0.75  # its z-score where a search starts: from below, the rough kernel takes the noise for detail
LEAST_SIZE = 1e-6  # of the mean square over all inputs, for one whose derivatives are all 0


class DerivativeNoise(Term):
    """It takes up a Monte Carlo gradient's error, and any detail that is too fine for the runs to resolve."""

    def __init__(self, readings: Readings, squares: Floats) -> None:
        self.readings, self.squares, self.size = readings, squares, len(squares) + 1

    def start(self) -> Floats:
        return np.where(self.is_shared(), FIRST_NOISE, 0.0)

    def is_shared(self) -> Mask:
        return np.arange(self.size) == len(self.squares)

    def variances(self, z: Floats) -> Floats:
        """Of each input's derivatives."""
        logs = NOISE_CENTRE + NOISE_SPREAD * z[-1] + OWN_NOISE_SPREAD * z[:-1]
        return self.squares * np.exp(np.minimum(logs, LARGEST_LOG))

    def matrix(self, z: Floats) -> tuple[Floats, Pullback]:
        inputs, n = self.readings.input, len(self.readings.unit)
        variances = self.variances(z)[inputs]

        def pullback(gradient: Floats) -> Floats:
            by_logs = np.bincount(inputs, gradient.diagonal()[n:] * variances, len(self.squares))
            return np.append(OWN_NOISE_SPREAD * by_logs, NOISE_SPREAD * by_logs.sum())

        return np.diag(np.r_[np.zeros(n), variances]), pullback


class ReadingsPosterior(Posterior):
    """A warp of the values scales the derivatives by its slope."""

    def __init__(self, covariance: Term, y: Floats, trend: Floats, warps_output: bool, readings: Readings) -> None:
        super().__init__(covariance, y, trend, warps_output)
        self.values, self.owner = y[: len(readings.unit)], readings.owner

    def warp(self, z: float, level: float = 0.0, scale: float = 1.0) -> OutputWarp:
        return super().warp(z, level, scale).widened(REACH)

    def _warped(self, z: float) -> tuple[Floats, float]:
        warp, n = self.warp(z), len(self.values)
        slopes = warp.slope(self.values)[self.owner]
        log_jacobian = float(np.log(slopes).mean()) * (len(self.y) - self.trend.shape[1])
        return np.r_[warp(self.values), (slopes * self.y)[n:]], log_jacobian


def enhanced_terms(terms: dict[str, Scaled], readings: Readings, squares: Floats) -> dict[str, Scaled]:
    """The same terms, with the same priors, among readings. A grid's bump has no derivatives, and is left out."""
    logs = np.log(squares) / 2
    shapes, lifted = readings.of(effect_shapes(readings.stencil())), {}
    for name, term in ((name, term) for name, term in terms.items() if name != "bump"):
        right: Term = term.right
        if isinstance(right, Effects):
            right = right.of_shapes(shapes[:, -1:] if name == "shared" else shapes[:, :-1])
        elif isinstance(right, Fixed):
            right = Fixed(np.pad(right.values, (0, len(readings.point))))
        else:
            right = StationaryReadings(readings, (logs - np.log(squares.mean()) / 2) / LENGTH_SPREAD)
        lifted[name] = term.of_term(right)
    return lifted


def mean_squares(slopes: Floats) -> Floats:
    """Of each input's derivatives."""
    squares = np.nansum(slopes**2, axis=0) / np.maximum((~np.isnan(slopes)).sum(axis=0), 1)
    squares[np.isnan(slopes).all(axis=0)] = squares.mean()
    return coarse(squares + (LEAST_SIZE * squares.mean() or 1.0))


def sampled_derivatives(slopes: Floats, most: int, weights: Floats) -> tuple[Ints, Ints]:
    """The points and the inputs of at most so many of those that are known, drawn by their inputs' weights."""
    point, inputs = np.nonzero(~np.isnan(slopes))
    keys = np.random.default_rng(0).standard_exponential(len(point)) / weights[inputs]
    kept = np.sort(np.argsort(keys, kind="stable")[: max(most, 0)])
    return point[kept], inputs[kept]


class EnhancedProcess(Process):
    @property
    def observations(self) -> int:
        assert self.data.slopes is not None
        return min(super().observations + int((~np.isnan(self.data.slopes)).sum()), CONDITIONED[1])

    def most_points(self) -> int:
        return int(VALUES_SHARE * FITTED[not self.conditions.quick])

    def _posterior(self, seen: Data, rows: Ints, columns: Floats, warps_output: bool) -> Posterior:
        assert seen.slopes is not None
        slopes = rounded(seen.slopes[rows] / self.scale)
        self.squares = mean_squares(slopes)
        most = FITTED[not self.conditions.quick] - len(rows)
        readings = Readings(seen.unit_points(rows), *sampled_derivatives(slopes, most, self.squares**0.5))
        self.terms = enhanced_terms(self.terms, readings, self.squares)
        self.noise = DerivativeNoise(readings, self.squares)
        trend = readings.of(self.trend.columns(seen.space, readings.stencil()))[:, : columns.shape[1]]
        y = np.r_[seen.y[rows], slopes[readings.point, readings.input]]
        covariance = sum(self.terms.values(), self.noise)
        return ReadingsPosterior(covariance, y, linalg.orth(trend) if trend.size else trend, warps_output, readings)

    def _conditioned(
        self, data: Data, kernel: WarpedKernel, scores: dict[Term, Floats], warp: OutputWarp | None
    ) -> Surface:
        assert data.slopes is not None
        slopes = data.slopes[data.observed] * (warp.slope(self.data.y[data.observed])[:, None] if warp else 1.0)
        point, inputs = sampled_derivatives(slopes, CONDITIONED[not self.conditions.quick] - len(slopes), self.squares)
        noise = self.noise.variances(scores[self.noise])[inputs] * self.scale**2
        return EnhancedSurface(data, kernel, self.trend, Derivatives(point, inputs, slopes[point, inputs], noise))


def _unseen(data: Data, quick: bool) -> Mask:
    """Many readings get two members, each tuned on half the runs; or one, where it takes fewer than half."""
    assert data.slopes is not None
    if quick or len(data.y) + (~np.isnan(data.slopes)).sum() <= MOST_FOR_COMMITTEE or data.separate_points < 2 * FOLDS:
        return unseen(data, quick)
    return data.folds(2, seed=2) == np.arange(1 if len(data.scattered) > 2 * VALUES_SHARE * FITTED[1] else 2)[:, None]


def fit_enhanced(data: Data, spec: ModelSpecification, conditions: Conditions) -> Candidate:
    is_unseen, inputs = _unseen(data, conditions.quick), np.arange(len(data.space))
    conditions = conditions._replace(start=None)  # which is of the values alone
    members = [EnhancedProcess("warped", data, spec, conditions, rows, inputs, True) for rows in is_unseen]
    return committee(members, is_unseen)
