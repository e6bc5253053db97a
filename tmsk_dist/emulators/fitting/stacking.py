"""The weights under which a mean of surfaces has the least cross-validated error."""

import numpy as np
from scipy import optimize

from tmsk_dist.checks import Floats

DRAWS = 64  # of the Bayesian bootstrap, whose mean hedges where the errors cannot tell surfaces apart
LEAST_WEIGHT = 0.05  # less would cost a prediction as much as any other member, and gain it nothing
LEAST_MODEL_SHARE = 0.1  # of the squared error, whatever the noise is said to be


def point_weights(errors: Floats, noise: Floats) -> Floats:
    """A noisy point says less. `errors` has a row for each surface."""
    least, most = np.quantile(np.mean(errors**2, axis=1), [0, 1])
    return 1 / (noise + max(least - noise.mean(), LEAST_MODEL_SHARE * least, 1e-30 * most, 1e-300))


def stacking_weights(errors: Floats, noise: Floats) -> Floats:
    scaled = errors * np.sqrt(point_weights(errors, noise) / len(noise))
    rng, weights = np.random.default_rng(0), np.zeros(len(errors))
    for _ in range(DRAWS):
        # Scaled to a sum of 1, this non-negative solution has the least error among weights with that sum.
        rows = np.linalg.qr((scaled * np.sqrt(rng.standard_exponential(len(noise)))).T, mode="r")
        draw = optimize.nnls(np.vstack([rows, np.ones(len(errors))]), np.r_[np.zeros(len(rows)), 1.0])[0]
        weights += draw / draw.sum() / DRAWS
    return without_slivers(weights)


def without_slivers(weights: Floats) -> Floats:
    kept = np.where(weights < LEAST_WEIGHT, 0.0, weights)
    return kept / kept.sum()


def margin(rival: Floats, incumbent: Floats, noise: Floats) -> float:
    """By how many standard errors the rival's errors are the smaller.

    Errors that a correction has scaled differ a little at every point, which looks surer than it is. So the standard
    error is at least what noise would give a gain of that size.
    """
    gain = (incumbent**2 - rival**2) * point_weights(np.array([rival, incumbent]), noise)
    return float(gain.sum() / (max(gain.std() * np.sqrt(len(gain)), 2 * np.sqrt(abs(gain.sum()))) + 1e-300))
