"""A hit-and-run Metropolis walk within the constraints, for regions that random points seldom or never hit."""

from collections.abc import Callable

import numpy as np

from tmsk_dist.checks import Floats, Ints, Mask
from tmsk_dist.inputs.constraints import Constraints
from tmsk_dist.inputs.kinds import into_intervals, label_values
from tmsk_dist.inputs.space import Space

MOST_MULTIPLE = 24  # of a direction, in the search for one that keeps whole values whole
SHRINKINGS = 16  # of a chord, which bring it to about a thousandth
LogDensity = Callable[[Floats, Ints], Floats]


def walk(
    space: Space,
    unit: Floats,
    free: Mask,
    steps: int,
    rng: np.random.Generator,
    log_density: LogDensity | None = None,
    box: tuple[Floats, Floats] | None = None,
) -> Floats:
    """Each row walks from where it is. A step goes anywhere on the chord along a direction in a few inputs.

    Without `log_density`, the walk is uniform in the user's units. A `box`, in those units, narrows the bounds.
    """
    constraints, x = space.constraints, space.from_unit(unit)
    assert constraints is not None
    lower, upper = box or (space.lower, space.upper)
    movable = np.flatnonzero(free & space.is_dependent & (lower < upper))
    matrix = np.zeros((len(constraints.limits), len(space)))
    matrix[:, constraints.inputs] = constraints.matrix
    labels = {j: space.choices.get(space.names[j]) for j in movable.tolist()}
    listed = {j: label_values(choices) for j, choices in labels.items() if choices is not None}
    of_movable, bounded = matrix[:, movable], matrix[~constraints.is_equality]
    room = np.maximum(constraints.inner_limits[~constraints.is_equality] - x @ bounded.T, 0.0)
    for _ in range(steps if len(movable) else 0):
        places, direction = _direction(constraints, of_movable, space.integer[movable], rng)
        if not len(places):
            continue
        inputs = movable[places]
        old, used = x[:, inputs], bounded[:, inputs] @ direction
        used[abs(used) < 1e-12 * (abs(bounded[:, inputs]) @ abs(direction))] = 0.0
        rates = np.r_[used, direction, -direction]
        distances = np.hstack([room, upper[inputs] - old, old - lower[inputs]]) / np.where(rates == 0, 1.0, rates)
        first, last = distances[:, rates < 0].max(axis=1), distances[:, rates > 0].min(axis=1)
        if choices := [k for k, j in enumerate(inputs.tolist()) if j in listed]:
            k = min(choices, key=lambda k: len(listed[int(inputs[k])]))
            length = _to_choice(listed[int(inputs[k])], old[:, k], direction[k], np.array([first, last]), rng)
        elif space.integer[inputs].any():
            first, last = np.ceil(first - 1e-9), np.floor(last + 1e-9)
            length = np.floor(first + rng.random(len(x)) * (last - first + 1))
        else:
            length = first + rng.random(len(x)) * (last - first)
            if constraints.nonlinear is not None:
                length = _shrunk(constraints, x, inputs, direction, np.array([first, length, last]), rng)
        before = log_density(x, inputs) if log_density else 0.0
        new = np.clip(old + length[:, None] * direction, lower[inputs], upper[inputs])
        if choices or not space.intervals.keys().isdisjoint(inputs.tolist()):  # a step may end between their values
            possible = _nearest_possible(space, new, inputs)
            rounding = 1e-12 * (abs(space.lower) + abs(space.upper))[inputs]
            is_between = np.asarray((abs(possible - new) > rounding).any(axis=1))
            new, length = np.where(is_between[:, None], old, possible), np.where(is_between, 0.0, length)
        x[:, inputs] = new
        stays = np.zeros(len(x), bool)
        if log_density:
            stays = log_density(x, inputs) - before < -rng.standard_exponential(len(x))
        if constraints.nonlinear is not None:
            stays |= ~constraints.nonlinear.hold(x[:, constraints.inputs])
        x[np.ix_(stays, inputs)], length[stays] = old[stays], 0.0
        room = np.maximum(room - length[:, None] * used, 0.0)
    walked = unit.copy()
    walked[:, movable] = np.clip(space.to_unit(x[:, movable], movable), 0.0, 1.0)
    return np.where(space.allows(walked)[:, None], walked, unit)  # rounding may have left a row just outside


def _shrunk(
    constraints: Constraints, x: Floats, inputs: Ints, direction: Floats, chord: Floats, rng: np.random.Generator
) -> Floats:
    """Lengths of steps within the nonlinear constraints: one that fails becomes its chord's end (Neal, 2003)."""
    assert constraints.nonlinear is not None
    (first, length, last), left, step = chord, np.arange(len(x)), np.zeros(x.shape[1])
    step[inputs] = direction
    x, step = x[:, constraints.inputs], step[constraints.inputs]
    for _ in range(SHRINKINGS):
        if not len(left := left[~constraints.nonlinear.hold(x[left] + length[left, None] * step)]):
            break
        first[left] = np.where(length[left] < 0, length[left], first[left])
        last[left] = np.where(length[left] < 0, last[left], length[left])
        length[left] = first[left] + rng.random(len(left)) * (last - first)[left]
    return length


def _to_choice(values: Floats, old: Floats, rate: float, chord: Floats, rng: np.random.Generator) -> Floats:
    """The length of a step to any of an input's `values` on the chord, with equal chances."""
    low, high = np.sort(old + rate * chord, axis=0)
    slack = 1e-9 * np.diff(values).min()
    first = np.searchsorted(values, np.minimum(low, old) - slack)
    end = np.searchsorted(values, np.maximum(high, old) + slack, "right")
    return (values[rng.integers(first, end)] - old) / rate


def _nearest_possible(space: Space, x: Floats, inputs: Ints) -> Floats:
    x = np.where(space.integer[inputs], np.rint(x), x)
    for k, j in enumerate(inputs.tolist()):
        if (intervals := space.stretches(j)) is not None:
            x[:, k] = into_intervals(x[:, k], intervals)
    return x


def _direction(
    constraints: Constraints, matrix: Floats, is_whole: Mask, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """Some columns, and a step in them that keeps every equality, and half the time runs along one inequality too."""
    kept = constraints.is_equality.copy()
    kept[rng.integers(len(kept))] |= rng.random() < 0.5
    places, balanced = [int(rng.integers(matrix.shape[1]))], np.zeros(len(kept), bool)
    while len(touched := np.flatnonzero(kept & ~balanced & matrix[:, places].any(axis=1))):
        balanced[touched[0]] = True
        if len(partners := np.setdiff1d(np.flatnonzero(matrix[touched[0]]), places)):
            places.append(int(rng.choice(partners)))
    if not balanced.any():
        return np.array(places), np.ones(1)
    rows = matrix[balanced][:, places]
    direction = np.linalg.svd(rows)[2][-1]
    direction[abs(direction) < 1e-12] = 0.0
    if (whole := is_whole[places] & (direction != 0)).any():
        multiples = np.arange(1, MOST_MULTIPLE + 1)[:, None] * direction / abs(direction[whole]).min()
        multiples[:, whole] = np.rint(multiples[:, whole])
        direction = multiples[np.argmax(abs(multiples @ rows.T).max(axis=1) <= 1e-12 * abs(rows).max())]
    is_level = abs(rows @ direction).max() <= 1e-12 * abs(rows).max() * abs(direction).max()
    return np.array(places)[is_level & (direction != 0)], direction[is_level & (direction != 0)]
