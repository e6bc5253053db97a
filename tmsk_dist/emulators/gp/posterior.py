"""The posterior of a Gaussian process's parameters, and its mode."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy import linalg, optimize

from tmsk_dist.checks import Floats
from tmsk_dist.emulators.gp.output_warp import OutputWarp
from tmsk_dist.emulators.gp.terms import Term
from tmsk_dist.emulators.likelihood import restricted_deviance

Loss = Callable[[Floats], tuple[float, Floats]]  # minus a log density of z-scores, and its gradient

JITTER = 1e-10  # of the covariance's mean diagonal
IMPOSSIBLE = 1e10  # the loss where the covariance cannot be factorised
POOLED_SAVING = 3  # a search of the few shared parameters needs this many times fewer steps
PARAMETER_COST = 2.0  # twice Akaike's, which the free mode of pure noise gains on average
STEP = 1e-4  # of a finite difference, in prior deviations


class Posterior:
    """With a flat prior on the trend's coefficients. The last parameter is the output warp's, if there is one."""

    def __init__(self, covariance: Term, y: Floats, trend: Floats, warps_output: bool) -> None:
        self.covariance, self.y, self.trend, self.warps_output = covariance, y, trend, warps_output
        self.values, self.size = y, covariance.size + warps_output

    def __call__(self, z: Floats) -> tuple[float, Floats]:
        with suppress(linalg.LinAlgError), np.errstate(all="ignore"):
            matrix, pullback = self.covariance.matrix(z[: self.covariance.size])
            matrix[np.diag_indices_from(matrix)] += (jitter := JITTER / len(matrix)) * matrix.trace()
            y, log_jacobian = self._warped(z[-1]) if self.warps_output else (self.y, 0.0)
            deviance, by_matrix, weights = restricted_deviance(matrix, y, self.trend)
            by_matrix[np.diag_indices_from(by_matrix)] += jitter * by_matrix.trace()
            gradient = pullback(by_matrix) / 2
            if self.warps_output:
                (ahead, more), (behind, less) = self._warped(z[-1] + STEP), self._warped(z[-1] - STEP)
                gradient = np.append(gradient, (weights @ (ahead - behind) - (more - less)) / (2 * STEP))
            if np.isfinite(loss := (deviance + z @ z) / 2 - log_jacobian) and np.isfinite(gradient).all():
                return float(loss), gradient + z
        return IMPOSSIBLE, np.zeros(len(z))

    def warp(self, z: float, level: float = 0.0, scale: float = 1.0) -> OutputWarp:
        """For values that are `level` plus `scale` times its own."""
        return OutputWarp.of(z, level + scale * self.values.min(), level + scale * self.values.max())

    def _warped(self, z: float) -> tuple[Floats, float]:
        warp = self.warp(z)
        # The restricted likelihood is a density of fewer values than there are.
        return warp(self.y), float(np.log(warp.slope(self.y)).mean()) * (len(self.y) - self.trend.shape[1])


def mode(loss: Loss, start: Floats, steps: int) -> Floats:
    options = {"maxiter": steps, "maxfun": 2 * steps, "maxcor": 20, "ftol": 1e-5}
    return optimize.minimize(loss, start, jac=True, method="L-BFGS-B", options=options).x


def pooled_or_free(posterior: Posterior, start: Floats, steps: int, noise: Term | None) -> Floats:
    """The mode, or by an information criterion the one where all inputs are alike, as heavy noise leaves no more.

    Only noise can be overfitted, so a parameter's cost is in proportion to the `noise` term's share of the variance.
    """
    is_shared = np.append(posterior.covariance.is_shared(), np.ones(int(posterior.warps_output), bool))

    def pooled(z: Floats) -> tuple[float, Floats]:
        loss, gradient = posterior(z)
        return loss, gradient * is_shared

    free = mode(posterior, start, steps)
    if noise is None:
        return free
    alike = mode(pooled, free * is_shared, steps // POOLED_SAVING)
    share = noise.at(posterior.covariance.scores(alike[: posterior.covariance.size])).diagonal().mean()
    return min(free, alike, key=lambda z: posterior(z)[0] + PARAMETER_COST * min(share, 1.0) * determined(z))


def determined(z: Floats) -> float:
    """About how many parameters the data determine: each of those moves about one prior deviation."""
    return float(np.minimum(z**2, 1).sum())
