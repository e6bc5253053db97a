"""The observations of one output, on the grid and off it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tmsk_dist.checks import Floats, Ints, Mask
from tmsk_dist.grid import nodes
from tmsk_dist.grid.design import Design
from tmsk_dist.grid.space import Space
from tmsk_dist.grid.tree import sum_over_pairs


@dataclass(frozen=True)
class Data:
    """`y` and `noise` have the design's points first, then the scattered ones. NaN in `y` is no observation."""

    design: Design
    scattered: Floats  # (m, inputs), on the unit cube
    y: Floats
    noise: Floats

    @classmethod
    def off_grid(cls, space: Space, unit: Floats, y: Floats, noise: Floats) -> "Data":
        """Scattered points alone. Their grid is the centre, unobserved."""
        return cls(Design.centre(space), unit, np.r_[np.nan, y], np.r_[0.0, noise])

    @property
    def space(self) -> Space:
        return self.design.space

    @property
    def grid_size(self) -> int:
        return len(self.design)

    @property
    def observed(self) -> Mask:
        return ~np.isnan(self.y)

    def spread(self, about: float | None = None) -> float:
        """A positive size for the outputs that scales with them, even when they are all the same."""
        y = self.y[self.observed]
        if not len(y):
            return 1.0
        spread = float(np.sqrt(np.mean((y - (np.median(y) if about is None else about)) ** 2)))
        return spread or 1e-15 * float(abs(y[0])) or 1e-30

    def unit_points(self, rows: Ints) -> Floats:
        """Where the chosen points were simulated, so after any rounding of discrete inputs."""
        space, on_grid = self.design.space, rows < self.grid_size
        unit = np.empty((len(rows), len(space)))
        unit[on_grid] = self.design.unit_points(rows[on_grid])
        if space.is_discrete.any():
            unit[on_grid] = space.to_unit(space.from_unit(unit[on_grid]))
        unit[~on_grid] = self.scattered[rows[~on_grid] - self.grid_size]
        return unit

    def sum_over_inputs(self, term: Callable[[Ints, Floats], Floats]) -> Floats:
        """For each grid point, the sum of term(input, offset from the centre), which must be 0 for no offset."""
        design, space = self.design, self.design.space
        unit, inputs = nodes.position(design.last_node, design.placement), np.maximum(design.last_input, 0)
        if not space.is_discrete.any():
            return sum_over_pairs(design.parent, np.arange(len(design)), term(inputs, unit - 0.5))
        every = np.arange(len(space))  # rounding moves even the centre
        at_centre = term(every, space.to_unit(space.from_unit(np.full(len(space), 0.5))) - 0.5)
        changes = term(inputs, space.to_unit(space.from_unit(unit, inputs), inputs) - 0.5) - at_centre[inputs]
        return at_centre.sum() + sum_over_pairs(design.parent, np.arange(len(design)), changes)

    def subset(self, keep: Mask) -> "Data":
        """The marked points, which must include the ancestors of those on the grid."""
        on_grid = keep[: self.grid_size]
        design = self.design if on_grid.all() else self.design.subset(on_grid)
        return Data(design, self.scattered[keep[self.grid_size :]], self.y[keep], self.noise[keep])

    def pooled(self) -> "Data":
        """The same information with each place listed once, and no scattered point that lacks a value."""
        n = self.grid_size
        data = self.subset(self.observed | (np.arange(len(self.y)) < n))
        if not len(data.scattered):
            return data
        place = data.design.locate(data.design.aligned(data.scattered))
        first: dict[bytes, int] = {}
        for row in np.flatnonzero(place < 0):
            place[row] = n + first.setdefault((np.round(data.scattered[row], 12) + 0.0).tobytes(), int(row))
        place = np.concatenate([np.arange(n), place])
        keep = place == np.arange(len(place))
        if keep.all():
            return data
        y, noise = data.y.copy(), data.noise.copy()
        for target in np.unique(place[~keep]):
            rows = np.flatnonzero((place == target) & data.observed)
            least = data.noise[rows].min()
            # Exact values outweigh noisy ones; exact values that disagree are averaged.
            weight = least / data.noise[rows] if least > 0 else (data.noise[rows] == 0).astype(float)
            base = data.y[rows[0]]
            y[target], noise[target] = (
                base + weight @ (data.y[rows] - base) / weight.sum(),
                least / weight.sum(),
            )
        return replace(data, y=y, noise=noise).subset(keep)
