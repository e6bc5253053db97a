"""Finds the point of an experiment that a row of coordinates stands for."""

import numpy as np
from scipy.spatial import KDTree

from tmsk_dist.checks import Floats
from tmsk_dist.observations.experiment import Experiment

TOLERANCE = 1e-5  # of an input's range: what a file written with six digits loses
BLOCK_VALUES = 1 << 21


def points_at(experiment: Experiment, x: Floats) -> list[list[int]]:
    """For each row, the points that lie there, nearest first. Rounded integer inputs can give several."""
    space = experiment.space
    # A random projection to 4 dimensions. With weights of 1-norm 1, it stretches no distance in the maximum norm.
    weights = np.random.default_rng(0).normal(size=(len(space), 4))
    weights /= abs(weights).sum(axis=0)
    points = np.r_[np.arange(len(experiment.on_grid)), experiment.held_out_points]
    blocks = np.array_split(points, 1 + len(points) * len(space) // BLOCK_VALUES)
    tree = KDTree(np.vstack([space.to_unit(experiment.x(block)) @ weights for block in blocks]))
    unit = space.to_unit(x)
    matches = []
    for row, near in zip(unit, tree.query_ball_point(unit @ weights, TOLERANCE, p=np.inf), strict=True):
        candidates = points[np.sort(near).astype(int)]
        distance = abs(space.to_unit(experiment.x(candidates)) - row).max(axis=1)
        nearest = distance.min(initial=TOLERANCE)
        matches.append(candidates[distance <= nearest].tolist())
    return matches
