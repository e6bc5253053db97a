"""Linear constraints among a space's inputs, in the user's units."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from tmsk_dist.checks import Floats, Mask, listed
from tmsk_dist.errors import InputError
from tmsk_dist.inputs.inequalities import read_inequalities
from tmsk_dist.inputs.kinds import are_numbers, into_intervals

if TYPE_CHECKING:
    from tmsk_dist.inputs.space import Space

# Shares of a constraint's largest term. Points are made `MARGIN` inside, so that it holds however it is summed.
MARGIN, ROUNDING, STRICT = 1e-12, 1e-10, 1e-6
TIGHTENINGS = (1e-5, 1e-4, 0.0)  # of a limit, after each try: the solver's tolerance may put a point on a strict one
SOLVER_NODES = 20_000  # of branch and bound: a limit that does not depend on the machine


class Constraints:
    """`matrix @ x[inputs]` is at most `limits`, or equal to them. Each row's largest term is about 1."""

    # By column, for an input with numeric choices or gaps: the first and last value of each stretch that it can take.
    intervals: Mapping[int, Floats] = {}

    def __init__(self, texts: Sequence[str], space: "Space") -> None:
        places = {name: j for j, name in enumerate(space.names)}
        rows = [(text, row) for text in texts for row in read_inequalities(text, places, "input")]
        self.texts, self.inputs = tuple(texts), np.unique([j for _, row in rows for j in row.terms])
        for text, row in rows:
            names = (space.names[j] for j in row.terms)
            if labelled := [name for name in names if not are_numbers(space.choices.get(name, ()))]:
                raise InputError(
                    f"The constraint {text!r:.200} is on {labelled[0]!r}, whose choices have no order; "
                    "leave it out, or make its choices numbers."
                )
        self.lower, self.upper = space.lower[self.inputs], space.upper[self.inputs]
        self.is_whole: Mask = space.integer[self.inputs]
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
        self._is_exact = self.is_equality | ~(matrix.astype(bool) & ~space.is_discrete[self.inputs]).any(axis=1)
        # Among millions of whole values, the usual margin of a strict limit would cover several.
        least_step = np.where(self.matrix.astype(bool) & self.is_whole, abs(self.matrix), np.inf).min(axis=1)
        self.limits = limits - np.clip(least_step / 10, 2 * ROUNDING, STRICT) * is_strict * self._is_exact
        self.inner_limits = self.limits + np.where(self._is_exact, ROUNDING, -MARGIN) * ~self.is_equality

    def hold(self, x: Floats) -> Mask:
        """Whether they are met at each row, which has all inputs."""
        return self.hold_for(x[:, self.inputs])

    def hold_for(self, values: Floats) -> Mask:
        """Whether they are met at each row, which has only the constrained inputs."""
        excess = values @ self.matrix.T - self.limits
        allowed = np.where(self._is_exact, ROUNDING, -MARGIN / 2)
        return (np.where(self.is_equality, abs(excess), excess) <= allowed).all(axis=1)

    @cached_property
    def interior(self) -> Floats:
        """Values of the constrained inputs, as far inside as can be."""
        deepest = self.deepest(self.lower, self.upper)
        if deepest is None:
            raise InputError(
                f"No point within the bounds meets the constraints {listed(self.texts)}; loosen one, or widen the "
                "bounds. Write a sum that must be exact with ==."
            )
        return deepest

    def deepest(self, lower: Floats, upper: Floats) -> Floats | None:
        """The Chebyshev centre (of the largest ball that fits), with each range as 1. None if there is no point."""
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

    def lowest(self, gradient: Floats, lower: Floats, upper: Floats) -> Floats | None:
        """Where a plane with this gradient is lowest, within the constraints and these bounds."""
        cost = gradient * (upper - lower)
        rows, room = self.matrix * (upper - lower), self.inner_limits - self.matrix @ lower
        return self._solve(cost / (abs(cost).max() or 1.0), rows, room, lower, upper)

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
            x = np.clip(lower + (solution[: len(cost)] / steps)[: len(lower)] * (upper - lower), lower, upper)
            x = np.where(self.is_whole, np.rint(x), x)
            for column, intervals in self.intervals.items():
                x[column] = into_intervals(x[column], intervals)
            if self.hold_for(x[None])[0]:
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
