"""Hit-and-run in one compiled loop, for uniform, continuous inputs within linear inequalities.

Its steps are those of `walk_within`: along one input, or along a face in two.
"""

import numpy as np
from numpy.typing import NDArray

from tmsk_dist.checks import Floats, Mask
from tmsk_dist.compiled import compiled
from tmsk_dist.inputs.space import Space

Singles = NDArray[np.float32]
TILE = 64  # rows that walk together, so that their room stays in the cache


def is_polytope(space: Space) -> bool:
    constraints = space.constraints
    if constraints is None or constraints.nonlinear is not None or constraints.is_equality.any():
        return False
    is_plain = ~(space.is_shaped | space.log | space.is_rounded)
    return space.correlation is None and bool(is_plain[constraints.inputs].all())


def walk_in_polytope(space: Space, unit: Floats, free: Mask, steps: int, rng: np.random.Generator) -> Floats:
    """Each row walks from where it is, which must be allowed."""
    constraints = space.constraints
    assert constraints is not None
    is_moved, faces = free[constraints.inputs], constraints.matrix * (constraints.upper - constraints.lower)
    moved, slack = constraints.inputs[is_moved], constraints.inner_limits - constraints.matrix @ constraints.lower
    room = np.hstack([slack - unit[:, constraints.inputs] @ faces.T, 1 - unit[:, moved], unit[:, moved]])
    directions = _directions(faces[:, is_moved], steps, rng)
    used = directions @ faces[:, is_moved].T
    used[abs(used) < 1e-12 * (abs(directions) @ abs(faces[:, is_moved].T))] = 0.0
    # In single precision, since twice as many rows then take a step at once. A tile is contiguous.
    rates, rows = np.hstack([used, directions, -directions]).astype(np.float32), np.arange(-len(unit) // TILE * -TILE)
    tiles = np.maximum(room[rows % len(unit)], 0.0).reshape(-1, TILE, room.shape[1]).transpose(0, 2, 1)
    lengths = rng.random((len(tiles), steps, TILE), np.float32)
    _take_steps(np.ascontiguousarray(tiles, np.float32), rates, lengths)
    walked, moves = unit.copy(), lengths.transpose(0, 2, 1).reshape(-1, steps)[: len(unit)] @ directions
    walked[:, moved] = np.clip(unit[:, moved] + moves, 0.0, 1.0)
    return np.where(space.allows(walked)[:, None], walked, unit)  # rounding may have left a row just outside


def _directions(faces: Floats, steps: int, rng: np.random.Generator) -> Floats:
    """A row for each step."""
    every, (count, d) = np.arange(steps), faces.shape
    first, face = rng.integers(d, size=steps), faces[rng.integers(count, size=steps)]
    second = np.argmax(rng.random((steps, d)) * (face != 0) * (np.arange(d) != first[:, None]), axis=1)
    is_along = (rng.random(steps) < 0.5) & (second != first) & (face[every, first] != 0) & (face[every, second] != 0)
    directions = np.zeros((steps, d))
    directions[every, second] = -face[every, first] * is_along
    directions[every, first] = np.where(is_along, face[every, second], 1.0)
    return directions / abs(directions).max(axis=1, keepdims=True)


@compiled
def _take_steps(rooms: Singles, rates: Singles, lengths: Singles) -> None:
    """A tile's room is over the faces and the rows. `lengths` come as shares of each chord, and are left as steps."""
    chord, last = np.empty((2, TILE), np.float32), np.empty(TILE, np.float32)  # back and ahead; and the last step
    zero, one, size = np.float32(0), np.float32(1), rooms.shape[2]
    for tile in range(len(rooms)):
        for r in range(size):
            last[r] = zero
        for step in range(len(rates)):
            for r in range(size):
                chord[0, r] = chord[1, r] = np.inf
            for face in range(rates.shape[1]):  # the last step's use of the room is taken off in the same pass
                before, rate = rates[step - 1, face], rates[step, face]
                scale, side = one / abs(rate), np.uint64(rate > 0)
                for r in range(size):
                    left = rooms[tile, face, r] - last[r] * before
                    rooms[tile, face, r] = left = left if left > zero else zero
                    reach, nearest = left * scale, chord[side, r]
                    chord[side, r] = reach if reach < nearest else nearest
            for r in range(size):
                last[r] = lengths[tile, step, r] = lengths[tile, step, r] * (chord[0, r] + chord[1, r]) - chord[0, r]
