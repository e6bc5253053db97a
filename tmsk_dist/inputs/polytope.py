"""Hit-and-run in one compiled loop, for uniform, continuous inputs within linear inequalities.

Its steps are those of `walk_within`: along one input, or along a face in two.
"""

import numpy as np

from tmsk_dist.checks import Floats, Mask
from tmsk_dist.compiled import compiled
from tmsk_dist.inputs.space import Space

TILE = 128  # rows that walk together, so that their room stays in the cache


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
    lengths, rates = rng.random((steps, len(unit))), np.hstack([used, directions, -directions])
    _take_steps(np.ascontiguousarray(np.maximum(room, 0.0).T), rates, lengths, np.empty(TILE), np.empty(TILE))
    walked = unit.copy()
    walked[:, moved] = np.clip(unit[:, moved] + lengths.T @ directions, 0.0, 1.0)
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
def _take_steps(room: Floats, rates: Floats, lengths: Floats, back: Floats, ahead: Floats) -> None:
    """`room` is over the faces and the rows. `lengths` come as shares of each chord, and are left as steps."""
    for start in range(0, room.shape[1], TILE):
        end = min(start + TILE, room.shape[1])
        for step in range(len(rates)):
            length = lengths[step, start:end]
            for r in range(len(length)):
                back[r] = ahead[r] = np.inf
            for face in range(len(room)):
                if rates[step, face] != 0:
                    left, scale = room[face, start:end], 1 / abs(rates[step, face])
                    nearest = ahead if rates[step, face] > 0 else back
                    for r in range(len(left)):
                        reach = left[r] * scale
                        nearest[r] = reach if reach < nearest[r] else nearest[r]
            for r in range(len(length)):
                length[r] = length[r] * (ahead[r] + back[r]) - back[r]
            for face in range(len(room)):
                left, rate = room[face, start:end], rates[step, face]
                for r in range(len(left)):
                    rest = left[r] - length[r] * rate
                    left[r] = rest if rest > 0 else 0.0
