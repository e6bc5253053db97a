"""An optimal basis of a linear program, kept to value other right-hand sides without the solver."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

# A hundred times stricter than the solver, so that doubtful points go to it.
FEASIBILITY_TOLERANCE = 1e-9


class OptimalBasis:
    """Reduced costs ignore the right-hand side, so a basis stays optimal for as long as it is feasible.

    The rows are written as A w - t = x, where the bounds on the slack t do not depend on x.
    """

    def __init__(self, highs: Any, x: np.ndarray) -> None:
        """`highs` is a `highspy.Highs`, whose stubs are incomplete, and has just solved at `x`."""
        model, solution = highs.getLp(), highs.getSolution()
        self.x = x
        self.statuses = highs.getBasis()
        self.objective = highs.getObjectiveValue()

        variables = highs.getBasicVariables()[1]  # row r is given as -1 - r
        basic = np.where(variables >= 0, variables, model.num_col_ - 1 - variables)
        entries = model.a_matrix_
        matrix = sparse.csc_array(
            (entries.value_, entries.index_, entries.start_), shape=(model.num_row_, model.num_col_)
        )
        with_slacks = sparse.hstack([matrix, -sparse.eye_array(len(x), format="csc")], format="csc")
        self.factors = splu(with_slacks[:, basic], relax=1)
        self.costs = np.concatenate([model.col_cost_, np.zeros(len(x))])[basic]

        values = np.concatenate([solution.col_value, solution.row_value])[basic]
        lower = np.concatenate([model.col_lower_, model.row_lower_])[basic]
        upper = np.concatenate([model.col_upper_, model.row_upper_])[basic]
        self.least_step = np.minimum(lower - values, 0) - FEASIBILITY_TOLERANCE
        self.greatest_step = np.maximum(upper - values, 0) + FEASIBILITY_TOLERANCE

    def optimum(self, x: np.ndarray) -> float | None:
        """The optimal value at `x`, or None where that takes another basis."""
        step = self.factors.solve(x - self.x)
        if (step >= self.least_step).all() and (step <= self.greatest_step).all():
            return self.objective + float((self.costs * step).sum())
        return None
