"""Points off the grid."""

import numpy as np

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.grid.space import Space


def hypercube(count: int, d: int, rng: np.random.Generator) -> Floats:
    """A Latin hypercube, strictly inside the unit cube."""
    cells = rng.permuted(np.broadcast_to(np.arange(count), (d, count)), axis=1).T
    return (cells + rng.uniform(0.001, 0.999, (count, d))) / max(count, 1)


def uniform_points(space: Space, stream: list[int], first: int, end: int, levels: int | None = None) -> Floats:
    """Rows `first` to `end` of an endless list of uniform points, so any part can be made on its own.

    With `levels`, each coordinate is one of that many equally spaced values inside its bounds.
    """
    bits = np.random.PCG64(stream).advance(first * len(space))
    unit = np.random.Generator(bits).random((end - first, len(space)))
    return space.from_unit(unit if levels is None else (np.floor(unit * levels) + 1) / (levels + 1))


def first_equal(x: Floats) -> Ints:
    """For each row, the first one that equals it."""
    rows = np.ascontiguousarray(x + 0.0)  # which turns -0.0 into 0.0
    _, first, which = np.unique(rows.view(f"V{8 * rows.shape[1]}").ravel(), return_index=True, return_inverse=True)
    return first[which]
