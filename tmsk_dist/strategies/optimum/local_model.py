"""Kriging of the runs near a point: a polynomial in each input, a stationary kernel, and what a stream's runs share.

Points are in the cube from -1 to 1.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg, optimize

from tmsk_dist.checks import Floats, Ints, Mask
from tmsk_dist.emulators.gp.stationary import stationary
from tmsk_dist.emulators.likelihood import BITS, restricted_deviance
from tmsk_dist.emulators.universal import factor_covariance

DEGREE = 6
_NORMS = np.sqrt(2 * np.arange(1, DEGREE + 1) + 1.0)
_DERIVATIVES = legendre.legder(np.eye(DEGREE + 1)[:, 1:]) * _NORMS
# Priors of the logarithms of variances, as shares of the runs' own: of each degree; of the Gaussian, the Matérn and the
# white term; and of a stream's level, slopes and Matérn term.
CENTRES = np.r_[-1.0, -1.0, -3.0, -4.0, -5.0, -6.0, -1.0, -3.0, -4.0, -3.0, -4.0, -4.0]
SPREAD, WHITE_SPREAD, INPUT_SPREAD = 3.0, 6.0, 1.0
FIRST_STEPS, LATER_STEPS = 30, 8  # of the search for parameters, which goes on from the last round's
JITTER = 1e-9  # of the kernel's variance
FREQUENCIES = 192  # random Fourier features in a draw from the prior
WHITE = DEGREE + 2  # its place among the variances


class Sample(NamedTuple):
    points: Floats
    y: Floats
    streams: Ints  # runs with the same one had the same random numbers


def parameter_count(d: int) -> int:
    return 2 * d + 1 + len(CENTRES)


class LocalModel:
    """Its parameters are logarithms: each input's inverse length scale and weight, a shared weight, the variances."""

    def __init__(self, sample: Sample, start: Floats, fitted: int) -> None:
        """Only the first `fitted` runs set the parameters. `start` is NaN where there is none."""
        self.level, self.size = float(np.mean(sample.y)), float(np.std(sample.y)) or 1.0
        y = np.rint((sample.y - self.level) / self.size * 2**BITS) / 2**BITS
        self.sample, d = sample._replace(y=y), sample.points.shape[1]
        self._centre = np.r_[np.full(d, np.log(1.5 / d**0.5)), np.zeros(d), np.log(d) / 2, CENTRES]
        variance_spreads = np.where(np.arange(len(CENTRES)) == WHITE, WHITE_SPREAD, SPREAD)
        self._spread = np.r_[np.full(2 * d, INPUT_SPREAD), SPREAD, variance_spreads]
        few, is_first = Sample(sample.points[:fitted], y[:fitted], sample.streams[:fitted]), np.isnan(start).any()
        steps = FIRST_STEPS if is_first else LATER_STEPS
        self.parameters: Floats = optimize.minimize(
            self._objective, self._centre if is_first else start, (few, _with_shared(few.points)), "L-BFGS-B", jac=True,
            options={"maxiter": steps, "maxfun": steps + 4},
        ).x  # fmt: skip

    @property
    def noise(self) -> float:
        """The variance of one run, less what it shares with all of its stream."""
        variances = self._decode(self.parameters)[2]
        return self.size**2 * float(variances[WHITE] + variances[-2:].sum())

    def paths(self, temperature: Floats, rng: np.random.Generator) -> "Paths":
        """Draws from the posterior, each with its deviation from the mean times its `temperature`."""
        (points, y, streams), (inverse_lengths, weights, variances) = self.sample, self._decode(self.parameters)
        features, z = _with_shared(points), points * inverse_lengths
        gaussian, matern, _ = stationary(z, z)
        noise = _noise(variances, streams[:, None] == streams, _linear(points), matern)
        polynomial = 1.0 + (features * weights) @ features.T
        covariance = polynomial + variances[DEGREE] * gaussian + variances[DEGREE + 1] * matern
        # Half the frequencies for each kernel. A Matérn's spectrum is Student's, with three degrees of freedom.
        stretch = np.r_[np.ones(FREQUENCIES // 2), np.sqrt(3 / rng.chisquare(3, FREQUENCIES // 2))]
        frequencies = inverse_lengths[:, None] * rng.standard_normal((len(inverse_lengths), FREQUENCIES)) * stretch
        phases = rng.uniform(0, 2 * np.pi, FREQUENCIES)
        sizes = np.repeat(np.sqrt(4 * variances[DEGREE:WHITE] / FREQUENCIES), FREQUENCIES // 2)
        level, on_features, on_cosines, errors = (
            rng.standard_normal((count, len(temperature))) * temperature
            for count in (1, len(weights), FREQUENCIES, len(y))
        )
        on_features, on_cosines = on_features * np.sqrt(weights)[:, None], on_cosines * sizes[:, None]
        drawn = level + features @ on_features + np.cos(points @ frequencies + phases) @ on_cosines
        drawn += factor_covariance(noise, np.zeros(len(y))).lower @ errors
        lower = factor_covariance(covariance + noise, np.zeros(len(y))).lower
        on_runs = linalg.cho_solve((lower, True), y[:, None] - drawn, check_finite=False)
        on_features += weights[:, None] * (features.T @ on_runs)
        on_features = (
            on_features[:-DEGREE]
            + np.tile(on_features[-DEGREE:], (len(inverse_lengths), 1)) / len(inverse_lengths) ** 0.5
        )
        return Paths(
            self.level + self.size * (level[0] + on_runs.sum(axis=0)), self.size * on_features, frequencies, phases,
            self.size * on_cosines, inverse_lengths, z, variances[DEGREE:WHITE], self.size * on_runs,
        )  # fmt: skip

    def _decode(self, parameters: Floats) -> tuple[Floats, Floats, Floats]:
        d = (len(parameters) - len(CENTRES)) // 2
        inverse_lengths, input_weights, variances = np.split(np.exp(np.clip(parameters, -30.0, 8.0)), [d, 2 * d + 1])
        variances[WHITE] += JITTER * (1 + variances.sum())
        return inverse_lengths, np.outer(input_weights / d, variances[:DEGREE]).ravel(), variances

    def _objective(self, parameters: Floats, sample: Sample, features: Floats) -> tuple[float, Floats]:
        """Minus the log posterior, and its gradient."""
        z_scores = (parameters - self._centre) / self._spread
        (inverse_lengths, weights, variances), same = (
            self._decode(parameters),
            sample.streams[:, None] == sample.streams,
        )
        z, linear = sample.points * inverse_lengths, _linear(sample.points)
        gaussian, matern, decay = stationary(z, z)
        covariance = (features * weights) @ features.T + variances[DEGREE] * gaussian + variances[DEGREE + 1] * matern
        with suppress(linalg.LinAlgError), np.errstate(all="ignore"):
            covariance += _noise(variances, same, linear, matern)
            deviance, by_covariance, _ = restricted_deviance(covariance, sample.y, np.ones((len(z), 1)))
            by_weight = (weights * np.einsum("ij,ij->j", features, by_covariance @ features)).reshape(-1, DEGREE)
            shared = by_covariance[same]
            by_term = [
                np.vdot(by_covariance, gaussian),
                np.vdot(by_covariance, matern),
                by_covariance.trace(),
                shared.sum(),
            ]
            by_term += [shared @ linear[same], shared @ matern[same]]
            matern_variance = variances[DEGREE + 1] + variances[-1] * same
            by_distance = (-0.5 * variances[DEGREE] * gaussian - 1.5 * matern_variance * decay) * by_covariance
            by_inverse_length = 4 * ((by_distance.sum(axis=1)[:, None] * z - by_distance @ z) * z).sum(axis=0)
            by_variance = np.exp(np.clip(parameters[DEGREE - len(CENTRES) :], -30.0, 8.0)) * by_term
            gradient = np.r_[by_inverse_length, by_weight.sum(axis=1), by_weight.sum(axis=0), by_variance]
            if np.isfinite(deviance) and np.isfinite(gradient).all():
                return float(deviance + z_scores @ z_scores) / 2, gradient / 2 + z_scores / self._spread
        return 1e10, np.zeros(len(parameters))


class Paths(NamedTuple):
    """Functions that can be asked anywhere, by Matheron's rule. Each array's last axis is over them."""

    level: Floats
    on_features: Floats
    frequencies: Floats
    phases: Floats
    on_cosines: Floats
    inverse_lengths: Floats
    runs: Floats  # their points, times the inverse length scales
    shares: Floats  # of the Gaussian and the Matérn kernel
    on_runs: Floats

    def every(self, points: Floats) -> Floats:
        """Every path at every point, of shape (points, paths)."""
        gaussian, matern, _ = stationary(points * self.inverse_lengths, self.runs)
        values = (self.shares[0] * gaussian + self.shares[1] * matern) @ self.on_runs + self.level
        cosines = np.cos(points @ self.frequencies + self.phases)
        return values + _polynomials(points) @ self.on_features + cosines @ self.on_cosines

    def each(self, points: Floats) -> tuple[Floats, Floats]:
        """Path k at point k, and its gradient."""
        z, powers = points * self.inverse_lengths, legendre.legvander(points, DEGREE)
        angles, on_cosines = points @ self.frequencies + self.phases, self.on_cosines.T
        (gaussian, matern, decay), on_runs = stationary(z, self.runs), self.on_runs.T
        on_features = self.on_features.T.reshape(*points.shape, DEGREE)
        value = self.level + ((self.shares[0] * gaussian + self.shares[1] * matern) * on_runs).sum(axis=1)
        value += (powers[..., 1:] * _NORMS * on_features).sum(axis=(1, 2)) + (np.cos(angles) * on_cosines).sum(axis=1)
        radial = (self.shares[0] * gaussian + 3 * self.shares[1] * decay) * on_runs
        gradient = (radial @ self.runs - radial.sum(axis=1)[:, None] * z) * self.inverse_lengths
        of_cosines = (np.sin(angles) * on_cosines) @ self.frequencies.T
        gradient += (powers[..., :-1] @ _DERIVATIVES * on_features).sum(axis=2) - of_cosines
        return value, gradient

    def along_inputs(self, levels: Floats) -> Floats:
        """The polynomials alone at each input's `levels`, of shape (levels, inputs, paths)."""
        features = _polynomials(levels).reshape(*levels.shape, DEGREE)
        return np.einsum("ljk,jkp->ljp", features, self.on_features.reshape(levels.shape[1], DEGREE, -1))


def _polynomials(points: Floats) -> Floats:
    return (legendre.legvander(points, DEGREE)[..., 1:] * _NORMS).reshape(len(points), -1)


def _with_shared(points: Floats) -> Floats:
    """The polynomials and their sums over the inputs, since many inputs are often of one kind."""
    polynomials = _polynomials(points)
    return np.hstack([polynomials, polynomials.reshape(len(points), -1, DEGREE).sum(axis=1) / points.shape[1] ** 0.5])


def _linear(points: Floats) -> Floats:
    return 3 * points @ points.T / points.shape[1]


def _noise(variances: Floats, same: Mask, linear: Floats, matern: Floats) -> Floats:
    noise = np.diag(np.full(len(same), variances[WHITE]))
    noise[same] += variances[-3] + variances[-2] * linear[same] + variances[-1] * matern[same]
    return noise
