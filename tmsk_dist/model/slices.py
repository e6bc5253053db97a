"""A grid of points over one or two named inputs, with the others held."""

from collections.abc import Mapping, Sequence

import numpy as np

from tmsk_dist.checks import Floats, as_floats, suggestion, whole_number
from tmsk_dist.errors import InputError
from tmsk_dist.grid.labels import distinct_names
from tmsk_dist.grid.space import Space

TAKEN_NAMES = ("output", "prediction", "mse", "success")


class Slice:
    def __init__(self, space: Space, names: Sequence[str], at: Mapping[str, float], size: int, what: str) -> None:
        self.names, self.inputs = list(names), input_places(space, names, what)
        if len(self.names) not in (1, 2):
            raise InputError(f"{what} takes one or two inputs' names; got {len(self.names)}.")
        if len({*names, *at}) < len(names) + len(at):
            raise InputError(f"{what} must name each input once; got slice = {self.names}, at = {dict(at)}.")
        self.dims = distinct_names(self.names, TAKEN_NAMES, "input")
        held = held_values(space, at, f"{what}.at")
        self.base = np.where(np.isnan(held), space.from_unit(np.full(len(space), 0.5)), held)
        self.axes = [space.ticks(j, whole_number(size, "size", 2)) for j in self.inputs]
        self.shape = tuple(map(len, self.axes))
        self.count = int(np.prod(self.shape))

    def rows(self, block: slice) -> Floats:
        x = np.tile(self.base, (block.stop - block.start, 1))
        steps = np.unravel_index(np.arange(block.start, block.stop), self.shape)
        for j, axis, step in zip(self.inputs, self.axes, steps, strict=True):
            x[:, j] = axis[step]
        return x


def input_places(space: Space, names: Sequence[str], what: str) -> list[int]:
    place = {name: j for j, name in enumerate(space.names)}
    for name in names:
        if not isinstance(name, str) or name not in place:
            raise InputError(f"{what} names the input {name!r}, which there is not; {suggestion(name, space.names)}")
    return [place[name] for name in names]


def held_values(space: Space, values: Mapping[str, float], what: str) -> Floats:
    """A point with these inputs' values, and NaN for the others."""
    if not isinstance(values, Mapping):
        raise InputError(f'{what} must give values by name, as in {{"{space.names[0]}": 0.5}}; got {values!r}.')
    places, given = input_places(space, list(values), what), as_floats(list(values.values()), what)
    if given.ndim != 1:
        raise InputError(f"{what} takes one number for each input; got {dict(values)}.")
    point, held = space.from_unit(np.full(len(space), 0.5)), np.full(len(space), np.nan)
    point[places] = held[places] = given
    if fault := space.first_outside(point[None]):
        raise InputError(f"{what}.{space.names[fault[1]]}: {fault[2]}; correct it.")
    return np.clip(held, space.lower, space.upper)
