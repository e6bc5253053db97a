"""Points in the user's units, each with a role."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from tmsk_dist.checks import Floats, Ints, Mask
from tmsk_dist.designs.design import Design
from tmsk_dist.inputs.space import Space


class Role(IntEnum):
    TRAINING = 0  # emulators are fitted to it
    VALIDATION = 1  # held out, and drawn from the inputs' distribution
    CONFIRMATION = 2  # held out, and chosen: it checks an answer, and is no fair sample


@dataclass
class Points:
    """A point is known by its place in `role` and `on_grid`. Each kind of point has its coordinates in that order."""

    space: Space
    role: Ints
    on_grid: Mask
    grid: Design | None  # with a few numbers for each point, however many inputs there are
    scattered: Floats  # the training points off the grid
    held_out: Floats

    def __len__(self) -> int:
        return len(self.role)

    @property
    def training_points(self) -> Ints:
        return np.flatnonzero(self.role == Role.TRAINING)

    @property
    def grid_points(self) -> Ints:
        return np.flatnonzero(self.on_grid)

    @property
    def scattered_points(self) -> Ints:
        return np.flatnonzero((self.role == Role.TRAINING) & ~self.on_grid)

    @property
    def held_out_points(self) -> Ints:
        return np.flatnonzero(self.role != Role.TRAINING)

    @property
    def validation_points(self) -> Ints:
        return np.flatnonzero(self.role == Role.VALIDATION)

    def x(self, points: Ints) -> Floats:
        x, on_grid, is_held_out = np.empty((len(points), len(self.space))), self.on_grid[points], self.role[points] > 0
        if self.grid is not None:
            x[on_grid] = self.grid.points(np.searchsorted(self.grid_points, points[on_grid]))
        is_scattered = ~on_grid & ~is_held_out
        x[is_scattered] = self.scattered[np.searchsorted(self.scattered_points, points[is_scattered])]
        x[is_held_out] = self.held_out[np.searchsorted(self.held_out_points, points[is_held_out])]
        return x

    def unit_scattered(self) -> Floats:
        unit = self.space.to_unit(self.scattered)
        return np.clip(unit, 0.0, 1.0, out=unit)
