"""Independent quasi-random samples of the inputs, whose spread gives an estimate's error."""

from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice
from typing import TypeVar

import numpy as np

from tmsk_dist.checks import Floats, require_memory
from tmsk_dist.cores import on_cores
from tmsk_dist.designs.sampling import hypercube
from tmsk_dist.inputs.joint import follow
from tmsk_dist.inputs.space import Space

Found = TypeVar("Found")
REPEATS = 16
RANDOM_RATE, QUASI_RANDOM_RATE = 0.5, 0.9  # the latter is 1 to 1.5 for a smooth surface, and less with kinks
WORK = 8e9  # in `Surface.change_cost`, for one question
MOST_SOBOL_INPUTS = 200
BATCH_VALUES = 1 << 14  # of the points in one call: with fewer, most of the time goes to the call itself
BYTES_PER_VALUE = 100.0  # with its copies, and the count rounded up to a power of 2


def affordable(cost: float, limits: tuple[int, int]) -> int:
    return int(np.clip(2 ** np.round(np.log2(WORK / cost)), *limits))


def grown(
    sample: Callable[[int], Found],
    error: Callable[[Found], float],
    tolerance: float,
    count: int,
    most: int,
    rate: float,
) -> tuple[Found, int]:
    """A sample, and its size: from `count` points up to `most`, until its error is within the tolerance.

    Each next size is the power of 2 that would do, if the error fell as that `rate`th power of the size.
    """
    while (excess := error(found := sample(count)) / (tolerance or 1e-300)) > 1 and count < most:
        count = int(min(count * 2 ** np.ceil(np.log2(min(excess, 1e9)) / rate), most))
    return found, count


def evaluated(function: Callable[..., Sequence[Floats]], samples: Iterator[list[Floats]]) -> Iterator[Sequence[Floats]]:
    """What a function of a replicate's sets gives for each, as arrays over the points. Small ones share a call."""

    def evaluate(batch: list[list[Floats]]) -> list[Sequence[Floats]]:
        results = function(*map(np.vstack, zip(*batch, strict=True)))
        return list(zip(*(np.split(result, len(batch)) for result in results), strict=True))

    batches = (
        [first, *islice(samples, min(BATCH_VALUES // first[0].size or 1, REPEATS // 2) - 1)] for first in samples
    )
    return chain.from_iterable(on_cores(evaluate, batches))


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
