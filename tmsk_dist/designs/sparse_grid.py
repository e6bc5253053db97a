"""Classical sparse grids, and Ding and Zhang's random truncated ones (their Definition 2).

The points that level `e + 1` adds have *excess* `e`: the sum over inputs of (level - 1). They are numbered,
so a random subset is drawn as numbers and only the chosen points are ever built.
"""

from math import comb

import numpy as np

from tmsk_dist.checks import Ints, require_memory, whole_number
from tmsk_dist.compiled import compiled
from tmsk_dist.designs.design import Design
from tmsk_dist.designs.nodes import DEEPEST_LEVEL
from tmsk_dist.errors import InputError
from tmsk_dist.inputs.space import Space

BYTES_PER_POINT = 100  # the design and its indexes
SHUFFLE_LIMIT = 1 << 22  # a level up to this size is shuffled whole
DRAW_BLOCK = 1 << 16


def sparse_grid(
    space: Space, n: int | None = None, *, level: int | None = None, seed: int = 0, nodes: str = "dyadic"
) -> Design:
    """The classical sparse grid of a `level`, or a random truncated grid of `n` points.

    Parameters
    ----------
    space : Space
        The inputs.
    n : int, optional
        Takes the largest classical grid that fits, and a uniform sample of the next level. With the same seed, a
        larger `n` gives a superset.
    level : int, optional
        In d inputs, level 2 has 2d + 1 points, and level 3 has 2d² + 4d + 1.
    seed : int
        Chooses the sample of a truncated grid.
    nodes : {"dyadic", "wide"}
        The nodes of level 2 lie at 25% and 75% of each range, or with "wide" at 5% and 95%.

    Returns
    -------
    Design
        The points, centre first.

    Raises
    ------
    InputError
        Unless exactly one of `n` and `level` is given, or if the design would not fit in memory.

    Examples
    --------
    >>> len(tmsk.sparse_grid(tmsk.Space.unit(10), level=3))
    241
    >>> len(tmsk.sparse_grid(tmsk.Space.unit(10), n=100, seed=1))
    100
    """
    if not isinstance(space, Space):
        raise InputError(f"space must be a Space, such as Space.unit(10); got {space!r}.")
    if (n is None) == (level is None):
        raise InputError(f"Give either n or level; got n = {n}, level = {level}.")
    d = len(space)
    if level is not None and whole_number(level, "level", 1) > DEEPEST_LEVEL:
        raise InputError(f"level must be at most {DEEPEST_LEVEL}; got {level}.")
    size = whole_number(n, "n", 1) if level is None else grid_size(d, int(level))
    require_memory(BYTES_PER_POINT * size, f"A design of {size:,} points", "ask for fewer points")
    if size >= 2**DEEPEST_LEVEL:
        raise InputError(f"A design holds fewer than {2**DEEPEST_LEVEL:,} points; got {size:,}.")

    ranks: list[Ints] = [np.zeros(1, np.int64)]
    rng = np.random.default_rng(whole_number(seed, "seed", 0))
    while (left := size - sum(map(len, ranks))) > 0:
        whole = shell_size(d, len(ranks))
        ranks.append(np.arange(whole) if whole <= left else np.sort(_sample(whole, left, rng)))
    sizes = np.array([[shell_size(j, e) for j in range(d + 1)] for e in range(len(ranks))], dtype=np.int64)
    starts = np.cumsum([0, *map(len, ranks)])
    parent, last_input, last_node = (np.full(starts[-1], of_centre, np.int32) for of_centre in (-1, -1, 1))
    _unrank(np.concatenate(ranks), starts, sizes, parent, last_input, last_node)
    return Design(space, parent, last_input, last_node, nodes)


def shell_size(d: int, excess: int) -> int:
    """How many points in `d` inputs have this excess."""
    return 2**excess * comb(excess + d - 1, excess) if d else int(excess == 0)


def grid_size(d: int, level: int) -> int:
    return sum(shell_size(d, excess) for excess in range(level))


def _sample(total: int, count: int, rng: np.random.Generator) -> Ints:
    """The first `count` entries of a random order of range(total) that does not depend on `count`."""
    if total <= SHUFFLE_LIMIT:
        return rng.permutation(total)[:count]
    drawn = np.empty(0, np.int64)
    while len(drawn) < count:
        expected = (count - len(drawn)) * total / (total - len(drawn))
        blocks = [rng.integers(total, size=DRAW_BLOCK) for _ in range(int(expected // DRAW_BLOCK) + 1)]
        drawn = np.concatenate([drawn, *blocks])
        drawn = drawn[np.sort(np.unique(drawn, return_index=True)[1])]
    return drawn[:count]


@compiled
def _unrank(ranks: Ints, starts: Ints, sizes: Ints, parent: Ints, last_input: Ints, last_node: Ints) -> None:
    """Points are numbered by last input, then by its level, its parent and its node.

    `sizes[e, j]` counts the points of excess `e` that use only the first `j` inputs, so those come first,
    and a parent's number among them is its number in its own (complete) level.
    """
    for excess in range(1, len(starts) - 1):
        j = 0
        for i in range(starts[excess], starts[excess + 1]):
            while sizes[excess, j + 1] <= ranks[i]:
                j += 1
            rank, last_excess = ranks[i] - sizes[excess, j], excess
            while rank >= sizes[excess - last_excess, j] << last_excess:
                rank -= sizes[excess - last_excess, j] << last_excess
                last_excess -= 1
            parent[i] = starts[excess - last_excess] + (rank >> last_excess)
            last_input[i] = j
            last_node[i] = (1 << last_excess) + (rank & ((1 << last_excess) - 1))
