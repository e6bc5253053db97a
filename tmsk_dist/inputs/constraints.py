"""Constraints among a space's inputs, in the user's units."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from tmsk_dist.checks import Floats, Mask, listed
from tmsk_dist.errors import InputError
from tmsk_dist.inputs.inequalities import ROUNDING, Inequality, NotLinearError, read_comparison, read_inequalities
from tmsk_dist.inputs.kinds import are_numbers, into_intervals
from tmsk_dist.inputs.nonlinear import Curved, Nonlinear, projected, read_curved

if TYPE_CHECKING:
    from tmsk_dist.inputs.space import Space

# Shares of a constraint's largest term. Points are made `MARGIN` inside, so that it holds however it is summed.
MARGIN, STRICT = 1e-12, 1e-6
TIGHTENINGS = (1e-5, 1e-4, 0.0)  # of a limit, after each try: the solver's tolerance may put a point on a strict one
SOLVER_NODES = 20_000  # of branch and bound: a limit that does not depend on the machine
TRIED, ENOUGH = 4096, 32  # random points in a search for the nonlinear region; with fewer inside, some are projected
PROJECTED, PROJECTION_WORK = (8, 512), 2e5  # how many; and the most of them times the square of the inputs


class Constraints:
    """`matrix @ x[inputs]` is at most `limits`, or equal to them. Each row's largest term is about 1.

    Any others are in `nonlinear`.
    """

    nonlinear: Nonlinear | None = None
    # By column, for an input with numeric choices or gaps: the first and last value of each stretch that it can take.
    intervals: Mapping[int, Floats] = {}

    def __init__(self, texts: Sequence[str], space: "Space") -> None:
        places = {name: j for j, name in enumerate(space.names)}
        rows, curved = _read(texts, places)
        named = [(text, [space.names[j] for j in row.terms]) for text, row in rows]
        named += [(row.text, row.names) for row in curved]
        self.texts, self.inputs = tuple(texts), np.unique([places[name] for _, names in named for name in names])
        for text, names in named:
            if labelled := [name for name in names if not are_numbers(space.choices.get(name, ()))]:
                raise InputError(
                    f"The constraint {text!r:.200} is on {labelled[0]!r}, which is categorical (its choices have no "
                    "order); leave it out, or make its choices numbers."
                )
        self.lower, self.upper = space.lower[self.inputs], space.upper[self.inputs]
        self.is_whole: Mask = space.integer[self.inputs]
        self._is_discrete: Mask = space.is_discrete[self.inputs]
        if curved:
            columns = {space.names[j]: k for k, j in enumerate(self.inputs.tolist())}
            self.nonlinear = Nonlinear(curved, columns, self._is_discrete, self.upper - self.lower)
        matrix = np.array([[row.terms.get(j, 0.0) for j in self.inputs.tolist()] for _, row in rows])
        stretches = enumerate(map(space.stretches, self.inputs.tolist()))
        self.intervals = {column: ends for column, ends in stretches if ends is not None}
        with np.errstate(all="ignore"):
            size = np.maximum((abs(matrix) * np.maximum(abs(self.lower), abs(self.upper))).max(axis=1), 1e-300)
            self.matrix: Floats = matrix / size[:, None]
            # No sum gets beyond its number of terms, so a limit further out means the same there.
            most = len(self.inputs) + 1
            limits = np.clip(np.array([row.limit for _, row in rows]) / size, -most, most)
        for k in np.flatnonzero(~np.isfinite(size) | ~np.isfinite(self.matrix).all(axis=1))[:1]:
            raise InputError(f"The constraint {rows[k][0]!r:.200} overflows within the bounds; rescale it.")
        self.is_equality, is_strict = np.array([row[2:] for _, row in rows]).T
        self._is_exact = self.is_equality | ~(matrix.astype(bool) & ~self._is_discrete).any(axis=1)
        # Among millions of whole values, the usual margin of a strict limit would cover several.
        least_step = np.where(self.matrix.astype(bool) & self.is_whole, abs(self.matrix), np.inf).min(axis=1)
        self.limits = limits - np.clip(least_step / 10, 2 * ROUNDING, STRICT) * is_strict * self._is_exact
        self.inner_limits = self.limits + np.where(self._is_exact, ROUNDING, -MARGIN) * ~self.is_equality

    def hold(self, x: Floats) -> Mask:
        """Whether they are met at each row, which has all inputs."""
        return self.hold_for(x[:, self.inputs])

    def hold_for(self, values: Floats) -> Mask:
        """Whether they are met at each row, which has only the constrained inputs."""
        return self._linear_hold(values) & (self.nonlinear is None or self.nonlinear.hold(values))

    def _linear_hold(self, values: Floats) -> Mask:
        excess = values @ self.matrix.T - self.limits
        allowed = np.where(self._is_exact, ROUNDING, -MARGIN / 2)
        excess[:, self.is_equality] = abs(excess[:, self.is_equality])
        return (excess <= allowed).all(axis=1)

    @cached_property
    def interior(self) -> Floats:
        """Values of the constrained inputs, as far inside as can be."""
        deepest = self.deepest(self.lower, self.upper)
        if deepest is None:
            doubt = "" if self.nonlinear is None else ", as far as a search can tell"
            raise InputError(
                f"No point within the bounds meets the constraints {listed(self.texts)}{doubt}; loosen one, or widen "
                "the bounds. Write a sum that must be exact with ==."
            )
        return deepest

    @cached_property
    def starts(self) -> Floats:
        """Allowed values in every part of a nonlinear region that a search finds, since a walk may keep to one."""
        return np.vstack([self.interior, self._found(self.lower, self.upper)])

    def deepest(self, lower: Floats, upper: Floats) -> Floats | None:
        """The linear constraints' centre, or the most central point found that meets the others too, or None."""
        centre = self._chebyshev_centre(lower, upper)
        if centre is None or self.hold_for(centre[None])[0]:
            return centre
        if not len(found := self._found(lower, upper)):
            return None
        return found[np.argmin((((found - found.mean(axis=0)) / (upper - lower + 1e-300)) ** 2).sum(axis=1))]

    def projected(self, values: Floats, lower: Floats, upper: Floats, moving: Mask) -> Floats:
        """Near each row and about within all constraints, by changing the `moving` inputs, whole or not."""
        if (nonlinear := self.nonlinear) is None:
            return values

        def linearised(x: Floats) -> tuple[Floats, Floats]:
            (excess, slopes), planes = nonlinear.linearised(x), np.tile(self.matrix, (len(x), 1, 1))
            return np.hstack([x @ self.matrix.T - self.limits, excess]), np.hstack([planes, slopes])

        low, high = (np.where(moving, bound, values) for bound in (lower, upper))
        return projected(linearised, np.r_[self.is_equality, nonlinear.is_equality], values, low, high)

    def _found(self, lower: Floats, upper: Floats) -> Floats:
        """Allowed points, from random ones. Half of those are even in the logarithm, where the bounds allow it."""
        shares, is_positive = np.random.default_rng(0).random((TRIED, len(lower))), lower > 0
        x = lower + shares * (upper - lower)
        first, last = np.log(lower[is_positive]), np.log(upper[is_positive])
        x[::2, is_positive] = np.exp(first + shares[::2, is_positive] * (last - first))
        x = self._possible(x, lower, upper)
        if (holds := self.hold_for(x)).sum() >= ENOUGH:
            return x[holds]
        near = x[: int(np.clip(PROJECTION_WORK / len(lower) ** 2, *PROJECTED))]
        for moving in (lower < upper, ~self._is_discrete):  # the second makes up for the rounding
            near = self._possible(self.projected(near, lower, upper, moving), lower, upper)
        return np.vstack([x[holds], near[self.hold_for(near)]])

    def _possible(self, x: Floats, lower: Floats, upper: Floats) -> Floats:
        x = np.clip(np.where(self.is_whole, np.rint(x), x), lower, upper)
        for column, intervals in self.intervals.items():
            x[..., column] = into_intervals(x[..., column], intervals)
        return x

    def _chebyshev_centre(self, lower: Floats, upper: Floats) -> Floats | None:
        """That of the largest ball within the linear constraints, with each range as 1."""
        from scipy import sparse

        width, count = upper - lower, len(lower)
        is_stepped = self.is_whole.copy()
        is_stepped[[column for column, ends in self.intervals.items() if (ends[:, 0] == ends[:, 1]).all()]] = True
        faces = sparse.eye_array(count, format="csr")[np.flatnonzero((width > 0) & ~is_stepped)]
        ones, rows = np.ones(faces.shape[0]), self.matrix * width
        depth = np.r_[np.linalg.norm(rows * ~is_stepped, axis=1) * ~self.is_equality, ones, ones]
        rows = sparse.hstack([sparse.vstack([sparse.csr_array(rows), faces, -faces]), sparse.csr_array(depth[:, None])])
        room = np.r_[self.inner_limits - self.matrix @ lower, ones, 0 * ones]
        return self._solve(np.r_[np.zeros(count), -1.0], rows, room, lower, upper)

    def lowest(self, gradient: Floats, lower: Floats, upper: Floats, near: Floats) -> Floats | None:
        """Where a plane with this gradient is lowest, within these bounds and the constraints, as they are `near`."""
        cost = gradient * (upper - lower)
        rows, room = self.matrix * (upper - lower), self.inner_limits - self.matrix @ lower
        if self.nonlinear is not None:
            (excess,), (slopes,) = self.nonlinear.linearised(near[None])
            size = abs(slopes * (self.upper - self.lower)).max(axis=1) + 1e-300
            rows = np.vstack([rows, slopes * (upper - lower) / size[:, None]])
            room = np.r_[room, np.clip(slopes @ (near - lower) - excess, None, len(near) * size) / size]
        vertex = self._solve(cost / (abs(cost).max() or 1.0), rows, room, lower, upper)
        return None if vertex is None else self.projected(vertex[None], lower, upper, ~self._is_discrete)[0]

    def _solve(self, cost: Floats, rows: Any, room: Floats, lower: Floats, upper: Floats) -> Floats | None:
        """The columns are shares of each range, and perhaps one more."""
        from scipy import optimize, sparse

        more, rows = len(cost) - len(lower), sparse.csr_array(rows)
        is_equality = np.r_[self.is_equality, np.zeros(len(room) - len(self.limits), bool)]
        steps = np.r_[np.where(self.is_whole, np.maximum(upper - lower, 1.0), 1.0), np.ones(more)]
        size = np.maximum(abs(rows).max(axis=1).toarray().ravel(), STRICT)  # the solver's tolerance is absolute
        rows = sparse.diags_array(1 / size) @ rows @ sparse.diags_array(1 / steps)
        least, most, indicators = np.where(is_equality, room / size, -np.inf), room / size, 0
        if self.intervals:
            if (picking := self._picking(lower, upper, len(cost))) is None:
                return None
            indicators = picking.shape[1] - len(cost)
            limits = np.tile([[1.0, 0.0, -np.inf], [1.0, np.inf, 0.0]], len(self.intervals))
            rows = sparse.vstack([sparse.hstack([rows, sparse.csr_array((len(room), indicators))]), picking])
            least, most = np.r_[least, limits[0]], np.r_[most, limits[1]]
        for tightening in TIGHTENINGS:
            solution = optimize.milp(
                np.r_[cost / steps, np.zeros(indicators)],
                constraints=optimize.LinearConstraint(rows, least, most),
                integrality=np.r_[self.is_whole, np.zeros(more), np.ones(indicators)],
                bounds=optimize.Bounds(0.0, np.r_[steps * np.r_[upper > lower, np.ones(more)], np.ones(indicators)]),
                options={"node_limit": SOLVER_NODES},
            ).x
            if solution is None:
                break
            x = self._possible(lower + (solution[: len(cost)] / steps)[: len(lower)] * (upper - lower), lower, upper)
            if self._linear_hold(x[None])[0]:
                return x
            broken = np.flatnonzero((self.matrix @ x > self.inner_limits) & self._is_exact & ~self.is_equality)
            if not len(broken):
                break
            most[broken] -= tightening
        return None

    def _picking(self, lower: Floats, upper: Floats, columns: int) -> Any:
        """Rows with a 0/1 column for each interval within the bounds, after the others; None if an input has none.

        Each input has three: the sum of its indicators, and its share of the range less the chosen start, and end.
        """
        from scipy import sparse

        blocks = []
        for column, intervals in self.intervals.items():
            low, high = lower[column], upper[column]
            if not len(within := intervals[(intervals[:, 1] >= low) & (intervals[:, 0] <= high)]):
                return None
            blocks.append(np.vstack([np.ones(len(within)), (low - within.T.clip(low, high)) / ((high - low) or 1.0)]))
        shares = sparse.kron(sparse.eye_array(columns, format="csr")[list(self.intervals)], [[0.0], [1.0], [1.0]])
        return sparse.hstack([shares, sparse.block_diag([sparse.coo_array(block) for block in blocks])])


def _read(texts: Sequence[str], places: Mapping[str, int]) -> tuple[list[tuple[str, Inequality]], list[Curved]]:
    """There is always a linear row, if only one that holds everywhere."""
    rows: list[tuple[str, Inequality]] = []
    curved: list[Curved] = []
    for text in texts:
        try:
            rows += [(text, row) for row in read_inequalities(text, places, "input")]
        except NotLinearError:
            curved += read_curved(text, read_comparison(text, places, "input"))
    return rows or [("", Inequality({}, 1.0, False, False))], curved
