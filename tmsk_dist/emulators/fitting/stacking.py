"""The weights of a mean of surfaces, from their cross-validated errors (Wolpert, 1992)."""

from itertools import product
from typing import Any

import numpy as np
from scipy import special

from tmsk_dist.checks import Floats

DRAWS = 64  # of the Bayesian bootstrap, whose mean hedges where a few large errors decide
STEPS = 20  # of a weight; less than one would cost a prediction as much as any other member, and gain it nothing
CONCENTRATION = 2.0  # of the prior, which is then uniform between two equals
LEAST_MODEL_SHARE = 0.1  # of the squared error, whatever the noise is said to be


def point_weights(errors: Floats, noise: Floats) -> Floats:
    """A noisy point says less. `errors` has a row for each surface."""
    least, most = np.quantile(np.mean(errors**2, axis=1), [0, 1])
    return 1 / (noise + max(least - noise.mean(), LEAST_MODEL_SHARE * least, 1e-30 * most, 1e-300))


def stacking_weights(errors: Floats, noise: Floats, prior: Floats) -> Floats:
    """The posterior mean, under a Dirichlet prior whose mean is in proportion to `prior`.

    The likelihood is that of normal errors of unknown size, bagged over a bootstrap (Huggins and Miller, 2023). Where
    the errors are mostly noise it is flat, and the prior decides.
    """
    steps = np.array([each for each in product(range(STEPS + 1), repeat=len(prior) - 1) if sum(each) <= STEPS])
    steps = np.column_stack([steps, STEPS - steps.sum(axis=1)])
    log_prior = (special.gammaln(steps + CONCENTRATION * prior / prior.sum()) - special.gammaln(steps + 1)).sum(axis=1)
    scaled, count = errors * np.sqrt(point_weights(errors, noise)), len(noise)
    rng, weights = np.random.default_rng(0), np.zeros(len(errors))
    for _ in range(DRAWS):
        root: Any = np.linalg.qr((scaled * np.sqrt(rng.standard_exponential(count))).T, mode="r")
        squares = np.maximum(((steps @ root.T) ** 2).sum(axis=1), np.finfo(float).tiny)
        weights += special.softmax(log_prior - count / 2 * np.log(squares)) @ steps / DRAWS
    weights[weights < 1] = 0.0
    return weights / weights.sum()


def margin(rival: Floats, incumbent: Floats, noise: Floats) -> float:
    """By how many standard errors the rival's errors are the smaller.

    Errors that a correction has scaled differ a little at every point, which looks surer than it is. So the standard
    error is at least what noise would give a gain of that size.
    """
    gain = (incumbent**2 - rival**2) * point_weights(np.array([rival, incumbent]), noise)
    return float(gain.sum() / (max(gain.std() * np.sqrt(len(gain)), 2 * np.sqrt(abs(gain.sum()))) + 1e-300))
