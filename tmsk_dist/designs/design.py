"""A design: any set of grid points that contains its points' ancestors."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from tmsk_dist.checks import Floats, Ints, Mask, require_memory
from tmsk_dist.designs import nodes, tree
from tmsk_dist.errors import InputError
from tmsk_dist.inputs.space import Space
from tmsk_dist.public import public

Point = tuple[tuple[int, int], ...]  # the (input, node) pairs that are off centre, in rising order of input


@public
class Design:
    """Grid points in a space, centre first and every point after its ancestors.

    `sparse_grid` and `Design.from_points` make these. A point takes three integers, whatever the number of inputs. No
    node lies on a bound, though an integer input may round to one.

    Attributes
    ----------
    space : Space
        The inputs. `len(design)` counts the points.

    Examples
    --------
    >>> tmsk.sparse_grid(space, level=2)
    Design(5 points, 2 inputs, dyadic nodes)
    """

    def __init__(self, space: Space, parent: Ints, last_input: Ints, last_node: Ints, placement: str) -> None:
        self.space = space
        self.placement = nodes.check_placement(placement)
        self.parent = np.ascontiguousarray(parent, dtype=np.int32)
        self.last_input = np.ascontiguousarray(last_input, dtype=np.int32)
        self.last_node = np.ascontiguousarray(last_node, dtype=np.int32)

    @classmethod
    def centre(cls, space: Space, placement: str = "dyadic") -> "Design":
        return cls(space, np.array([-1]), np.array([-1]), np.array([1]), placement)

    @classmethod
    def from_points(cls, space: Space, x: Any, nodes: str = "dyadic") -> "Design":
        """The design with exactly these rows.

        Parameters
        ----------
        space : Space
            It must have no integer input, and no distribution with gaps.
        x : array_like
            Grid points in the user's units, of shape (points, inputs), each listed after its ancestors.
        nodes : {"dyadic", "wide"}
            The nodes of level 2 lie at 25% and 75% of each range, or with "wide" at 5% and 95%.

        Returns
        -------
        Design
            The points in the order given.

        Raises
        ------
        InputError
            If a point is off the grid, is repeated, or comes before one of its ancestors.

        Examples
        --------
        >>> len(tmsk.Design.from_points(space, [[1, 1], [0.5, 1], [0.25, 1]]))
        3
        """
        if space.is_rounded.any():
            raise InputError("Rounding hides an integer input's nodes; use sparse_grid(), and other points as extra=.")
        design = cls.centre(space, nodes)
        points = design.as_grid_points(space.checked_unit(space.rows(x)), depth=20)
        if missing := [row for row in range(len(points)) if points[row] is None]:
            raise InputError(f"Point {missing[0]} is not on the {nodes} grid; pass it to fit() in extra=.")
        listed = [point for point in points if point is not None]
        design = design.with_points(listed)
        misplaced = np.flatnonzero(design.find(listed) != np.arange(len(listed)))
        if len(misplaced) or not listed:
            raise InputError(
                f"Point {misplaced[0] if listed else 0} is repeated or comes before one of its ancestors; "
                "list the centre first, then coarser points before finer ones."
            )
        return design

    def __len__(self) -> int:
        return len(self.parent)

    def __repr__(self) -> str:
        return f"Design({len(self):,} points, {len(self.space):,} inputs, {self.placement} nodes)"

    def __reduce__(self) -> tuple[Any, ...]:  # indexes are rebuilt, not sent
        return Design, (self.space, self.parent, self.last_input, self.last_node, self.placement)

    def points(self, rows: Any = slice(None)) -> Floats:
        """The points in the user's units.

        These rows are dense, so with many inputs ask for a slice at a time.

        Parameters
        ----------
        rows : int, slice or array_like, optional
            By default all of them.

        Returns
        -------
        numpy.ndarray
            Of shape (points, inputs), or (inputs,) for a single row.

        Raises
        ------
        InputError
            If the rows would not fit in memory.

        Examples
        --------
        >>> design.points(slice(3)).tolist()
        [[1.0, 1.0], [0.5, 1.0], [1.5, 1.0]]
        """
        if isinstance(rows, int | np.integer):
            return self.points([rows])[0]
        chosen = np.arange(*rows.indices(len(self))) if isinstance(rows, slice) else np.arange(len(self))[rows]
        d = len(self.space)
        require_memory(8.0 * len(chosen) * d, f"{len(chosen):,} dense rows", "ask for a slice at a time")
        pairs = self.pairs(chosen)
        x = np.tile(self.space.from_unit(np.full(d, 0.5)), (len(chosen), 1))
        x[np.repeat(np.arange(len(chosen)), np.diff(pairs.start)), pairs.input] = self.values(pairs)
        return x

    def unit_points(self, rows: Ints) -> Floats:
        pairs = self.pairs(rows)
        unit = np.full((len(rows), len(self.space)), 0.5)
        owner = np.repeat(np.arange(len(rows)), np.diff(pairs.start))
        unit[owner, pairs.input] = nodes.position(pairs.node, self.placement)
        return unit

    def pairs(self, rows: Ints) -> tree.Pairs:
        return tree.Pairs(*tree.list_pairs(self.parent, self.last_input, self.last_node, rows.astype(np.int64)))

    def values(self, pairs: tree.Pairs) -> Floats:
        """Each pair's coordinate in the user's units."""
        return self.space.from_unit(nodes.position(pairs.node, self.placement), pairs.input)

    def listed(self, rows: Ints) -> list[Point]:
        pairs = self.pairs(rows)
        flat = list(zip(pairs.input.tolist(), pairs.node.tolist(), strict=True))
        return [tuple(flat[a:b]) for a, b in zip(pairs.start[:-1], pairs.start[1:], strict=True)]

    @cached_property
    def children(self) -> tree.Children:
        return tree.index_children(self.parent, self.last_input, self.last_node)

    @cached_property
    def axis_point(self) -> Ints:
        """For each point, the point that shares its last pair and is otherwise the centre."""
        return tree.axis_points(self.children, self.last_input, self.last_node)

    @cached_property
    def keys(self) -> Ints:
        """A hash of each point that is the same in every design."""
        return tree.hash_paths(self.parent, self.last_input, self.last_node)

    @cached_property
    def lattice(self) -> Ints:
        """A label that the points of one level vector share."""
        return tree.hash_paths(self.parent, self.last_input, nodes.level(self.last_node))

    @cached_property
    def depth(self) -> int:
        return int(nodes.level(self.last_node.max()))

    def find(self, points: Sequence[Point]) -> Ints:
        """The row of each point, or -1."""
        flat = np.array([pair for point in points for pair in point], dtype=np.int32).reshape(-1, 2)
        start = np.cumsum([0, *map(len, points)])
        return tree.find(self.children, tree.Pairs(start, flat[:, 0].copy(), flat[:, 1].copy()))

    def locate(self, unit: Floats) -> Ints:
        """The row at each point of the unit cube, or -1."""
        points = self.as_grid_points(unit, self.depth)
        on_grid = [row for row, point in enumerate(points) if point is not None]
        rows = np.full(len(unit), -1)
        rows[on_grid] = self.find([point for point in points if point is not None])
        return rows

    def as_grid_points(self, unit: Floats, depth: int) -> list[Point | None]:
        points: list[Point | None] = []
        for row in unit:
            inputs = np.flatnonzero(abs(row - 0.5) > 1e-12)
            node = nodes.nearest(row[inputs], self.placement, depth)
            on_grid = (abs(nodes.position(node, self.placement) - row[inputs]) <= 1e-12).all()
            points.append(tuple(zip(inputs.tolist(), node.tolist(), strict=True)) if on_grid else None)
        return points

    def with_points(self, points: Iterable[Point]) -> "Design":
        """This design, then those of `points` and of their ancestors that it lacks."""
        wanted = [_checked(point, len(self.space)) for point in points]
        known: dict[Point, int] = {}
        frontier = set(wanted)
        while frontier:  # look up a whole generation of ancestors at a time
            generation = list(frontier)
            known.update(zip(generation, self.find(generation).tolist(), strict=True))
            absent = [point for point in generation if known[point] < 0]
            frontier = {ancestor for point in absent for ancestor in (*coarser(point), point[:-1])} - known.keys()
        added: list[tuple[int, int, int]] = []

        def add(point: Point) -> int:
            if known[point] < 0:
                for ancestor in coarser(point):
                    add(ancestor)
                added.append((add(point[:-1]), *point[-1]))
                known[point] = len(self) + len(added) - 1
            return known[point]

        for point in wanted:
            add(point)
        return self._extended(*np.array(added, dtype=np.int32).reshape(-1, 3).T)

    def union(self, other: "Design") -> "Design":
        """This design, then the points of `other` that it lacks."""
        if other.space != self.space or other.placement != self.placement:
            raise InputError(f"A union needs designs with the same space and nodes; got {self!r} and {other!r}.")
        if len(self) == 1:
            return other
        row = tree.find(self.children, other.pairs(np.arange(len(other))))
        new = row < 0
        row[new] = len(self) + np.arange(new.sum())
        return self._extended(row[other.parent[new]], other.last_input[new], other.last_node[new])

    def subset(self, keep: Mask) -> "Design":
        """The marked points, which must include their ancestors."""
        parent = (np.cumsum(keep) - 1)[self.parent[keep]]
        parent[0] = -1
        return Design(self.space, parent, self.last_input[keep], self.last_node[keep], self.placement)

    def aligned(self, unit: Floats) -> Floats:
        """Points of the cube, with each discrete input's values moved onto the nodes that round to them."""
        if not self.discrete_knots:
            return unit
        unit = unit.copy()
        for j, (whole, position) in self.discrete_knots.items():
            unit[:, j] = np.interp(unit[:, j], whole, position)
        return unit

    @cached_property
    def discrete_knots(self) -> Mapping[int, tuple[Floats, Floats]]:
        space, knots = self.space, {}
        on_axis = np.flatnonzero(self.parent == 0)
        for j in np.flatnonzero(space.is_rounded):
            used = np.sort(np.append(self.last_node[on_axis[self.last_input[on_axis] == j]], 1))
            position = nodes.position(used, self.placement)
            value, coarsest = np.unique(space.from_unit(position, np.full(len(used), j)), return_index=True)
            whole = space.to_unit(value, np.full(len(value), j))
            knots[int(j)] = np.r_[0.0, whole, 1.0], np.r_[0.0, position[coarsest], 1.0]
        return knots

    def _extended(self, parent: Ints, last_input: Ints, last_node: Ints) -> "Design":
        columns = np.r_[self.parent, parent], np.r_[self.last_input, last_input], np.r_[self.last_node, last_node]
        return Design(self.space, *columns, self.placement)


def _checked(point: Point, d: int) -> Point:
    previous = -1
    for j, node in point:
        if not (previous < j < d and 1 < node < 1 << nodes.DEEPEST_LEVEL):
            raise InputError(
                f"A point is (input, node) pairs, with inputs rising from 0 to at most {d - 1} and nodes from 2 "
                f"to 2^{nodes.DEEPEST_LEVEL} - 1; got {point}."
            )
        previous = j
    return point


def coarser(point: Point) -> list[Point]:
    """The points that are one level coarser than `point` in one input."""
    return [
        (*point[:k], *(((j, node // 2),) if node > 3 else ()), *point[k + 1 :]) for k, (j, node) in enumerate(point)
    ]
