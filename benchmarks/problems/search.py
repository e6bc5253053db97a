"""A simulator to optimise, the points that it allows, and the true mean by which an answer is scored."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from benchmarks.harness.trials import Array, Problem
from benchmarks.problems.prediction import mean_and_its_variance

# Allows for rounding at a bound or a limit.
TOLERANCE = 1e-7
MOST_PROJECTIONS = 200


class Limit(NamedTuple):
    """The constraint `weights @ x <= most`."""

    weights: tuple[float, ...]
    most: float

    def __str__(self) -> str:
        terms = [
            f"{'+' if weight > 0 else '-'} {'' if abs(weight) == 1 else f'{abs(weight):g} * '}x{number}"
            for number, weight in sorted(enumerate(self.weights, 1), key=lambda term: term[1] < 0)
            if weight
        ]
        return f"{' '.join(terms).removeprefix('+ ')} <= {self.most:g}"


class Answer(NamedTuple):
    x: Array
    # What the optimiser says of the mean at x, and its standard error.
    reported_mean: float = math.nan
    reported_error: float = math.nan
    # Without the simulator's time.
    own_seconds: float = math.nan


@dataclass(frozen=True, eq=False, kw_only=True)
class SearchProblem(Problem):
    """The same state of the generator must give `simulate` the same scenario at every point."""

    # The output in each of many scenarios, which are the same at every point; without noise, the one value.
    outcomes: Callable[[Array], ArrayLike]
    goal: str = "min"
    noisy: bool = True
    integer_inputs: tuple[int, ...] = ()
    limits: tuple[Limit, ...] = ()
    # The best true mean, where it is known without a search.
    optimum: float | None = None
    # The true mean at the centre, where a table must not need the simulator to show its rows.
    at_centre: float | None = None
    # The SimOpt problem whose starting point and random points SimOpt's solvers use.
    library_name: str | None = None

    @property
    def budget(self) -> int:
        return self.budgets[0]

    @property
    def sign(self) -> int:
        """The factor that turns the output into a cost."""
        return {"min": 1, "max": -1}[self.goal]

    @property
    def integer(self) -> Array:
        return np.isin(np.arange(self.dimension), self.integer_inputs)

    @property
    def constraints(self) -> list[str]:
        """The limits, over inputs called x1, x2 and so on."""
        return [str(limit) for limit in self.limits]

    @property
    def centre(self) -> Array:
        return self.repaired((self.lower + self.upper) / 2)

    @property
    def centre_value(self) -> float:
        return self.true_mean(self.centre) if self.at_centre is None else self.at_centre

    def repaired(self, x: ArrayLike) -> Array:
        """An allowed point near x, for optimisers that know only of a box."""
        x = np.clip(x, self.lower, self.upper)
        for _ in range(MOST_PROJECTIONS):
            broken = [limit for limit in self.limits if np.dot(limit.weights, x) > limit.most + TOLERANCE / 10]
            if not broken:
                break
            weights, most = np.array(broken[0].weights), broken[0].most
            x = np.clip(x - weights * (weights @ x - most) / (weights @ weights), self.lower, self.upper)
        if self.integer_inputs:
            # Inputs that a projection left all but equal must round the same way.
            x = np.where(self.integer, np.round(np.round(x, 4)), x)
        return x

    def allows(self, x: Array) -> bool:
        return bool(
            np.shape(x) == self.lower.shape
            and np.all((self.lower - TOLERANCE <= x) & (x <= self.upper + TOLERANCE))
            and np.all(np.abs(x - np.round(x))[self.integer] <= TOLERANCE)
            and all(np.dot(limit.weights, x) <= limit.most + TOLERANCE for limit in self.limits)
        )

    def true_mean(self, x: ArrayLike) -> float:
        return truth(self, tuple(x))[0]

    def true_error(self, x: ArrayLike) -> float:
        """The standard error of `true_mean`. Most of it is common to nearby points, and cancels in a gap."""
        return truth(self, tuple(x))[1]

    def gap(self, value: ArrayLike, best_known: float) -> Array:
        """0 at the best true mean known, and 1 at the centre's."""
        return np.abs(np.asarray(value) - best_known) / abs(self.centre_value - best_known)


@lru_cache(maxsize=4096)
def truth(problem: SearchProblem, x: tuple[float, ...]) -> tuple[float, float]:
    mean, variance = mean_and_its_variance(np.atleast_1d(problem.outcomes(np.array(x, dtype=float))))
    return float(mean), float(np.sqrt(variance))
