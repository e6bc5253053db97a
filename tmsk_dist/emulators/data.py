"""The observations of one output, on the grid and off it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tmsk_dist.checks import Floats, Ints, Mask
from tmsk_dist.designs import nodes
from tmsk_dist.designs.design import Design
from tmsk_dist.designs.sampling import first_equal
from tmsk_dist.designs.tree import sum_over_pairs
from tmsk_dist.inputs.space import Space

MOST_CHECKED = 5000  # left-out errors: enough to know an RMSE to a few per cent
FEWEST_SPREAD = 3  # values, for their spread to say anything of the surface's


@dataclass(frozen=True)
class Data:
    """`y` and `noise` have the design's points first, then the scattered ones. NaN in `y` is no observation."""

    design: Design
    scattered: Floats  # (m, inputs), on the unit cube
    y: Floats
    noise: Floats
    groups: Ints | None = None  # of the scattered points, where near neighbours must be left out together
    slopes: Floats | None = None  # (points, inputs): the gradient of y on the unit cube, with NaN for no observation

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

    def checked_rows(self) -> Ints:
        """The scattered points at which surfaces are cross-validated."""
        return np.sort(np.random.default_rng(0).permutation(len(self.scattered))[:MOST_CHECKED])

    def without(self, scattered: Mask) -> "Data":
        return self.subset(np.r_[np.ones(self.grid_size, bool), ~scattered])

    def spread(self, about: float | None = None) -> float:
        """A positive size for the outputs that scales with them, even when they are all the same."""
        y = self.y[self.observed]
        if not len(y):
            return 1.0
        spread = float(np.sqrt(np.mean((y - (np.median(y) if about is None else about)) ** 2)))
        if len(y) < FEWEST_SPREAD and about is None:
            return max(spread, float(abs(y).max())) or 1.0
        return spread or 1e-15 * float(abs(y[0])) or 1e-30

    def unit_points(self, rows: Ints) -> Floats:
        """Where the chosen points were simulated, so after any rounding of discrete inputs."""
        space, on_grid = self.design.space, rows < self.grid_size
        unit = np.empty((len(rows), len(space)))
        unit[on_grid] = self.design.unit_points(rows[on_grid])
        if space.is_rounded.any():
            unit[on_grid] = space.to_unit(space.from_unit(unit[on_grid]))
        unit[~on_grid] = self.scattered[rows[~on_grid] - self.grid_size]
        return unit

    def coordinates(self, rows: Ints, inputs: Ints, dtype: type = np.float64) -> Floats:
        """`unit_points` in the chosen inputs, without ever holding all rows of all inputs."""
        blocks = np.array_split(rows, 1 + len(rows) * len(self.space) // (1 << 22))
        return np.vstack([self.unit_points(block)[:, inputs].astype(dtype, order="C") for block in blocks])

    def sum_over_inputs(self, term: Callable[[Ints, Floats], Floats]) -> Floats:
        """For each grid point, the sum of term(input, offset from the centre), which must be 0 for no offset."""
        design, space = self.design, self.design.space
        unit, inputs = nodes.position(design.last_node, design.placement), np.maximum(design.last_input, 0)
        if not space.is_rounded.any():
            return sum_over_pairs(design.parent, np.arange(len(design)), term(inputs, unit - 0.5))
        every = np.arange(len(space))  # rounding moves even the centre
        at_centre = term(every, space.to_unit(space.from_unit(np.full(len(space), 0.5))) - 0.5)
        changes = term(inputs, space.to_unit(space.from_unit(unit, inputs), inputs) - 0.5) - at_centre[inputs]
        return at_centre.sum() + sum_over_pairs(design.parent, np.arange(len(design)), changes)

    def subset(self, keep: Mask) -> "Data":
        """The marked points, which must include the ancestors of those on the grid."""
        if keep.all():
            return self
        on_grid = keep[: self.grid_size]
        design = self.design if on_grid.all() else self.design.subset(on_grid)
        rows = keep[self.grid_size :]
        groups = None if self.groups is None else self.groups[rows]
        slopes = None if self.slopes is None else self.slopes[keep]
        return Data(design, self.scattered[rows], self.y[keep], self.noise[keep], groups, slopes)

    def folds(self, count: int, seed: int) -> Ints:
        """Each scattered point's fold. A group is never split."""
        group = np.arange(len(self.scattered)) if self.groups is None else np.unique_inverse(self.groups)[1]
        return np.random.default_rng(seed).permutation(group.max(initial=-1) + 1)[group] % count

    @property
    def separate_points(self) -> int:
        """The observed points, with each group counted once."""
        return int(self.observed.sum()) - (0 if self.groups is None else len(self.groups) - len(np.unique(self.groups)))

    def pooled(self) -> "Data":
        """The same information with each place listed once, and no scattered point that lacks a value."""
        n = self.grid_size
        data = self.subset(self.observed | (np.arange(len(self.y)) < n))
        if not len(data.scattered):
            return data
        place = np.full(len(data.scattered), -1)
        # Few points have a node in their first input, and only those need be looked up.
        aligned, design = data.design.aligned(data.scattered), data.design
        nearest = nodes.position(nodes.nearest(aligned[:, 0], design.placement, design.depth), design.placement)
        likely = np.flatnonzero(abs(aligned[:, 0] - nearest) <= 1e-12)
        place[likely] = design.locate(aligned[likely])
        place = np.where(place < 0, n + first_equal(np.round(data.scattered, 12)), place)
        place = np.concatenate([np.arange(n), place])
        keep = place == np.arange(len(place))
        if keep.all():
            return data
        y, noise = data.y.copy(), data.noise.copy()
        rows = np.flatnonzero(np.isin(place, place[~keep]) & data.observed)
        targets, first, group = np.unique(place[rows], return_index=True, return_inverse=True)
        least, base = np.full(len(targets), np.inf), data.y[rows[first]]
        np.minimum.at(least, group, data.noise[rows])
        # Exact values outweigh noisy ones; exact values that disagree are averaged.
        weight = np.divide(least[group], data.noise[rows], out=np.ones(len(rows)), where=data.noise[rows] > 0)
        total = np.bincount(group, weight)
        y[targets] = base + np.bincount(group, weight * (data.y[rows] - base[group])) / total
        noise[targets] = least / total
        return replace(data, y=y, noise=noise).subset(keep)
