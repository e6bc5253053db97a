"""Runs beyond those in memory, which a fit reads a block at a time."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from tmsk_dist.checks import Floats

Block = tuple[Floats, Floats]  # points of the unit cube, and their values


class Stream(NamedTuple):
    rows: int
    blocks: int
    read: Callable[[int], Block]

    def through(self, change: Callable[[Floats, Floats], Block]) -> "Stream":
        return self._replace(read=partial(_changed, self.read, change))


def _changed(read: Callable[[int], Block], change: Callable[[Floats, Floats], Block], number: int) -> Block:
    return change(*read(number))
