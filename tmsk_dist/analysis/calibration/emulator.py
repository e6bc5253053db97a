"""An emulator of the measured values that is accurate where the posterior is, and knows its error there."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from tmsk_dist.analysis.calibration.directions import sparse_regression
from tmsk_dist.analysis.calibration.likelihood import Components, Likelihood
from tmsk_dist.analysis.calibration.subspace import Standardised, Subspace
from tmsk_dist.analysis.mixture import shrunk
from tmsk_dist.analysis.prior import Prior
from tmsk_dist.checks import Floats, Ints, Mask
from tmsk_dist.emulators.gp.shared_kernel import SharedKernelProcess

FITTING_SHARE = 0.5  # of the runs, those that fit the data best: far from them, outputs may be of another order
FEWEST_PER_INPUT, FEWEST = 4, 20  # runs that are kept all the same
WILD = 10.0  # times the farthest of those: a run that has blown up is drawn in to that distance
MOST_RUNS = 600  # of the Gaussian process, whose cost for each particle is quadratic in them
MOST_COMPONENTS = 200
NEGLIGIBLE = 0.01, 1e-5  # a component's spread: in the measurements' errors, or else over the first component's
FEWEST_NEAR = 20  # runs from which the error is read
USUAL = 0.9  # the quantile of the particles' variances beyond which a point counts as unexplored


class Runs(NamedTuple):
    unit: Floats
    values: Floats  # as they are emulated
    misfit: Floats
    number: Ints  # rising, as they were made

    def subset(self, rows: Ints | Mask) -> "Runs":
        return Runs._make(column[rows] for column in self)


def fewest_runs(prior: Prior) -> int:
    """That an emulator is fitted to, however badly they fit the data."""
    return FEWEST + FEWEST_PER_INPUT * len(prior)


def whitening_of(features: Floats, steps: Floats) -> tuple[Floats, Floats]:
    """Their centre, and the symmetric inverse root of their correlations, which stays closest to their own axes."""
    steps = np.pad(steps, (0, features.shape[1] - len(steps)))
    covariance = np.atleast_2d(np.cov(features.T)) + np.diag(steps**2 / 4 + 1e-24)
    sd = np.sqrt(covariance.diagonal())
    values, vectors = linalg.eigh(covariance / np.outer(sd, sd))
    return features.mean(axis=0), vectors / np.sqrt(np.maximum(values, 1e-12)) @ vectors.T / sd[:, None]


class LocalEmulator:
    """Its *coordinates* are the prior's direct variables, and then the sums of the others that matter."""

    def __init__(self, prior: Prior, likelihood: Likelihood, runs: Runs, particles: Floats) -> None:
        self.prior, self._trend = prior, np.empty((0, 0))
        self.subspace: Subspace | None = None
        features = prior.features(runs.unit[:, prior.free[: prior.direct]])
        is_best = np.zeros(len(features), bool)
        count = max(int(FITTING_SHARE * len(is_best)), fewest_runs(prior))
        is_best[np.argsort(runs.misfit, kind="stable")[:count]] = True
        if prior.is_reduced:
            scores = self._decompose(likelihood, runs.values, is_best)
            features, scores = self._reduce(features, prior.latent(runs.unit), scores, particles, likelihood)
        around = self._features(self.coordinates(particles))[0]
        self._centre, self._whitening = whitening_of(around, prior.feature_steps())
        distance, reach = (np.linalg.norm(self._whitened(rows), axis=1) for rows in (features, around))
        # Runs among the particles are kept however they fit, or a lucky draw of the noise would decide.
        is_near = (distance <= reach.max()) | self._is_a_step_away(features - np.median(around, axis=0), distance)
        kept = np.flatnonzero(is_best | is_near | prior.is_reduced)
        kept = kept[np.argsort(distance[kept], kind="stable")[:MOST_RUNS]]
        scores = scores[kept] if prior.is_reduced else self._decompose(likelihood, runs.values[kept], is_best[kept])
        self._whitening /= np.sqrt(np.mean(distance[kept] ** 2) / len(self._whitening)) or 1.0
        self.process, self.seen = SharedKernelProcess(self._whitened(features[kept]), scores), self._whitened(features)

        variances = self.process.predict(self._whitened(around))[1]
        self._usual, self.variance = np.quantile(variances, USUAL, axis=0), np.median(variances, axis=0)
        near = max(FEWEST_NEAR, int((distance[kept] <= reach.max()).sum()))
        errors, expected = (column[:near] for column in self.process.left_out())
        errors = errors * np.sqrt((self.variance + self.process.nugget) / expected)
        values, vectors = linalg.eigh(shrunk(errors.T @ errors / len(errors), len(errors)))
        self.components: Components = self.components._replace(error_root=(vectors * np.sqrt(abs(values))).T)

    @property
    def are_flat(self) -> Mask:
        sums = 0 if self.subspace is None else self.subspace.directions.shape[1]
        return np.r_[self.prior.is_flat[: self.prior.direct], np.zeros(sums, bool)]

    def coordinates(self, z: Floats) -> Floats:
        direct, others = np.hsplit(z, [self.prior.direct])
        return z if self.subspace is None else np.hstack([direct, self.subspace.sums(others)])

    def latent(self, coordinates: Floats, rng: np.random.Generator) -> Floats:
        direct, sums = np.hsplit(coordinates, [self.prior.direct])
        return coordinates if self.subspace is None else np.hstack([direct, self.subspace.latent(sums, rng)])

    def log_prior(self, coordinates: Floats) -> Floats:
        return self._features(coordinates)[1]

    def place(self, coordinates: Floats) -> Floats:
        """Where they lie among the runs that it has `seen`."""
        return self._whitened(self._features(coordinates)[0])

    def predict(self, coordinates: Floats) -> tuple[Floats, Floats, Floats]:
        """The scores, their variances beyond the usual, and the log prior."""
        features, log_prior = self._features(coordinates)
        scores, variances = self.process.predict(self._whitened(features), variance=not self.prior.is_reduced)
        if self.prior.is_reduced:  # the regression has seen runs everywhere
            scores += features @ self._trend + self._intercept
        return scores, np.maximum(variances - self._usual, 0.0), log_prior

    def error_ratio(self, runs: Runs) -> float:
        """Its RMS error at these runs over what it expects, in the measurements' errors."""
        predicted, excess, _ = self.predict(self.coordinates(self.prior.latent(runs.unit)))
        level, basis, root, _ = self.components
        errors = (runs.values - level) / self._scale @ (basis / self._scale).T - predicted
        return float(np.sqrt(np.mean((errors**2).sum(axis=1) / ((root**2).sum() + excess.sum(axis=1) + 1e-300))))

    def _features(self, coordinates: Floats) -> tuple[Floats, Floats]:
        direct, along = np.hsplit(coordinates, [self.prior.direct])
        features, log_weight = self.prior.features_and_weights(direct)
        log_weight += 0.0 if self.subspace is None else self.subspace.log_weight(along)
        return np.hstack([features, along]), log_weight - np.einsum("ij,ij->i", coordinates, coordinates) / 2

    def _is_a_step_away(self, offsets: Floats, distance: Floats) -> Mask:
        """The nearest runs on each side of a discrete input's value, which alone can rule out its other values."""
        order, is_chosen = np.argsort(distance, kind="stable"), np.zeros(len(distance), bool)
        discrete = offsets[np.ix_(order, np.flatnonzero(self.prior.feature_steps()))]
        sides = np.hstack([discrete > 1e-9, discrete < -1e-9])
        is_chosen[order] = (sides & (sides.cumsum(axis=0) <= 2 * FEWEST_PER_INPUT)).any(axis=1)
        return is_chosen

    def _whitened(self, features: Floats) -> Floats:
        return (features - self._centre) @ self._whitening

    def _decompose(self, likelihood: Likelihood, values: Floats, is_best: Mask) -> Floats:
        """Sets the principal components, and returns the runs' scores."""
        is_best = is_best | ~is_best.any()
        self._scale = values[is_best].std(axis=0) + 1e-300 if likelihood.scale is None else likelihood.scale
        self._scale = np.maximum(self._scale, 1e-12 * abs(values[is_best]).max(axis=0))
        middle = np.median(values[is_best], axis=0)
        scaled = np.clip(values - middle, -1e100 * self._scale, 1e100 * self._scale) / self._scale
        sizes = np.linalg.norm(scaled, axis=1) + 1e-300
        scaled *= np.minimum(WILD * sizes[is_best].max() / sizes, 1.0)[:, None]
        level = middle + scaled.mean(axis=0) * self._scale
        scaled -= scaled.mean(axis=0)
        left, sizes, right = linalg.svd(scaled, full_matrices=False)
        least = NEGLIGIBLE[1] * sizes[0] if likelihood.scale is None else NEGLIGIBLE[0] * len(scaled) ** 0.5
        # With as many components as runs, nothing would show what the components miss of a new run.
        most = MOST_COMPONENTS if 2 * scaled.shape[1] > len(scaled) else scaled.shape[1]
        count = max(min(int((sizes > least).sum()), MOST_COMPONENTS, most, len(scaled) // 2), 1)
        scores, inflation = left[:, :count] * sizes[:count], (len(scaled) / max(len(scaled) - count, 1)) ** 2
        left_out = inflation * ((scaled - scores @ right[:count]) ** 2).mean(axis=0) * self._scale**2
        self.components = Components(level, right[:count] * self._scale, np.zeros((0, count)), left_out)
        return scores

    def _reduce(
        self, features: Floats, z: Floats, scores: Floats, particles: Floats, likelihood: Likelihood
    ) -> tuple[Floats, Floats]:
        """Sets the directions and a linear trend. Returns the runs' features with those, and what the trend leaves.

        A run's place along the directions is that which the other runs give it, so it errs as a new point's does.
        """
        direct, width = self.prior.direct, features.shape[1]
        centre, spread, others = features.mean(axis=0), features.std(axis=0) + 1e-12, Standardised(self.prior)

        def columns(features: Floats, z: Floats) -> Floats:
            return np.column_stack([np.ones(len(z)), (features - centre) / spread, others.of(z[:, direct:])])

        x, near = columns(features, z), columns(self.prior.features_and_weights(particles[:, :direct])[0], particles)
        slopes, left_out = sparse_regression(x, scores, near)
        directions, sizes, right = linalg.svd(slopes[1 + width :], full_matrices=False)
        least = NEGLIGIBLE[1] * sizes[0] if likelihood.scale is None else 10 * NEGLIGIBLE[0]
        count = max(int((sizes > least).sum()), 1)
        along = (left_out - x[:, : 1 + width] @ slopes[: 1 + width]) @ right[:count].T / (sizes[:count] + 1e-300)
        self.subspace, features = Subspace(others, directions[:, :count]), np.hstack([features, along])
        self._trend = np.vstack([slopes[1 : 1 + width] / spread[:, None], sizes[:count, None] * right[:count]])
        self._intercept = slopes[0] - centre @ self._trend[:width]
        return features, scores - features @ self._trend - self._intercept
