"""The runs that a strategy asks for in one round."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmsk_dist.checks import Floats, Ints, Mask
from tmsk_dist.designs.design import Design
from tmsk_dist.designs.sampling import random_points
from tmsk_dist.observations.observations import Observations
from tmsk_dist.observations.points import Points, Role

State = dict[str, NDArray[Any]]  # what a strategy remembers from one round to the next

VALIDATION_STREAM = 1
PENDING_STRIDE = 3  # so a third of a round is still to be run when the next is planned, which takes about as long


class Pending(NamedTuple):
    """The points of a round that are run last. The next round is planned meanwhile, and never sees their runs."""

    first: int  # the training point from which every `PENDING_STRIDE`th is pending
    whole_from: int  # the one from which all are
    end: int
    has_held_out: bool

    def has(self, training: Ints) -> Mask:
        """Whether each of these training points is pending."""
        is_chosen = (training >= self.whole_from) | ((training - self.first) % PENDING_STRIDE == PENDING_STRIDE - 1)
        return is_chosen & (training >= self.first) & (training < self.end)


class Batch(Points):
    """The observations' points, then the round's new ones, with the runs that are `planned` at each in all."""

    grid: Design
    pending: Pending | None = None
    validation: Sequence[Any] | None = None  # of each output so far, for the study's history; empty without a fit

    def __init__(self, observations: Observations, pending: Ints) -> None:
        """`pending` counts, for each point, the runs that have been asked for and are not among the observations."""
        seen = observations
        assert seen.grid is not None, "a study's design starts with the centre"
        super().__init__(seen.space, seen.role, seen.on_grid, seen.grid, seen.scattered, seen.held_out)
        self.planned: Ints = pending + (0 if seen.spent is None else seen.spent)
        self.depth: Ints = np.zeros(len(seen), np.int8) if seen.depth is None else seen.depth
        self.running = np.flatnonzero(pending)

    def add(self, x: Floats, replications: int = 1, role: Role = Role.TRAINING, depth: int = 0) -> Ints:
        """Runs at new points, in the user's units, so many fidelities below the last. Returns the points."""
        if role == Role.TRAINING:
            # In the memory order that a store gives back, since the order changes the rounding of every fit.
            self.scattered = np.ascontiguousarray(np.vstack([self.scattered, x]))
        else:
            self.held_out = np.vstack([self.held_out, x])
        return self._append(len(x), replications, role, on_grid=False, depth=depth)

    def confirm(self, x: Floats, replications: int) -> int:
        """Fresh runs at one point, which no fit sees. `Observations.confirmation` then has what they say."""
        return int(self.add(x[None], replications, Role.CONFIRMATION)[0])

    def add_validation(self, count: int, seed: int) -> Ints:
        """The next draws of the inputs, with no run yet."""
        first = len(self.held_out)
        return self.add(random_points(self.space, [seed, VALIDATION_STREAM], first, first + count), 0, Role.VALIDATION)

    def add_grid(self, grid: Design) -> Ints:
        """Take a larger grid that starts with the present one. Returns the new points, which have no run yet."""
        count, self.grid = len(grid) - len(self.grid), grid
        return self._append(count, 0, Role.TRAINING, on_grid=True)

    def top_up(self, points: Ints, replications: int, most: int) -> None:
        """Raise points to this many replications, in order, with `most` runs at most."""
        short = np.maximum(replications - self.planned[points], 0)
        self.planned[points] += np.clip(most - (np.cumsum(short) - short), 0, short)

    def _append(self, count: int, replications: int, role: Role, on_grid: bool, depth: int = 0) -> Ints:
        self.depth = np.r_[self.depth, np.full(count, depth, np.int8)]
        self.role = np.r_[self.role, np.full(count, role, np.int8)]
        self.on_grid = np.r_[self.on_grid, np.full(count, on_grid)]
        self.planned = np.r_[self.planned, np.full(count, replications, np.int64)]
        return np.arange(len(self) - count, len(self))
