"""The optimal value of a linear program as a function of its right-hand side."""

import math
import os

import highspy
import numpy as np

from tmsk_dist.errors import InputError, TmskError
from tmsk_dist.simulators.mps import read_model
from tmsk_dist.simulators.optimal_basis import OptimalBasis
from tmsk_dist.simulators.options import non_negative

OPTIMAL = highspy.HighsModelStatus.kOptimal
DEVEX_PRICING = 1
SOLVES_PER_REVIEW = 15  # odd, so that the median of each row is a value that occurred
NEARBY_ROWS = 8  # points are near each other when they differ in no more rows than this


class NoOptimum(TmskError):
    """The program is infeasible or unbounded at this right-hand side."""


class LinearProgram:
    """x holds one right-hand side for each constraint of an MPS file, in the file's order.

    E, L and G rows keep their sense. A ranged row keeps its width, and x is its upper end.
    Free rows limit nothing, and are not inputs. The gradient of the optimum is the constraints' duals.

    Most points of a sparse grid share the optimal basis of its centre. That basis is kept as an
    anchor, since testing it costs a small part of a call to the solver, even one with no pivot.
    """

    def __init__(self, path: str | os.PathLike[str], noise_variance: float = 0.0, gradient: bool = False) -> None:
        self.gives_gradient = gradient
        self.noise_deviation = math.sqrt(non_negative("noise_variance", noise_variance, 1.0))
        self.highs = read_model(path)
        # Steepest-edge weights cost more to rebuild after a change of basis than they save.
        self.highs.setOptionValue("simplex_dual_edge_weight_strategy", DEVEX_PRICING)
        self.highs.setOptionValue("mip_rel_gap", 0.0)

        model = self.highs.getLp()
        lower, upper = np.array(model.row_lower_), np.array(model.row_upper_)
        right_hand_side = np.where(np.isfinite(upper), upper, lower)
        self.lower_offsets, self.upper_offsets = lower - right_hand_side, upper - right_hand_side
        self.is_linear = self.highs.getHessianNumNz() == 0 and all(
            kind == highspy.HighsVarType.kContinuous for kind in model.integrality_
        )
        if gradient and any(kind != highspy.HighsVarType.kContinuous for kind in model.integrality_):
            raise InputError("A program with integer variables has no duals; remove simulator.gradient.")
        self.loaded = right_hand_side
        self.loaded_optimum: float | None = None
        self.anchor: OptimalBasis | None = None
        self.recently_solved: list[np.ndarray] = []

    def __call__(self, x: np.ndarray, rng: np.random.Generator) -> float | tuple[float, np.ndarray]:
        noise = self.noise_deviation * rng.standard_normal()
        if not self.gives_gradient:
            return self.optimum(x) + noise
        return self._solve(self._checked_copy(x)) + noise, np.array(self.highs.getSolution().row_dual)

    def optimum(self, x: np.ndarray) -> float:
        x = self._checked_copy(x)
        if self.loaded_optimum is not None and np.array_equal(x, self.loaded):
            return self.loaded_optimum
        if self.anchor is not None and (value := self.anchor.optimum(x)) is not None:
            return value
        value = self._solve(x)
        if self.is_linear:
            self._review_anchor(x)
        return value

    def _checked_copy(self, x: np.ndarray) -> np.ndarray:
        x = np.array(x, dtype=np.float64)
        if x.shape != self.loaded.shape:
            raise InputError(
                f"The linear program takes one input for each of its {len(self.loaded)} rows, "
                f"but got {x.size}; give the study {len(self.loaded)} inputs."
            )
        usable = np.abs(x) < 1e20  # HiGHS reads anything larger as infinite
        if not usable.all():
            row = usable.argmin()
            raise InputError(
                f"A right-hand side must be below 1e20 in size, but input {row + 1} is {x[row]}; narrow its bounds."
            )
        return x

    def _solve(self, x: np.ndarray) -> float:
        highs = self.highs
        rows = np.flatnonzero(x != self.loaded)
        lower, upper = x[rows] + self.lower_offsets[rows], x[rows] + self.upper_offsets[rows]
        for change in zip(rows.tolist(), lower.tolist(), upper.tolist(), strict=True):
            highs.changeRowBounds(*change)
        if self.anchor is not None and _near(x, self.anchor.x) and not _near(self.loaded, self.anchor.x):
            highs.setBasis(self.anchor.statuses)
        self.loaded, self.loaded_optimum = x, None
        highs.run()
        if highs.getModelStatus() == highspy.HighsModelStatus.kNotset:
            highs.setOptionValue("threads", 0)  # other code has sized HiGHS's shared pool: accept its size
        if highs.getModelStatus() not in (OPTIMAL, highspy.HighsModelStatus.kInfeasible):
            highs.clearSolver()  # the old basis may be to blame
            highs.run()
        if (status := highs.getModelStatus()) != OPTIMAL:
            raise NoOptimum(
                "The linear program must have an optimum, but at this right-hand side HiGHS reports "
                f"'{highs.modelStatusToString(status).lower()}'; change the inputs' bounds or the model."
            )
        self.loaded_optimum = highs.getObjectiveValue()
        return self.loaded_optimum

    def _review_anchor(self, x: np.ndarray) -> None:
        """Anchor at the point that recent ones surround: a worker may never be sent the centre itself."""
        self.recently_solved.append(x)
        if len(self.recently_solved) < SOLVES_PER_REVIEW:
            return
        recent, self.recently_solved = self.recently_solved, []
        centre = np.median(recent, axis=0)
        if not _near(x, centre) or (self.anchor is not None and np.array_equal(centre, self.anchor.x)):
            return
        try:
            self._solve(centre)
        except NoOptimum:
            return
        if self.highs.getNumNz() and self.highs.getBasis().valid:
            self.anchor = OptimalBasis(self.highs, centre)


def _near(a: np.ndarray, b: np.ndarray) -> bool:
    return bool(np.count_nonzero(a != b) <= NEARBY_ROWS)
