"""A study in memory: its points, how often each is to be run, and the runs so far.

Points are numbered in the order in which they joined the design, on the grid or scattered. Held-out points are
numbered -1, -2, ..., so one array with them reversed at its end serves both kinds.
"""

import hashlib
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from tmsk_dist.checks import Floats, Ints, Mask
from tmsk_dist.experiment.runs import Runs, Statistics, run_identity
from tmsk_dist.experiment.steps import Step
from tmsk_dist.grid.design import Design
from tmsk_dist.grid.sampling import random_points
from tmsk_dist.grid.space import Space

HELD_OUT_STREAM, SCATTER_STREAM, PREDICTION_STREAM = 1, 2, 3
SHARING = 4  # points for each stream: enough for differences within one, and it leaves many streams to average over
# With common random numbers, held-out point k starts at this replication plus k strides, so its streams are fresh.
FRESH_REPLICATION, FRESH_STRIDE = 1 << 28, 1 << 10
RESTART_KEY = 0x9E3779B97F4A7C15  # odd, so that no two of its multiples are alike in 64 bits


TAIL_STRIDE = 3  # so a third of a round is still to be run when the next is planned, which takes about as long


class Tail(NamedTuple):
    """Runs of the latest round that are made last. The next round is planned meanwhile, and never sees them."""

    first: int  # design point, from which every `TAIL_STRIDE`th is in it
    whole_from: int  # and from this one all
    end: int
    has_held_out: bool


