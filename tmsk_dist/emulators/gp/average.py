"""A Gaussian process averaged over draws of its parameters, whose disagreement joins the MSE."""

import numpy as np
from scipy import special

from tmsk_dist.checks import Floats
from tmsk_dist.emulators.blend import Blend
from tmsk_dist.emulators.surface import LeftOut, Surface


class Average(Blend):
    """By the law of total covariance. Its `kernel` is one draw's."""

    def __init__(self, members: list[Surface], weights: Floats) -> None:
        super().__init__(members, weights)
        self.kernel, self.family = members[0].kernel, members[0].family

    def mean_and_mse(self, unit: Floats) -> tuple[Floats, Floats]:
        means, mses = np.swapaxes([member.predict(unit) for member in self.members], 0, 1)
        mean = self.weights @ means
        return mean, self.weights @ (mses + (means - mean) ** 2)

    def covariance(self, a: Floats, b: Floats) -> Floats:
        left, right = (np.array([member.predict(unit, mse=False)[0] for member in self.members]) for unit in (a, b))
        return super().covariance(a, b) + (left - self.weights @ left).T * self.weights @ (right - self.weights @ right)

    def left_out(self) -> LeftOut:
        """Each draw is weighed by the inverse of its density at the point, so that the parameters too are as if they
        had not seen it (Gelfand, Dey and Chang, 1992)."""
        errors, variances = np.swapaxes([member.left_out() for member in self.members], 0, 1)
        weights = special.softmax(
            (errors**2 / variances + np.log(variances)) / 2 + np.log(self.weights)[:, None], axis=0
        )
        error = (weights * errors).sum(axis=0)
        return LeftOut(error, self.weights @ (variances + (errors - self.weights @ errors) ** 2))
