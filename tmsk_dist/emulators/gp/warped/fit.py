"""Estimates the warped kernel: the likeliest parameters under a prior that grows the lengths with the inputs."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import linalg, optimize

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.emulators import warping
from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.gp.solvers import dense_surface, most_exact
from tmsk_dist.emulators.gp.stationary import stationary
from tmsk_dist.emulators.gp.warped.kernel import WarpedKernel
from tmsk_dist.emulators.likelihood import deviance_and_gradient, standardised
from tmsk_dist.emulators.markov.learnt_trend import axis_variances
from tmsk_dist.emulators.screening import MOST_LEARNT, active_inputs
from tmsk_dist.emulators.specification import ModelSpecification
from tmsk_dist.emulators.surface import Candidate, Conditions

# Points and steps of the search. More steps overfit: with few points, stopping early acts as a further prior.
QUICK, THOROUGH = (300, 15), (800, 30)
# The log lengths' prior is that of Hvarfner, Hellsten and Nardi (2024), here for inputs of variance 1.
LENGTH_CENTRE, LENGTH_SPREAD = 2**0.5 + np.log(12) / 2, 3**0.5
INPUT_WARP_SD, SHARED_WARP_SD = 0.35, 1.0  # prior deviations of the logits: like inputs have like warps
SHARE_CENTRES, SHARE_SPREADS = np.array([0.0, -2.0, -6.0]), np.array([3.0, 3.0, 5.0])  # logarithms
WIDEST_NOISE_SPREAD = 5.0
JITTER = 1e-10  # of the kernel's variance
IDLE = 1e-3  # of the largest inverse length: an input below it moves no distance by a millionth


def fit_warped(data: Data, spec: ModelSpecification, conditions: Conditions, inputs: Ints | None = None) -> Candidate:
    seen, log_sd = data.without(conditions.fold), conditions.noise_log_sd
    active = active_inputs(seen, axis_variances(seen, log_sd), MOST_LEARNT) if inputs is None else inputs
    seen, size, _, noise_factor = standardised(seen, log_sd, spec.trend.known_mean)
    points, steps = QUICK if conditions.quick else THOROUGH
    shuffled = np.random.default_rng(0).permutation
    grid = shuffled(np.flatnonzero(seen.observed[: seen.grid_size]))
    rows = np.r_[seen.grid_size + shuffled(len(seen.scattered)), grid][:points]
    search = Search(seen.coordinates(rows, active), seen.y[rows], seen.noise[rows], log_sd)
    limits = {"maxiter": steps, "maxfun": 2 * steps, "maxcor": 20}
    optimum = optimize.minimize(search.objective, search.start, jac=True, method="L-BFGS-B", options=limits).x

    inverse_lengths, shares, terms, noise = search.decode(optimum)
    used = inverse_lengths > IDLE * inverse_lengths.max()
    kernel = WarpedKernel(active[used], (warping.spline_table(shares) * inverse_lengths[:, None])[used], terms, size**2)
    factor = noise_factor * noise
    surface = dense_surface(replace(data, noise=data.noise * factor), kernel, spec.trend, most_exact(conditions))
    # A parameter that the data determine moves about one prior deviation.
    moved = np.minimum(((optimum * search.step - search.centre) / search.spread) ** 2, 1).sum()
    return Candidate(surface, (factor, factor), 2.0 * float(moved))


class Search:
    """The parameters are the log inverse lengths, each input's and the shared logits, log shares and log noise."""

    def __init__(self, unit: Floats, y: Floats, noise: Floats, noise_log_sd: float) -> None:
        self.unit, self.y, self.noise, d = unit, y, noise, unit.shape[1]
        self.estimates_noise = bool(noise_log_sd)
        sizes = [d, d * warping.RISES, warping.RISES, 3, 1]
        self.ends = np.cumsum(sizes)[:-1]

        def each(*values: Floats | float) -> Floats:
            return np.concatenate([np.broadcast_to(value, size) for value, size in zip(values, sizes, strict=True)])

        self.centre = each(-LENGTH_CENTRE - np.log(d) / 2, 0.0, 0.0, SHARE_CENTRES, 0.0)
        noise_spread = min(noise_log_sd, WIDEST_NOISE_SPREAD) or 1
        self.spread = each(LENGTH_SPREAD, INPUT_WARP_SD, SHARED_WARP_SD, SHARE_SPREADS, noise_spread)
        self.step = each(1.0, 0.5, 0.3, 1.0, min(noise_log_sd, 1.0) or 1.0)  # of like effect, for a good first step
        white = 0.0 if noise.any() else 3.0  # something must take up what the first, rough lengths cannot explain
        self.start = (self.centre + each(1.0, 0.0, 0.0, np.array([0.0, 0.0, white]), 0.0)) / self.step

    def decode(self, scaled: Floats) -> tuple[Floats, Floats, Floats, float]:
        log_inverses, logits, shared, terms, noise = np.split(np.clip(scaled * self.step, -40.0, 20.0), self.ends)
        terms = np.exp(terms)
        terms[2] += JITTER * terms[:2].sum()
        shares = warping.rises(logits.reshape(-1, warping.RISES) + shared)
        return np.exp(log_inverses), shares, terms, float(np.exp(noise[0]))

    def objective(self, scaled: Floats) -> tuple[float, Floats]:
        """Minus the log posterior, and its gradient."""
        z_score = (scaled * self.step - self.centre) / self.spread
        with suppress(linalg.LinAlgError), np.errstate(all="ignore"):
            deviance, gradient = self._deviance(*self.decode(scaled))
            if np.isfinite(deviance) and np.isfinite(gradient).all():
                return float(deviance + z_score @ z_score) / 2, (gradient / 2 + z_score / self.spread) * self.step
        return 1e10, np.zeros(len(scaled))

    def _deviance(self, inverse_lengths: Floats, shares: Floats, terms: Floats, noise: float) -> tuple[float, Floats]:
        z = warping.warp(warping.spline_table(shares) * inverse_lengths[:, None], self.unit)
        gaussian, matern, decay = stationary(z, z)
        covariance = terms[0] * gaussian + terms[1] * matern
        covariance[np.diag_indices(len(z))] += terms[2] + noise * self.noise
        deviance, gradient = deviance_and_gradient(covariance, self.y, np.ones((len(z), 1)))
        jitter = JITTER * gradient.trace()
        by_terms = terms * [np.vdot(gradient, gaussian) + jitter, np.vdot(gradient, matern) + jitter, gradient.trace()]
        by_terms[2] -= jitter * terms[:2].sum()
        by_noise = noise * (gradient.diagonal() @ self.noise) * self.estimates_noise
        by_distance = (-0.5 * terms[0] * gaussian - 1.5 * terms[1] * decay) * gradient
        by_z = 4 * (by_distance.sum(axis=1)[:, None] * z - by_distance @ z)
        by_logits = warping.gradient_in_logits(shares, self.unit, np.arange(len(z)), by_z * inverse_lengths)
        return deviance, np.r_[(by_z * z).sum(axis=0), by_logits.ravel(), by_logits.sum(axis=0), by_terms, by_noise]
