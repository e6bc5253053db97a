"""The one Gaussian process, fitted quickly to single runs that may share their random numbers, to draw paths from."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.emulators.gp.fit import kernel_at, terms_of
from tmsk_dist.emulators.gp.output_warp import OutputWarp
from tmsk_dist.emulators.gp.paths import Paths, prior_paths
from tmsk_dist.emulators.gp.posterior import JITTER, Posterior, mode
from tmsk_dist.emulators.gp.terms import Fixed, Scaled, Term
from tmsk_dist.emulators.gradients.process import (
    DerivativeNoise,
    ReadingsPosterior,
    enhanced_terms,
    mean_squares,
    sampled_derivatives,
)
from tmsk_dist.emulators.gradients.readings import Readings
from tmsk_dist.emulators.likelihood import FIRST_NOISE_SHARE, rounded
from tmsk_dist.emulators.surface import LeftOut
from tmsk_dist.emulators.universal import factor_covariance

DERIVATIVES = (300, 1000)  # the most that set the parameters, and that the paths are conditioned on
FIRST_STEPS, LATER_STEPS = 30, 8  # of the search for the mode: from the prior's, and from an earlier one


class Sample(NamedTuple):
    unit: Floats
    y: Floats
    streams: Ints  # runs with the same one had the same random numbers
    slopes: Floats | None = None  # (runs, inputs), with NaN where a derivative is not known

    def first(self, count: int) -> "Sample":
        return Sample(*(None if part is None else part[:count] for part in self))  # type: ignore[arg-type]


class RunTerms:
    """The usual terms. Under noise, a stream shifts its runs by a level, a plane and a surface like the mean's."""

    def __init__(self, sample: Sample, is_noisy: bool, most_derivatives: int = 0, has_floor: bool = True) -> None:
        unit, noise = sample.unit, np.full(len(sample.y), FIRST_NOISE_SHARE * is_noisy)
        # A kink at the middle would hold a noisy search there, where its runs gather.
        self.usual = terms_of(unit, noise, np.inf if is_noisy else 0.0, has_each=True, has_kink=not is_noisy)
        self.readings, self.y = Readings(unit, *np.empty((2, 0), int)), sample.y
        if sample.slopes is not None:
            squares = mean_squares(sample.slopes)
            self.readings = Readings(unit, *sampled_derivatives(sample.slopes, most_derivatives, squares**0.5))
            slopes = sample.slopes[self.readings.point, self.readings.input]
            self.usual, self.y = enhanced_terms(self.usual, self.readings, squares), np.r_[sample.y, slopes]
        size, stationary = self.usual["stationary"].left, self.usual["stationary"].right
        self.noise: Term = self.usual["noise" if is_noisy else "white"]
        if sample.slopes is not None:
            self.noise += DerivativeNoise(self.readings, squares)
        self.covariance: Term = self.usual["additive"] + self.usual["shared"] + self.noise
        self.shift: Scaled | None = None
        if not is_noisy:
            self.covariance += size * stationary
            return
        same = 1.0 * (sample.streams[:, None] == sample.streams)
        plane = Scaled(-4.0, 3.0, self._of_values(same * (12 * (unit - 0.5) @ (unit - 0.5).T / unit.shape[1])))
        by_stream, self.shift = Scaled(-4.0, 3.0, self._of_values(same)), Scaled(-3.0, 3.0, self._of_values(same))
        # Counts and flags tie by chance, which a density would take for proof of no noise. Sheppard's correction.
        step = np.diff(np.unique(sample.y)).min(initial=np.ptp(sample.y)) if has_floor else 0.0
        rounding = self._of_values(np.eye(len(same)) * step**2 / 12)
        self.covariance += (size + by_stream) * stationary + plane + self.shift + rounding
        self.noise += by_stream * stationary + plane + self.shift + rounding

    def _of_values(self, matrix: Floats) -> Fixed:
        return Fixed(np.pad(matrix, (0, len(self.readings.point))))

    def posterior(self, learns_warp: bool) -> Posterior:
        parts = self.covariance, self.y, self.readings.is_value[:, None].astype(float), learns_warp
        return ReadingsPosterior(*parts, self.readings) if len(self.readings.point) else Posterior(*parts)


def parameter_count(d: int, has_gradients: bool = False) -> int:
    """The most that a process has, with its output warp's."""
    return (
        RunTerms(Sample(np.zeros((1, d)), np.zeros(1), np.zeros(1, int)), True).covariance.size
        + 1
        + (d + 1) * has_gradients
    )


