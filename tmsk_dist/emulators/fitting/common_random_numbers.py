"""Common random numbers: runs that share a stream err alike, so more points do not average their noise away."""

import numpy as np

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.observations.observations import Observations
from tmsk_dist.observations.points import Role

MANY_STREAMS = 30  # they show the noise well enough themselves


def shared_variance(observations: Observations, noise: Floats, errors: Floats, replications: Ints) -> float:
    """Of the error common to the whole surface: exact if a stream shifts every run alike, otherwise an upper bound.

    `noise` is that of one run at each point. `errors` are at held-out points, whose streams are fresh: a few streams
    may lie closer together than most would, and those errors then show it.
    """
    if observations.stream is None:
        return 0.0
    rows = np.flatnonzero(~observations.has_failed & (observations.role[observations.point] == Role.TRAINING))
    counts = np.unique(observations.streams(rows), return_counts=True)[1]
    share, variance = float(counts @ counts) / float(counts.sum()) ** 2, float(noise.mean())
    if len(errors) > 1 and len(counts) < MANY_STREAMS:
        variance = max(variance, float(errors.var(ddof=1) / np.mean(1 / replications)))
    return share * variance
