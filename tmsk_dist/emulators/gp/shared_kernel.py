"""The preset for many outputs at once: they share a kernel, and each has its own variance and nugget.

One eigendecomposition then serves them all (Gu and Berger, 2016), so no output need be dropped for its cost.
"""

from contextlib import suppress
from functools import partial

import numpy as np
from scipy import linalg

from tmsk_dist.checks import Floats
from tmsk_dist.emulators.gp.posterior import IMPOSSIBLE, JITTER, mode
from tmsk_dist.emulators.gp.stationary import stationary
from tmsk_dist.emulators.gp.terms import Fixed, Scaled, Stationary, Term
from tmsk_dist.emulators.likelihood import rounded

MOST_FITTED, STEPS = 250, 25  # points and steps of the search for the mode, whose cost is cubic in points
LEADING = 8  # outputs that choose the kernel: later principal components are mostly noise, where there is any
NUGGETS = np.logspace(-11, 3, 29)  # over the kernel's mean variance


class SharedKernelProcess:
    """`x` has columns of about unit spread, and `y` has its largest columns first."""

    def __init__(self, x: Floats, y: Floats) -> None:
        rows = np.random.default_rng(0).permutation(len(x))[:MOST_FITTED]
        correlation = Stationary(0.5 + x[rows] / 12**0.5, is_warped=False)
        inner = x[rows] @ x[rows].T / x.shape[1]
        terms = [Scaled(0.0, 3.0, Fixed(1 + inner)), Scaled(-3.0, 3.0, Fixed(inner**2))]
        covariance = sum(terms, correlation + Scaled(-6.0, 5.0, Fixed(np.eye(len(rows)))))
        leading = rounded(y[rows, :LEADING] / (abs(y).max() or 1.0))
        z = np.zeros(covariance.size)
        scores = covariance.scores(mode(partial(shared_loss, covariance, leading), z, STEPS) if leading.any() else z)
        self._geometry, self._trend = correlation.geometry(scores[correlation]), [t.left.at(scores) for t in terms]

        self.x = x
        values, self._vectors = linalg.eigh(self._kernel(x, x), driver="evd")
        along = self._vectors.T @ y
        spectra = np.maximum(values, 0.0)[:, None] + NUGGETS * values.mean()
        sizes = (along**2).T @ (1 / spectra) / len(x) + 1e-300
        best = np.argmin(len(x) * np.log(sizes) + np.log(spectra).sum(axis=0), axis=1)
        self._inverse, self._size = 1 / spectra[:, best], sizes[np.arange(len(best)), best]
        self._weights = self._vectors @ (along * self._inverse)
        self.nugget: Floats = self._size * NUGGETS[best] * values.mean()  # noise, or detail too fine to resolve

    def predict(self, x: Floats, variance: bool = True) -> tuple[Floats, Floats]:
        """Each output's mean, and that mean's variance; the latter is 0 unless asked for."""
        cross = self._kernel(x, self.x)
        mean = cross @ self._weights
        if not variance:
            return mean, np.zeros_like(mean)
        prior = 1 + self._polynomial(np.einsum("ij,ij->i", x, x) / x.shape[1])
        return mean, self._size * np.maximum(prior[:, None] - (cross @ self._vectors) ** 2 @ self._inverse, 0.0)

    def left_out(self) -> tuple[Floats, Floats]:
        """The leave-one-out errors, and their variances with the nugget (Dubrule, 1983)."""
        precision = self._vectors**2 @ self._inverse
        return self._weights / precision, self._size / precision

    def _kernel(self, a: Floats, b: Floats) -> Floats:
        lengths, _, share, loadings = self._geometry
        gaussian, matern, _ = stationary(*(np.column_stack([x, x @ loadings]) for x in (a * lengths, b * lengths)))
        return share * gaussian + (1 - share) * matern + self._polynomial(a @ b.T / a.shape[1])

    def _polynomial(self, inner: Floats) -> Floats:
        return self._trend[0] * (1 + inner) + self._trend[1] * inner**2


def shared_loss(covariance: Term, y: Floats, z: Floats) -> tuple[float, Floats]:
    """With one variance for all outputs, integrated out. They count as one, since they are far from independent."""
    with suppress(linalg.LinAlgError), np.errstate(all="ignore"):
        matrix, pullback = covariance.matrix(z)
        matrix[np.diag_indices_from(matrix)] += JITTER * matrix.diagonal().mean()
        lower = linalg.cholesky(matrix, lower=True, check_finite=False)
        inverse = linalg.cho_solve((lower, True), np.eye(len(y)), check_finite=False)
        weights = inverse @ y
        total = np.vdot(weights, y)
        loss = len(y) / 2 * np.log(total) + np.log(lower.diagonal()).sum() + z @ z / 2
        gradient = pullback(inverse - len(y) / total * weights @ weights.T) / 2 + z
        if np.isfinite(loss) and np.isfinite(gradient).all():
            return float(loss), gradient
    return IMPOSSIBLE, np.zeros(len(z))
