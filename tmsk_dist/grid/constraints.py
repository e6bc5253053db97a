"""Linear constraints among a space's inputs, in the user's units."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from tmsk_dist.checks import Floats, Mask, listed
from tmsk_dist.errors import InputError
from tmsk_dist.grid.inequalities import read_inequalities

if TYPE_CHECKING:
    from tmsk_dist.grid.space import Space

# Shares of a constraint's largest term. Points are made `MARGIN` inside, so that it holds however it is summed.
MARGIN, ROUNDING, STRICT = 1e-12, 1e-10, 1e-6
SOLVER_NODES = 20_000  # of branch and bound: a limit that does not depend on the machine


class Constraints:
    """`matrix @ x[inputs]` is at most `limits`, or equal to them. Each row's largest term is about 1."""

    def __init__(self, texts: Sequence[str], space: "Space") -> None:
        places = {name: j for j, name in enumerate(space.names)}
        rows = [(text, row) for text in texts for row in read_inequalities(text, places, "input")]
        self.texts, self.inputs = tuple(texts), np.unique([j for _, row in rows for j in row.terms])
        for text, row in rows:
            if labelled := [space.names[j] for j in row.terms if space.names[j] in space.choices]:
                raise InputError(
                    f"The constraint {text!r} is on {labelled[0]!r}, whose choices have no order; "
                    "leave it out, or make it a range of whole numbers."
                )
        self.lower, self.upper = space.lower[self.inputs], space.upper[self.inputs]
        self.is_whole: Mask = space.integer[self.inputs]
        matrix = np.array([[row.terms.get(j, 0.0) for j in self.inputs.tolist()] for _, row in rows])
        size = np.maximum((abs(matrix) * np.maximum(abs(self.lower), abs(self.upper))).max(axis=1), 1e-300)
        self.matrix: Floats = matrix / size[:, None]
        self.is_equality, is_strict = np.array([row[2:] for _, row in rows]).T
        self._is_exact = self.is_equality | ~(matrix.astype(bool) & ~space.is_discrete[self.inputs]).any(axis=1)
        self.limits = np.array([row.limit for _, row in rows]) / size - STRICT * is_strict * self._is_exact
        self.inner_limits = self.limits + np.where(self._is_exact, ROUNDING, -MARGIN) * ~self.is_equality

    def hold(self, x: Floats) -> Mask:
        """At each row of whole points."""
        return self.hold_for(x[:, self.inputs])

    def hold_for(self, values: Floats) -> Mask:
        """At each row of the constrained inputs' values."""
        excess = values @ self.matrix.T - self.limits
        allowed = np.where(self._is_exact, ROUNDING, -MARGIN / 2)
        return (np.where(self.is_equality, abs(excess), excess) <= allowed).all(axis=1)

    @cached_property
    def interior(self) -> Floats:
        """Values of the constrained inputs, as far inside as can be."""
        found = self.deepest(self.lower, self.upper)
        if found is None:
            raise InputError(
                f"No point within the bounds meets the constraints {listed(self.texts)}; loosen one, or widen the "
                "bounds. Write a sum that must be exact with ==."
            )
        return found

    def deepest(self, lower: Floats, upper: Floats) -> Floats | None:
        """The centre of the largest ball that fits, with each range as 1. None if there is no point."""
        from scipy import sparse

        width, count = upper - lower, len(lower)
        faces = sparse.eye_array(count, format="csr")[np.flatnonzero((width > 0) & ~self.is_whole)]
        ones, rows = np.ones(faces.shape[0]), self.matrix * width
        depth = np.r_[np.linalg.norm(rows * ~self.is_whole, axis=1) * ~self.is_equality, ones, ones]
        rows = sparse.hstack([sparse.vstack([sparse.csr_array(rows), faces, -faces]), sparse.csr_array(depth[:, None])])
        room = np.r_[self.inner_limits - self.matrix @ lower, ones, 0 * ones]
        return self._solve(np.r_[np.zeros(count), -1.0], rows, room, lower, upper)

    def lowest(self, slope: Floats, lower: Floats, upper: Floats) -> Floats | None:
        """Where a plane with this slope is lowest, within the constraints and these bounds."""
        cost = slope * (upper - lower)
        rows, room = self.matrix * (upper - lower), self.inner_limits - self.matrix @ lower
        return self._solve(cost / (abs(cost).max() or 1.0), rows, room, lower, upper)

    def _solve(self, cost: Floats, rows: Any, room: Floats, lower: Floats, upper: Floats) -> Floats | None:
        """The columns are shares of each range, and perhaps one more."""
        from scipy import optimize, sparse

        more, rows = len(cost) - len(lower), sparse.csr_array(rows)
        is_equality = np.r_[self.is_equality, np.zeros(len(room) - len(self.limits), bool)]
        steps = np.r_[np.where(self.is_whole, np.maximum(upper - lower, 1.0), 1.0), np.ones(more)]
        size = np.maximum(abs(rows).max(axis=1).toarray().ravel(), STRICT)  # the solver's tolerance is absolute
        found = optimize.milp(
            cost / steps,
            constraints=optimize.LinearConstraint(
                sparse.diags_array(1 / size) @ rows @ sparse.diags_array(1 / steps),
                np.where(is_equality, room / size, -np.inf),
                room / size,
            ),
            integrality=np.r_[self.is_whole, np.zeros(more)],
            bounds=optimize.Bounds(0.0, steps * np.r_[upper > lower, np.ones(more)]),
            options={"node_limit": SOLVER_NODES},
        )
        if found.x is None:
            return None
        x = np.clip(lower + (found.x / steps)[: len(lower)] * (upper - lower), lower, upper)
        x = np.where(self.is_whole, np.rint(x), x)
        return x if self.hold_for(x[None])[0] else None
