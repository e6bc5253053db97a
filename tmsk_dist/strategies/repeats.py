"""Points that get no run: they break a constraint, or discrete inputs round them to a place that has one."""

import numpy as np

from tmsk_dist.checks import Floats, Ints, Mask
from tmsk_dist.designs import nodes
from tmsk_dist.designs.design import Design
from tmsk_dist.designs.sampling import first_equal, spread_points
from tmsk_dist.designs.tree import sum_over_pairs
from tmsk_dist.emulators.gp.stationary import place_weights
from tmsk_dist.observations.batch import Batch

MOST_LISTED = 200_000  # places; among more, random ones are seldom taken


def unusable(design: Design) -> Mask:
    return _duplicates(design) | breaking(design)


def breaking(design: Design) -> Mask:
    """The grid points that break a constraint."""
    if design.space.constraints is None:
        return np.zeros(len(design), bool)
    blocks = np.array_split(np.arange(len(design)), 1 + len(design) * len(design.space) // 2**22)
    return ~np.concatenate([design.space.allows(design.unit_points(rows)) for rows in blocks])


def _duplicates(design: Design) -> Mask:
    """The grid points that round to the place of an earlier one."""
    space, inputs = design.space, np.maximum(design.last_input, 0)
    if not space.is_rounded.any():
        return np.zeros(len(design), bool)
    values = (nodes.position(design.last_node, design.placement), np.full(len(design), 0.5))
    coordinate, centre = (space.to_unit(space.from_unit(unit, inputs), inputs) for unit in values)
    place = sum_over_pairs(
        design.parent, np.arange(len(design)), (coordinate - centre) * place_weights(len(space))[inputs]
    )
    return first_equal(place.round(12)[:, None]) != np.arange(len(design))


def fresh_points(batch: Batch, count: int, rng: np.random.Generator, is_even: bool = False) -> Floats:
    """A Latin hypercube; in a finite space, up to `count` places that have no run yet."""
    space = batch.space
    if not space.is_discrete.all():
        return spread_points(space, count, rng, is_even)
    taken = batch.x(np.flatnonzero(batch.planned))
    x = space.from_unit(spread_points(space, 2 * count, rng))
    if np.log(space.levels).sum() <= np.log(MOST_LISTED):
        varied = np.flatnonzero(space.levels > 1)
        steps = np.indices(space.levels[varied].astype(int).tolist()).reshape(len(varied), int(space.levels.prod())).T
        listed = np.tile(space.lower, (len(steps), 1))
        listed[:, varied] += steps
        for j in map(space.names.index, space.choices):
            listed[:, j] = space.ticks(j, 0)[np.rint(listed[:, j] - space.lower[j]).astype(int)]
        x = np.vstack([x, rng.permutation(listed[space.allows(space.to_unit(listed))])])
    is_new = first_equal(np.vstack([taken, x]))[len(taken) :] == len(taken) + np.arange(len(x))
    return space.to_unit(x[is_new][:count])


def add_new(batch: Batch, x: Floats, each: int, rng: np.random.Generator) -> Ints:
    """Runs at these points. In a finite space, a place that has a run already gives way to one that has none."""
    if not batch.space.is_discrete.all():
        return batch.add(x, each)
    taken = batch.x(np.flatnonzero(batch.planned))
    is_new = first_equal(np.vstack([taken, x]))[len(taken) :] == len(taken) + np.arange(len(x))
    points = batch.add(x[is_new], each)
    if is_new.all():
        return points
    return np.r_[points, batch.add(batch.space.from_unit(fresh_points(batch, int((~is_new).sum()), rng)), each)]
