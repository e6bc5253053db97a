"""A Gaussian process averaged over several values of its parameters, whose disagreement joins the MSE."""

import numpy as np
from scipy import special

from tmsk_dist.checks import Floats, Mask
from tmsk_dist.emulators.blend import Blend
from tmsk_dist.emulators.surface import LeftOut, Surface


class Average(Blend):
    """By the law of total covariance. Its `kernel` is one member's."""

    def __init__(self, members: list[Surface], weights: Floats) -> None:
        super().__init__(members, weights)
        self.kernel, self.family = members[0].kernel, members[0].family

    def mean_and_mse(self, unit: Floats) -> tuple[Floats, Floats]:
        means, mses = np.swapaxes([member.predict(unit) for member in self.members], 0, 1)
        mean = self.weights @ means
        return mean, self.weights @ (mses + (means - mean) ** 2)

    def at_point(self, unit: Floats, mse: bool) -> tuple[float, float]:
        pairs = [member.at_point(unit, mse) for member in self.members]
        mean = self._weighed(pairs)[0]
        return mean, mse * self._weighed([(0.0, own + (one - mean) * (one - mean)) for one, own in pairs])[1]

    def covariance(self, a: Floats, b: Floats) -> Floats:
        left, right = (np.array([member.predict(unit, mse=False)[0] for member in self.members]) for unit in (a, b))
        return super().covariance(a, b) + (left - self.weights @ left).T * self.weights @ (right - self.weights @ right)


def member_weights(errors: Floats, variances: Floats) -> Floats:
    """The geometric mean of each member's leave-one-out densities; both arrays have a row for each member.

    So members weigh about alike, except one whose parameters its unseen fold refutes, which would predict wildly.
    """
    variances = np.maximum(variances, np.finfo(float).eps * variances.max() + 1e-300)
    return special.softmax(-np.mean(errors**2 / variances + np.log(variances), axis=1) / 2)


def cross_validated(errors: Floats, variances: Floats, weights: Floats, is_unseen: Mask) -> LeftOut:
    """The errors of the members' mean, each from a member whose parameters had not seen that point; else NaN.

    A mean's squared error is its members' less the variance among them (Krogh and Vedelsby, 1995).
    """
    judge, is_checked = (is_unseen.argmax(axis=0), np.arange(errors.shape[1])), is_unseen.any(axis=0)
    error, ambiguity = errors[judge], weights @ (errors - weights @ errors) ** 2
    share = 1 - ambiguity[is_checked].sum() / (np.sum(error[is_checked] ** 2) + 1e-300)
    error *= np.sqrt(max(share, 1 / len(weights)))  # which members that err independently would reach
    return LeftOut(*np.where(is_checked, [error, variances[judge] + ambiguity[is_checked].mean()], np.nan))