@dataclass
class Experiment:
    grid: Design
    on_grid: Mask  # (design points,)
    scattered: Floats  # in the user's units
    held_out: Floats
    planned: Ints  # (design points + held-out points,): replications asked for so far
    runs: Runs = field(default_factory=Runs)
    rounds: int = 0
    # With common random numbers: how many points in a row start at the same replication; 0 for all.
    sharing: int | None = None
    aimed: list[int] = field(default_factory=list)  # the held-out points that were chosen, and not drawn
    steps: list[Step] = field(default_factory=list)
    tail: Tail | None = None
    restarts: int = 0  # designs that came before this one, whose random numbers it must not repeat

    @classmethod
    def start(cls, space: Space, placement: str) -> "Experiment":
        none = np.empty((0, len(space)))
        return cls(Design.centre(space, placement), np.ones(1, bool), none, none, np.zeros(1, np.int64))

    @property
    def space(self) -> Space:
        return self.grid.space

    @property
    def grid_points(self) -> Ints:
        return np.flatnonzero(self.on_grid)

    @property
    def scattered_points(self) -> Ints:
        return np.flatnonzero(~self.on_grid)

    @property
    def held_out_points(self) -> Ints:
        return -1 - np.arange(len(self.held_out))

    def add_grid(self, grid: Design) -> Ints:
        """Take a larger grid that starts with the present one. Returns the new points."""
        added = len(grid) - len(self.grid)
        self.grid = grid
        return self._add_points(added, on_grid=True)

    def add_scattered(self, x: Floats) -> Ints:
        # In the memory order that a store gives back, since the order changes the rounding of every fit.
        self.scattered = np.ascontiguousarray(np.vstack([self.scattered, x]))
        return self._add_points(len(x), on_grid=False)

    def add_held_out(self, count: int, seed: int) -> Ints:
        old = len(self.held_out)
        return self._hold_out(random_points(self.space, [seed, HELD_OUT_STREAM], old, old + count), 0)

    def aim_at(self, x: Floats, replications: int) -> int:
        """Hold out this point."""
        self.aimed.append(int(self._hold_out(x[None], replications)[0]))
        return self.aimed[-1]

    def is_aimed(self, points: Ints) -> Mask:
        return np.isin(points, self.aimed)

    @property
    def drawn_points(self) -> Ints:
        """The held-out points that are a fair sample."""
        return self.held_out_points[~self.is_aimed(self.held_out_points)]

    def in_tail(self, points: Ints) -> Mask:
        first, whole_from, end, has_held_out = self.tail or (0, 0, 0, False)
        is_chosen = (points >= whole_from) | ((points - first) % TAIL_STRIDE == TAIL_STRIDE - 1)
        return np.where(points < 0, has_held_out, is_chosen & (points >= first) & (points < end))

    def draft(self) -> "Experiment":
        """A copy to plan on. It lacks the tail's runs, so no plan depends on how many of those have been made."""
        runs = self.runs.subset(~self.in_tail(self.runs["point"]) | (self.runs["replication"] < 0))
        return replace(self, runs=runs, planned=self.planned.copy(), aimed=[*self.aimed], steps=[*self.steps])

    def adopt(self, draft: "Experiment") -> None:
        vars(self).update(vars(draft), runs=self.runs)

    def first_replication(self, points: Ints) -> Ints:
        """If all points had the same few streams, the surface would be that of a few scenarios."""
        if self.sharing is None:
            return np.zeros(len(points), np.int64)
        fresh = FRESH_REPLICATION + FRESH_STRIDE * ((-1 - points) % (FRESH_REPLICATION // FRESH_STRIDE))
        return np.where(points < 0, fresh, points // self.sharing if self.sharing else 0)

    def streams(self, rows: Ints) -> Ints:
        """A number for each of these runs that is equal where their random numbers were."""
        replication, own = self.runs["replication"][rows], -1 - np.arange(len(rows))
        return own if self.sharing is None else np.where(replication >= 0, replication, own)

    def unit_scattered(self) -> Floats:
        unit = self.space.to_unit(self.scattered)
        return np.clip(unit, 0.0, 1.0, out=unit)

    def statistics(self) -> Statistics:
        return self.runs.statistics(len(self.planned))

    def confirmed(self, point: int) -> tuple[int, Floats, Floats]:
        """A point's successful runs, their mean, and its standard error with Student's margin for their number."""
        from scipy import special

        replications, mean, variance = self.statistics()
        count, repeated = int(replications[point]), variance[replications > 1]
        margin = special.stdtrit(max(count - 1, 1), 0.975) / special.ndtri(0.975)
        # Runs that agree by chance, as flags do, have the error that one run of another value would give them.
        unseen = np.where(np.nansum(repeated, axis=0) > 0, np.nanmax(mean, axis=0) - np.nanmin(mean, axis=0), 0.0)
        is_alike = ~(variance[point] > 0)
        return (
            count,
            mean[point],
            np.where(is_alike, unseen / max(count, 1), margin * np.sqrt(variance[point] / max(count, 1))),
        )

    def pending(self, retry_failed: bool = False) -> tuple[Ints, Ints]:
        """The points and replication numbers that are planned and not yet run, held-out points last."""
        numbers = np.arange(len(self.planned))
        numbers[len(self.on_grid) :] -= len(numbers)
        point = np.repeat(numbers, self.planned)
        replication = np.arange(len(point)) - np.repeat(np.cumsum(self.planned) - self.planned, self.planned)
        replication += self.first_replication(point)
        made = self.runs.identities()
        wanted = ~np.isin(run_identity(point, replication), made[self.runs["outcome"] == 0] if retry_failed else made)
        return point[wanted], replication[wanted]

    def coordinates(self, points: Ints) -> tuple[Ints, Ints, Floats]:
        """Row starts, inputs and values of the coordinates in which these points may differ from the centre."""
        is_grid, row = self._rows(points)
        pairs, d = self.grid.pairs(row[is_grid]), len(self.space)
        lengths = np.full(len(points), d)
        lengths[is_grid] = np.diff(pairs.start)
        from_grid = np.repeat(is_grid, lengths)
        inputs, values = np.empty(len(from_grid), np.int32), np.empty(len(from_grid))
        inputs[from_grid], values[from_grid] = pairs.input, self.grid.values(pairs)
        inputs[~from_grid] = np.tile(np.arange(d), (~is_grid).sum())
        values[~from_grid] = self._off_grid(points[~is_grid], row[~is_grid]).ravel()
        return np.r_[0, np.cumsum(lengths)], inputs, values

    def x(self, points: Ints) -> Floats:
        is_grid, row = self._rows(points)
        if is_grid.all():
            return self.grid.points(row)
        x = np.empty((len(points), len(self.space)))
        x[is_grid], x[~is_grid] = (
            self.grid.points(row[is_grid]),
            self._off_grid(points[~is_grid], row[~is_grid]),
        )
        return x

    def keys(self, points: Ints) -> Ints:
        """What a point contributes to the seeds of its runs."""
        return self._place_keys(points) ^ np.uint64(self.restarts * RESTART_KEY % 2**64)

    def _place_keys(self, points: Ints) -> Ints:
        if self.sharing is not None:
            return np.zeros(len(points), np.uint64)
        is_grid, row = self._rows(points)
        keys = np.empty(len(points), np.uint64)
        keys[is_grid] = self.grid.keys[row[is_grid]]
        off_grid = points[~is_grid]
        for slot, point, x in zip(
            np.flatnonzero(~is_grid), off_grid, self._off_grid(off_grid, row[~is_grid]), strict=True
        ):
            # Integer inputs can round two points to one place; their runs must still be independent.
            # So must those at an aimed point, which may be one of the design.
            salt = str(point).encode() if self.space.is_discrete.all() or point in self.aimed else b""
            digest = hashlib.blake2b(x.astype("<f8").tobytes() + salt, digest_size=8).digest()
            keys[slot] = int.from_bytes(digest, "little")
        return keys

    def _rows(self, points: Ints) -> tuple[Mask, Ints]:
        """Whether each point is on the grid, and its row among the points of its kind."""
        if not len(self.scattered):
            return points >= 0, np.where(points >= 0, points, -1 - points)
        scattered = self.scattered_points
        before = np.searchsorted(scattered, points)
        is_grid = (points >= 0) & (scattered[np.minimum(before, len(scattered) - 1)] != points)
        return is_grid, np.where(points < 0, -1 - points, np.where(is_grid, points - before, before))

    def _off_grid(self, points: Ints, row: Ints) -> Floats:
        x = np.empty((len(points), len(self.space)))
        x[points >= 0], x[points < 0] = self.scattered[row[points >= 0]], self.held_out[row[points < 0]]
        return x

    def _add_points(self, count: int, on_grid: bool) -> Ints:
        old = len(self.on_grid)
        self.on_grid = np.concatenate([self.on_grid, np.full(count, on_grid)])
        self.planned = np.concatenate([self.planned[:old], np.zeros(count, np.int64), self.planned[old:]])
        return np.arange(old, old + count)

    def _hold_out(self, x: Floats, replications: int) -> Ints:
        old, self.held_out = len(self.held_out), np.vstack([self.held_out, x])
        self.planned = np.insert(self.planned, len(self.on_grid), np.full(len(x), replications))
        return self.held_out_points[old:]
