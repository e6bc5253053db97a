"""Independent quasi-random samples of the inputs, whose spread gives an estimate's error."""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice

import numpy as np

from tmsk_dist.checks import Floats, require_memory
from tmsk_dist.designs.sampling import hypercube
from tmsk_dist.inputs.joint import follow
from tmsk_dist.inputs.space import Space

REPEATS = 16
WORK = 8e9  # in `Surface.change_cost`, for one question
MOST_SOBOL_INPUTS = 200
BATCH_VALUES = 1 << 14  # of the points in one call: with fewer, most of the time goes to the call itself
BYTES_PER_VALUE = 100.0  # with its copies, and the count rounded up to a power of 2


def affordable(cost: float, limits: tuple[int, int]) -> int:
    return int(np.clip(2 ** np.round(np.log2(WORK / cost)), *limits))


def wanted(count: int, error: float, tolerance: float) -> float:
    """The power of 2 of points that would bring the error of `count` within the tolerance, at Monte Carlo's rate."""
    return count if error <= tolerance else count * 2 ** np.ceil(2 * np.log2(min(error / (tolerance or 1e-300), 1e9)))


def evaluated(function: Callable[..., Sequence[Floats]], samples: Iterator[list[Floats]]) -> Iterator[Sequence[Floats]]:
    """What a function of a replicate's sets gives for each, as arrays over the points. Small ones share a call."""
    for first in samples:
        batch = [first, *islice(samples, max(BATCH_VALUES // first[0].size - 1, 0))]
        results = function(*map(np.vstack, zip(*batch, strict=True)))
        yield from zip(*(np.split(result, len(batch)) for result in results), strict=True)


def replicates(space: Space, points: int, stream: list[int], sets: int = 2) -> Iterator[list[Floats]]:
    """Each has so many sets of points, which are independent of each other."""
    from scipy.stats import qmc  # which takes as long to import as all else that a fit needs

    needed = BYTES_PER_VALUE * sets * len(space) * points / REPEATS
    require_memory(needed, f"A sample of {points:,} points", "ask for fewer samples")
    rng, d, power = np.random.default_rng(stream), len(space), max(1, int(np.ceil(np.log2(points / REPEATS))))
    for _ in range(REPEATS):
        if d <= MOST_SOBOL_INPUTS:
            uniform = np.hsplit(qmc.Sobol(sets * d, rng=rng).random_base2(power), sets)
        else:
            uniform = [hypercube(2**power, d, rng) for _ in range(sets)]
        yield [space.rounded(follow(space, sample, rng, is_stored=False)) for sample in uniform]