class RunProcess:
    """Its paths are on its own scale, which is that of `y`."""

    def __init__(
        self,
        sample: Sample,
        start: Floats,
        fitted: int,
        is_noisy: bool,
        learns_warp: bool,
        tames: bool = True,
        has_floor: bool = True,
    ) -> None:
        """Only the first `fitted` runs set the parameters. `start` is NaN where there is none."""
        self.unit, self.taming, self.warp = sample.unit, OutputWarp.taming(sample.y) if tames else None, None
        tamed = self.taming(sample.y) if self.taming else sample.y
        self.level, self.size = float(np.mean(tamed)), float(np.std(tamed))
        self.y = rounded((tamed - self.level) / (self.size or 1.0))
        if sample.slopes is not None:
            rates = (self.taming.slope(sample.y)[:, None] if self.taming else 1.0) / (self.size or 1.0)
            sample, fitted = sample._replace(slopes=rounded(sample.slopes * rates)), fitted // 2
        sample = sample._replace(y=self.y)
        few = RunTerms(sample.first(fitted), is_noisy, DERIVATIVES[0], has_floor)
        posterior = few.posterior(learns_warp and bool(np.ptp(self.y[:fitted])))
        steps = FIRST_STEPS if np.isnan(start).any() else LATER_STEPS
        self.parameters = np.nan_to_num(start)
        z = self.parameters[: posterior.size] = mode(posterior, self.parameters[: posterior.size], steps)
        is_whole = fitted >= len(self.y) and sample.slopes is None
        terms = few if is_whole else RunTerms(sample, is_noisy, DERIVATIVES[1], has_floor)
        self._readings, slopes, n = terms.readings, terms.y[len(self.y) :], len(self.y)
        if posterior.warps_output:
            self.warp = posterior.warp(z[-1])
            self.y, slopes = self.warp(self.y), slopes * self.warp.slope(self.y[terms.readings.point])
        self._middle = float(self.y.mean())
        self.y = self.y - self._middle
        self._read = np.r_[self.y, slopes]

        scores = terms.covariance.scores(z[: terms.covariance.size])
        self.kernel = kernel_at(terms.usual, scores, np.arange(sample.unit.shape[1]), 1.0, "warped")
        noise, covariance = terms.noise.at(scores), terms.covariance.at(scores)
        covariance[:n, :n] += 1.0  # the level is standard normal
        self.noise = float(noise.diagonal()[:n].mean())
        self.scatter = max(self.noise - (terms.shift.left.at(scores) if terms.shift else 0.0), 0.0)  # within a stream
        jitter = np.full(len(self._read), JITTER * covariance.diagonal().mean())
        self._lower = factor_covariance(covariance, jitter).lower
        self._noise_root = factor_covariance(noise, jitter).lower if is_noisy else np.diag(np.sqrt(noise.diagonal()))

    def paths(self, temperature: Floats, rng: np.random.Generator) -> Paths:
        """Draws from the posterior, each with its deviation from the mean times its `temperature`."""
        prior = prior_paths(self.kernel, temperature, rng)
        errors = self._noise_root @ rng.standard_normal((len(self._read), len(temperature))) * temperature
        residuals = self._read[:, None] - prior.prior_readings(self._readings) - errors
        return prior.updated(self._readings, linalg.cho_solve((self._lower, True), residuals, check_finite=False))

    def left_out(self) -> LeftOut:
        """Of a sample without derivatives."""
        inverse = linalg.cho_solve((self._lower, True), np.eye(len(self.y)), check_finite=False)
        return LeftOut(inverse @ self.y / inverse.diagonal(), 1 / inverse.diagonal())

    def scaled(self, values: Floats) -> Floats:
        """From the output's units to its own scale."""
        values = ((self.taming(values) if self.taming else values) - self.level) / (self.size or 1.0)
        return (self.warp(values) if self.warp else values) - self._middle

    def in_units(self, scaled: Floats) -> Floats:
        """The inverse of that."""
        values = scaled + self._middle
        values = self.level + self.size * (self.warp.inverse(values) if self.warp else values)
        return self.taming.inverse(values) if self.taming else values

    def stretch(self, scaled: Floats) -> Floats:
        """The slope of `in_units`."""
        slope = np.full(scaled.shape, self.size)
        if self.warp:
            slope /= self.warp.slope(self.warp.inverse(scaled + self._middle))
        return slope / self.taming.slope(self.in_units(scaled)) if self.taming else slope
