"""Lets a network learn from more runs than memory holds: it trains on a buffer whose rows keep being replaced."""

from collections.abc import Iterator

import numpy as np

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.emulators.network.training import Refill, Sample
from tmsk_dist.emulators.stream import Stream

BUFFER_VALUES = 50_000_000  # 200 MB
MIXED_BLOCKS = 8  # at least, in the buffer, so that a table in some order does not pull the network along with it


def buffered(sample: Sample, rows: Ints, fold: Ints, stream: Stream) -> tuple[Sample, Ints, Ints]:
    """The sample with its fold first, and then copies of the other `rows` to be replaced; and where each now lies."""
    size = max(min(BUFFER_VALUES // sample.unit.shape[1], stream.rows), len(rows))
    order = np.r_[fold, np.resize(rows, size)]
    noise = np.r_[sample.noise[fold], np.full(size, sample.noise.mean())].astype(np.float32)  # new rows have no other
    buffer = sample._replace(unit=sample.unit[order], y=sample.y[order], noise=noise)
    return buffer, len(fold) + np.arange(size), np.arange(len(fold))


def refills(stream: Stream, active: Ints, level: float, size: float, rows: Ints, seed: int) -> Iterator[Refill]:
    """Without end, from the blocks in random order."""
    rng = np.random.default_rng([seed, 1])
    while True:
        for number in rng.permutation(stream.blocks).tolist():
            unit, y = stream.read(number)
            new = rng.permutation(np.flatnonzero(np.isfinite(y)))[: 1 + len(rows) // MIXED_BLOCKS]
            values: Floats = (y[new] - level) / size
            yield Refill(rng.choice(rows, len(new)), unit[np.ix_(new, active)], values)
