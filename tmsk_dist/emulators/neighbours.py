"""Groups of runs that lie far nearer to each other than a new point would. Cross-validation leaves each out whole."""

import numpy as np

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.designs.sampling import spread_points
from tmsk_dist.emulators.gp.stationary import squared_distances
from tmsk_dist.inputs.space import Space

PROBES = 400  # new points, and runs, whose nearest runs are looked up
DIMENSIONS = 32  # a random projection to so many keeps distances to about a quarter (Johnson and Lindenstrauss)
NEAR = 0.5  # of a new point's usual distance to its nearest run
NEAREST = 0.1  # of that of a point anywhere in the box, for runs on a lattice, where new points would fall on them
EXCESS = 0.15  # of the runs: so many more must have a near neighbour than chance gives, for grouping to matter
BLOCK_VALUES = 1 << 22


def neighbour_groups(space: Space, unit: Floats, leading: Ints) -> Ints | None:
    """For each point, the first of the `leading` rows that is near it, or else itself. None without clusters."""
    rng, count = np.random.default_rng(0), len(unit)
    sample = rng.permutation(count)[:PROBES]
    projection = rng.standard_normal((len(space), DIMENSIONS)) if len(space) > DIMENSIONS else np.eye(len(space))
    anywhere = space.rounded(spread_points(space, PROBES, rng))
    # A table's points need not be uniform in its range, so new points are drawn from its columns' marginals.
    new = rng.permuted(unit[rng.integers(count, size=PROBES)], axis=0) if space.is_uniform else anywhere
    points = (unit - 0.5) @ projection
    to_new, to_anywhere = (_nearest((probes - 0.5) @ projection, points)[0] for probes in (new, anywhere))
    radius = max(NEAR * np.median(to_new), NEAREST * np.median(to_anywhere))
    chance = np.mean((to_new if np.median(to_new) > radius else to_anywhere) < radius)
    share = np.mean(_nearest(points[sample], points, sample)[0] < radius)
    if share < chance + max(EXCESS, 3 * np.sqrt(2 * chance * (1 - chance) / len(sample))):
        return None
    leaders, is_free = [], np.ones(len(leading), bool)
    while is_free.any():
        leaders.append(leading[first := is_free.argmax()])
        is_free[is_free] = np.linalg.norm(points[leading[is_free]] - points[leading[first]], axis=1) >= radius
    distance, nearest = _nearest(points, points[leaders])
    return np.where(distance < radius, np.array(leaders)[nearest], np.arange(count))


def members(groups: Ints) -> list[Ints]:
    """The rows of each group that has several."""
    order = np.argsort(groups, kind="stable")
    return [rows for rows in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1) if len(rows) > 1]


def _nearest(probes: Floats, points: Floats, themselves: Ints | None = None) -> tuple[Floats, Ints]:
    distance, nearest = np.empty(len(probes)), np.empty(len(probes), int)
    for rows in np.array_split(np.arange(len(probes)), min(1 + len(probes) * len(points) // BLOCK_VALUES, len(probes))):
        squares = squared_distances(probes[rows], points)
        if themselves is not None:
            squares[np.arange(len(rows)), themselves[rows]] = np.inf
        nearest[rows], distance[rows] = squares.argmin(axis=1), np.sqrt(squares.min(axis=1))
    return distance, nearest
