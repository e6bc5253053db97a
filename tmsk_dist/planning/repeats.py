"""Discrete inputs round different points to one place, where a second run without noise would be wasted."""

import numpy as np

from tmsk_dist.checks import Floats, Mask
from tmsk_dist.experiment.experiment import Experiment
from tmsk_dist.grid import nodes
from tmsk_dist.grid.design import Design
from tmsk_dist.grid.sampling import first_equal, hypercube
from tmsk_dist.grid.tree import sum_over_pairs
from tmsk_dist.kriging.stationary import place_weights

MOST_LISTED = 200_000  # places; among more, random ones are seldom taken


def twins(design: Design) -> Mask:
    """The grid points that round to the place of an earlier one."""
    space, inputs = design.space, np.maximum(design.last_input, 0)
    if not space.is_discrete.any():
        return np.zeros(len(design), bool)
    values = (nodes.position(design.last_node, design.placement), np.full(len(design), 0.5))
    own, centre = (space.to_unit(space.from_unit(unit, inputs), inputs) for unit in values)
    place = sum_over_pairs(design.parent, np.arange(len(design)), (own - centre) * place_weights(len(space))[inputs])
    return first_equal(place.round(12)[:, None]) != np.arange(len(design))


def fresh_points(experiment: Experiment, count: int, rng: np.random.Generator) -> Floats:
    """A Latin hypercube; in a finite space, up to `count` places that have no run yet."""
    space = experiment.space
    if not space.is_discrete.all():
        return hypercube(count, len(space), rng)
    points = np.r_[np.arange(len(experiment.on_grid)), experiment.held_out_points]
    taken, x = (
        experiment.x(points[experiment.planned[points] > 0]),
        space.from_unit(hypercube(2 * count, len(space), rng)),
    )
    if np.log(space.levels).sum() <= np.log(MOST_LISTED):
        varied = np.flatnonzero(space.levels > 1)
        steps = np.indices(space.levels[varied].astype(int).tolist()).reshape(len(varied), int(space.levels.prod())).T
        listed = np.tile(space.lower, (len(steps), 1))
        listed[:, varied] += steps
        x = np.vstack([x, rng.permutation(listed)])
    is_new = first_equal(np.vstack([taken, x]))[len(taken) :] == len(taken) + np.arange(len(x))
    return space.to_unit(x[is_new][:count])
