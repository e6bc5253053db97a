"""Points off the grid."""

import numpy as np

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.inputs.space import Space

MOST_EVENED = 100  # points, and inputs: a larger design takes seconds to improve, and gains little
CONSTRAINED_VALUES, CONSTRAINED_ROWS = 1 << 17, (64, 4096)  # of a block of points that is drawn as one


def hypercube(count: int, d: int, rng: np.random.Generator) -> Floats:
    """A Latin hypercube, strictly inside the unit cube."""
    cells = rng.permuted(np.broadcast_to(np.arange(count), (d, count)), axis=1).T
    return (cells + rng.uniform(0.001, 0.999, (count, d))) / max(count, 1)


def spread_points(space: Space, count: int, rng: np.random.Generator, is_even: bool = False) -> Floats:
    """A Latin hypercube of the inputs' joint distribution, on the unit cube.

    `is_even` lowers a small one's discrepancy.
    """
    from tmsk_dist.inputs.joint import follow

    if not (is_even and 1 < count <= MOST_EVENED and 1 < len(space) <= MOST_EVENED):
        return follow(space, hypercube(count, len(space), rng), rng)
    from scipy.stats import qmc

    unit = qmc.LatinHypercube(len(space), optimization="random-cd", rng=rng).random(count)
    return follow(space, np.clip(unit, 0.001 / count, 1 - 0.001 / count), rng)


def random_points(space: Space, stream: list[int], first: int, end: int, levels: int | None = None) -> Floats:
    """Rows `first` to `end` of an endless list of draws of the inputs, so any part can be made on its own.

    With `levels`, each coordinate is one of that many equally likely values inside its bounds.
    """
    from tmsk_dist.inputs.joint import follow

    def rows(first: int, end: int) -> Floats:
        rng = np.random.Generator(np.random.PCG64(stream).advance(first * len(space)))
        unit = rng.random((end - first, len(space)))
        unit = unit if levels is None else (np.floor(unit * levels) + 1) / (levels + 1)
        return space.from_unit(follow(space, unit, np.random.default_rng([*stream, first])))

    if space.constraints is None or first == end:
        return rows(first, end)
    size = int(np.clip(CONSTRAINED_VALUES // len(space), *CONSTRAINED_ROWS))
    start = first - first % size
    return np.vstack([rows(block, block + size) for block in range(start, end, size)])[first - start : end - start]


def first_equal(x: Floats) -> Ints:
    """For each row, the first one that equals it."""
    rows = np.ascontiguousarray(x + 0.0)  # which turns -0.0 into 0.0
    _, first, which = np.unique(rows.view(f"V{8 * rows.shape[1]}").ravel(), return_index=True, return_inverse=True)
    return first[which]


def farthest_first(points: Floats, first: Ints, count: int) -> Ints:
    """Up to `count` rows: those that are `first`, and then each the farthest from all before."""
    order, gaps = first.tolist(), np.full(len(points), np.inf)
    for k in range(min(count, len(points))):
        if k == len(order):
            order.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, ((points - points[order[k]]) ** 2).sum(axis=1))
        gaps[order[k]] = -1.0
    return np.array(order)
