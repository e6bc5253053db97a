"""Sample statistics of the runs at each point."""

from typing import NamedTuple

import numpy as np

from tmsk_dist.checks import Floats, Ints


class Statistics(NamedTuple):
    """The count, mean and sample variance of each point's successful runs."""

    replications: Ints
    mean: Floats  # (points, outputs); NaN without a run
    variance: Floats  # NaN without two


def sample_statistics(point: Ints, values: Floats, points: int) -> Statistics:
    """`values` has a row for each run, with NaN for a gap, and `point` says where each was made."""
    replications, (mean, variance) = np.zeros(points, np.int64), np.full((2, points, values.shape[1]), np.nan)
    for k, column in enumerate(values.T):
        at, column = point[~np.isnan(column)], column[~np.isnan(column)]
        count = np.bincount(at, minlength=points)
        mean[at, k] = column  # measured from one of the point's runs, equal values have a variance of exactly 0
        deviation = column - mean[at, k]
        shift = np.bincount(at, deviation, points) / np.maximum(count, 1)
        mean[:, k] += shift
        np.divide(np.bincount(at, (deviation - shift[at]) ** 2, points), count - 1, out=variance[:, k], where=count > 1)
        replications = np.maximum(replications, count)
    return Statistics(replications, mean, variance)
