"""A study's ledger: its points, how often each is to be run, and every run so far, numbered as the store has them.

Training points are numbered in the order in which they joined, and the first is the centre. Held-out points are
numbered -1, -2, ..., so that neither kind's numbers change as the other grows. `planned` has them reversed at its end.
Fits and strategies see none of this: they get `Observations`, and give back a `Batch`.
"""

import hashlib
from dataclasses import dataclass, field

import numpy as np

from tmsk_dist.checks import Floats, Ints, Mask
from tmsk_dist.designs.design import Design
from tmsk_dist.designs.sampling import random_points
from tmsk_dist.inputs.space import Space
from tmsk_dist.observations.batch import VALIDATION_STREAM, Batch, Pending, State
from tmsk_dist.observations.observations import Observations
from tmsk_dist.observations.points import Role
from tmsk_dist.observations.runs import Runs, run_identity

SHARING = 4  # points for each stream: enough for differences within one, and it leaves many streams to average over
# With common random numbers, held-out point k starts at this replication plus k strides, so its streams are fresh.
FRESH_REPLICATION, FRESH_STRIDE = 1 << 28, 1 << 10
COST_DIGITS = 6  # of a sum of costs, so that rounding does not decide whether a budget is spent
RESTART_KEY = 0x9E3779B97F4A7C15  # odd, so that no two of its multiples are alike in 64 bits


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
    confirming: list[int] = field(default_factory=list)  # the held-out points that were chosen, and not drawn
    state: State = field(default_factory=dict)  # of the strategy
    pending: Pending | None = None
    restarts: int = 0  # designs that came before this one, whose random numbers it must not repeat
    # With several fidelities: how many of them each design point lies below the last, and the cost of a run at each.
    depth: Ints | None = None
    costs: Floats | None = None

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

    def add_scattered(self, x: Floats, depth: Ints | int = 0) -> Ints:
        # In the memory order that a store gives back, since the order changes the rounding of every fit.
        self.scattered = np.ascontiguousarray(np.vstack([self.scattered, x]))
        return self._add_points(len(x), on_grid=False, depth=depth)

    def draw_held_out(self, count: int, seed: int) -> Ints:
        """Its first validation points, with no run yet."""
        self.held_out = random_points(self.space, [seed, VALIDATION_STREAM], 0, count)
        self.planned = np.r_[self.planned[: len(self.on_grid)], np.zeros(count, np.int64)]
        return self.held_out_points

    def depth_of(self, points: Ints) -> Ints:
        """A held-out point is at the last fidelity."""
        return (
            np.zeros(len(points), np.int8) if self.depth is None else self.depth[np.maximum(points, 0)] * (points >= 0)
        )

    def cost_of(self, points: Ints) -> Floats:
        """Of one run at each."""
        return np.ones(len(points)) if self.costs is None else self.costs[self.depth_of(points)]

    def spent(self) -> float:
        return round(float(self.cost_of(self.runs["point"][self.runs.counted()]).sum()), COST_DIGITS)

    def planned_cost(self) -> float:
        return round(float(self.planned[(numbers := self._numbers())] @ self.cost_of(numbers)), COST_DIGITS)

    def is_pending(self, points: Ints) -> Mask:
        pending = self.pending or Pending(0, 0, 0, False)
        return np.where(points < 0, pending.has_held_out, pending.has(points))

    def place(self, points: Ints) -> Ints:
        """The numbers that `Observations` has for these points."""
        return np.where(points < 0, len(self.on_grid) - 1 - points, points)

    def observations(self) -> Observations:
        """All of its runs."""
        return self._observed(np.zeros(len(self.planned), bool))[0]

    def awaited(self) -> tuple[Observations, Ints]:
        """Without the pending runs, so that no plan depends on how many of those are done; and their counts."""
        return self._observed(self.is_pending(self._numbers()))

    def add(self, batch: Batch) -> None:
        training, held_out = batch.training_points, batch.held_out_points
        self.grid, self.scattered, self.held_out = batch.grid, batch.scattered, batch.held_out
        self.on_grid, self.planned = batch.on_grid[training], batch.planned[np.r_[training, held_out[::-1]]]
        self.depth = None if self.depth is None else batch.depth[training]
        self.confirming = self.held_out_points[batch.role[held_out] == Role.CONFIRMATION].tolist()

    def first_replication(self, points: Ints) -> Ints:
        """Under common random numbers it varies by point, since a few streams shared by all would bias the surface."""
        if self.sharing is None:
            return np.zeros(len(points), np.int64)
        fresh = FRESH_REPLICATION + FRESH_STRIDE * ((-1 - points) % (FRESH_REPLICATION // FRESH_STRIDE))
        return np.where(points < 0, fresh, points // self.sharing if self.sharing else 0)

    def unit_scattered(self) -> Floats:
        unit = self.space.to_unit(self.scattered)
        return np.clip(unit, 0.0, 1.0, out=unit)

    def unmade(self, retry_failed: bool = False) -> tuple[Ints, Ints]:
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
        if not is_grid.any():
            count, d = (x := self._off_grid(points, row)).shape
            return d * np.arange(count + 1), np.tile(np.arange(d, dtype=np.int32), count), x.ravel()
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
        x[is_grid] = self.grid.points(row[is_grid])
        x[~is_grid] = self._off_grid(points[~is_grid], row[~is_grid])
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
        is_finite = self.space.is_discrete.all()
        slots = np.flatnonzero(~is_grid)
        for slot, point, x in zip(slots, points[slots], self._off_grid(points[slots], row[slots]), strict=True):
            # Integer inputs can round two points to one place; their runs must still be independent.
            # So must those at a confirming point, which may be one of the design.
            salt = str(point).encode() if is_finite or point in self.confirming else b""
            digest = hashlib.blake2b(x.astype("<f8").tobytes() + salt, digest_size=8).digest()
            keys[slot] = int.from_bytes(digest, "little")
        return keys

    def _numbers(self) -> Ints:
        return np.r_[np.arange(len(self.on_grid)), self.held_out_points]

    def _observed(self, is_hidden: Mask) -> tuple[Observations, Ints]:
        runs, numbers = self.runs, self._numbers()
        rows = np.flatnonzero(runs.current() & ~(is_hidden[self.place(runs["point"])] & (runs["replication"] >= 0)))
        rows = rows[np.lexsort((runs["replication"][rows], self.place(runs["point"][rows])))]  # whatever came first
        has_failed, planned = runs["outcome"][rows] != 0, self.planned[numbers]
        role = np.where(np.isin(numbers, self.confirming), Role.CONFIRMATION, numbers < 0).astype(np.int8)
        on_grid = np.r_[self.on_grid, np.zeros(len(self.held_out), bool)]
        observations = Observations(
            self.space, role, on_grid, self.grid, self.scattered, self.held_out, runs.outputs,
            self.place(runs["point"][rows]), np.where(has_failed[:, None], np.nan, runs["value"][rows]), has_failed,
            {name: runs.curve(name)[rows] for name in runs.axes}, spent=planned * ~is_hidden,
            was_asked=runs["replication"][rows] >= 0,
            stream=None if self.sharing is None else np.maximum(runs["replication"][rows], -1),
            depth=None if self.depth is None else self.depth_of(numbers),
            gradients={name: gradients[rows] for name, gradients in runs.gradients.items()},
        )  # fmt: skip
        return observations, planned * is_hidden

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

    def _add_points(self, count: int, on_grid: bool, depth: Ints | int = 0) -> Ints:
        old = len(self.on_grid)
        if self.depth is not None or np.any(depth):
            self.depth = np.r_[self.depth_of(np.arange(old)), np.broadcast_to(depth, count)].astype(np.int8)
        self.on_grid = np.concatenate([self.on_grid, np.full(count, on_grid)])
        self.planned = np.concatenate([self.planned[:old], np.zeros(count, np.int64), self.planned[old:]])
        return np.arange(old, old + count)
