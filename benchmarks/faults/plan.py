"""Which faults come, in which order."""

import random
from itertools import cycle, islice
from typing import NamedTuple

RESUMED, FOR_GOOD = "SIGSTOP, resumed", "SIGSTOP for good"
KINDS = ("SIGINT", "SIGKILL", "SIGTERM", RESUMED, FOR_GOOD)
# The rest go to simulators, which cost least to replace.
DRIVER_SHARE, DISK_SHARE, WORKER_SHARE = 0.1, 1 / 30, 0.15
BURST = 15  # faults of workers and simulators that overlap


class Fault(NamedTuple):
    target: str
    kind: str


def plan(count: int, rng: random.Random) -> list[list[Fault]]:
    """Steps: each is one fault of the driver or the disk, or a burst of the others."""

    def of(target: str, number: int) -> list[Fault]:
        return [Fault(target, kind) for kind in islice(cycle(KINDS), number)]

    drivers, disks, workers = (max(1, round(share * count)) for share in (DRIVER_SHARE, DISK_SHARE, WORKER_SHARE))
    cheap = of("worker", workers) + of("simulator", count - drivers - disks - workers)
    rng.shuffle(cheap)
    steps = [cheap[first : first + BURST] for first in range(0, len(cheap), BURST)]
    steps += [[fault] for fault in of("driver", drivers) + disks * [Fault("disk", "full")]]
    rng.shuffle(steps)
    return steps
