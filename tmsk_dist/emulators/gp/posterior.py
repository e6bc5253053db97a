"""The posterior of a Gaussian process's parameters: its mode, and draws from it."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy import linalg, optimize

from tmsk_dist.checks import Floats, Mask
from tmsk_dist.emulators.gp.output_warp import OutputWarp
from tmsk_dist.emulators.gp.terms import Term
from tmsk_dist.emulators.likelihood import restricted_deviance

Loss = Callable[[Floats], tuple[float, Floats]]  # minus a log density of z-scores, and its gradient

JITTER = 1e-10  # of the covariance's mean diagonal
IMPOSSIBLE = 1e10  # the loss where the covariance cannot be factorised
STEP = 1e-4  # of a finite difference, in prior deviations
TRAJECTORIES, LEAPS, BURN_IN = 30, 6, 6  # about 200 gradients, which cost a few times the search for the mode
FIRST_STEP, ACCEPTANCE = 0.25, 0.7  # near the best rate for Hamiltonian Monte Carlo (Beskos and others, 2013)
CURVED_DIRECTIONS = 20  # that the data pin down most; the prior's scale serves for the rest


class Posterior:
    """With a flat prior on the trend's coefficients. The last parameter is the output warp's, if there is one."""

    def __init__(self, covariance: Term, y: Floats, trend: Floats, warps_output: bool) -> None:
        self.covariance, self.y, self.trend, self.warps_output = covariance, y, trend, warps_output
        self.start = np.append(covariance.start(), np.zeros(int(warps_output)))
        self.is_shared = np.append(covariance.is_shared(), np.ones(int(warps_output), bool))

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

    def _warped(self, z: float) -> tuple[Floats, float]:
        warp = OutputWarp.of(z, self.y.min(), self.y.max())
        # The restricted likelihood is a density of fewer values than there are.
        return warp(self.y), float(np.log(warp.slope(self.y)).mean()) * (len(self.y) - self.trend.shape[1])


def mode(loss: Loss, start: Floats, steps: int, is_free: Mask | bool = True) -> Floats:
    def along_free(z: Floats) -> tuple[float, Floats]:
        value, gradient = loss(z)
        return value, gradient * is_free

    options = {"maxiter": steps, "maxfun": 2 * steps, "maxcor": 20, "ftol": 1e-5}
    return optimize.minimize(along_free, start, jac=True, method="L-BFGS-B", options=options).x


def draws(loss: Loss, start: Floats, count: int, rng: np.random.Generator) -> list[Floats]:
    """By Hamiltonian Monte Carlo (Neal, 2011) from the mode, with the step adapted as the chain runs."""
    z, (value, gradient), step, chain = start, loss(start), FIRST_STEP, []
    scaled = _preconditioner(loss, start, gradient, rng)
    for k in range(TRAJECTORIES):
        first = rng.standard_normal(len(z))
        trial, momentum, trial_gradient = z, first, gradient
        for _ in range(LEAPS):
            momentum = momentum - step / 2 * scaled(trial_gradient)
            trial = trial + step * scaled(momentum)
            trial_value, trial_gradient = loss(trial)
            momentum = momentum - step / 2 * scaled(trial_gradient)
            if trial_value == IMPOSSIBLE:
                break
        chance = np.exp(np.minimum(value - trial_value + (first @ first - momentum @ momentum) / 2, 0.0))
        if rng.random() < chance:
            z, value, gradient = trial, trial_value, trial_gradient
        step *= float(np.exp((chance - ACCEPTANCE) / (2 + k / 5)))
        chain.append(z)
    return [chain[k] for k in np.linspace(BURN_IN, TRAJECTORIES - 1, count).astype(int)]


def _preconditioner(loss: Loss, z: Floats, gradient: Floats, rng: np.random.Generator) -> Callable[[Floats], Floats]:
    """Multiplies by H^-1/2, for H the identity plus a Nyström approximation of the likelihood's Hessian at z."""

    def curvature(directions: Floats) -> Floats:
        return np.column_stack([(loss(z + STEP * one)[1] - gradient) / STEP - one for one in directions.T])

    basis = np.linalg.qr(curvature(np.linalg.qr(rng.standard_normal((len(z), min(len(z), CURVED_DIRECTIONS))))[0]))[0]
    product = curvature(basis)
    values, vectors = np.linalg.eigh((basis.T @ product + product.T @ basis) / 2)
    is_curved = values > 0.5  # the prior's own curvature is 1
    axes, roots, _ = np.linalg.svd(product @ vectors[:, is_curved] / np.sqrt(values[is_curved]), full_matrices=False)
    shrinkage = 1 - 1 / np.sqrt(1 + roots**2)
    return lambda vector: vector - axes @ (shrinkage * (vector @ axes))
