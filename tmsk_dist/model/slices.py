"""A grid of points over one or two named inputs, with the others held."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tmsk_dist.checks import Floats, require_memory, whole_number
from tmsk_dist.errors import InputError
from tmsk_dist.inputs.held import held_values, input_places
from tmsk_dist.inputs.kinds import are_numbers
from tmsk_dist.inputs.labels import distinct_names
from tmsk_dist.inputs.space import Space
from tmsk_dist.terms import spelt

TAKEN_NAMES = ("output", "prediction", "mse", "success", "allowed")


class Slice:
    def __init__(self, space: Space, names: Sequence[str], at: Mapping[str, Any], size: int, what: str) -> None:
        self.names, self.inputs = list(names), input_places(space, names, what)
        if len(self.names) not in (1, 2):
            raise InputError(f"{what} takes one or two inputs' names; got {len(self.names)}.")
        if len({*names, *at}) < len(names) + len(at):
            raise InputError(f"{what} must name each input once; got slice = {self.names}, at = {dict(at)}.")
        self.dims = distinct_names(self.names, TAKEN_NAMES, "input")
        held = held_values(space, at, spelt("at", f"{what}.at"))
        self.base = np.where(np.isnan(held), middle(space), held)
        self._space = space
        size = whole_number(size, "size", 2)
        steps = [float(len(space.choices[name]) if name in space.choices else size) for name in self.names]
        require_memory(100.0 * math.prod(steps), f"A slice of size {size:,}", "lower size")
        self.axes = [space.ticks(j, size) for j in self.inputs]
        self.shape = tuple(map(len, self.axes))
        self.count = int(np.prod(self.shape))

    def coordinates(self) -> dict[str, Any]:
        """An input with choices has those. Under constraints, `allowed` marks the points that meet them."""
        space, steps = self._space, np.indices(self.shape).reshape(len(self.shape), -1)
        coordinates: dict[str, Any] = {}
        for dim, name, axis in zip(self.dims, self.names, self.axes, strict=True):
            labels = space.choices.get(name)
            coordinates[dim] = axis if labels is None else np.array(labels, None if are_numbers(labels) else object)
        if (constraints := space.constraints) is not None:
            x = np.tile(self.base[constraints.inputs], (self.count, 1))
            for j, axis, step in zip(self.inputs, self.axes, steps, strict=True):
                x[:, constraints.inputs == j] = axis[step, None]
            coordinates["allowed"] = self.dims, constraints.hold_for(x).reshape(self.shape)
        return coordinates

    def rows(self, block: slice) -> Floats:
        x = np.tile(self.base, (block.stop - block.start, 1))
        steps = np.unravel_index(np.arange(block.start, block.stop), self.shape)
        for j, axis, step in zip(self.inputs, self.axes, steps, strict=True):
            x[:, j] = axis[step]
        return x


def middle(space: Space) -> Floats:
    """The centre of the box, or of the region that the constraints leave where that is outside."""
    unit = np.full(len(space), 0.5)
    for j, cdf in space.cdfs.items():
        if space.is_discrete[j]:  # its median, since the centre of its range may be far out in a tail
            unit[j] = np.interp(0.5, cdf[:, 1], cdf[:, 0])
    point = space.from_unit(unit)
    if space.constraints is not None and not space.constraints.hold(point[None])[0]:
        point[space.constraints.inputs] = space.constraints.interior
    return point
