"""A rival's only way to the simulator."""

import time

import numpy as np
from numpy.typing import ArrayLike

from benchmarks.problems.search import Answer, SearchProblem


class BudgetSpentError(Exception):
    pass


class Runs:
    """Repairs each point, counts the runs and times the rival. Without noise, a point that was run before is free."""

    def __init__(self, problem: SearchProblem, seed: int) -> None:
        self.problem, self.seed, self.left = problem, seed, problem.budget
        self.exact_costs: dict[bytes, float] = {}
        self.started, self.simulator_seconds = time.process_time(), 0.0

    def cost(self, x: ArrayLike, scenario: int | None = None) -> float:
        """The output, signed so that less is better, in the numbered scenario or else in a new one."""
        x = self.problem.repaired(x)
        if (key := x.tobytes()) in self.exact_costs:
            return self.exact_costs[key]
        if not self.left:
            raise BudgetSpentError
        self.left -= 1
        start, stream = time.process_time(), (0, self.left) if scenario is None else (1, scenario)
        cost = self.problem.sign * self.problem.simulate(x, self.problem.generator(self.seed, *stream))
        self.simulator_seconds += time.process_time() - start
        if not self.problem.noisy:
            self.exact_costs[key] = cost
        return cost

    def answer(self, recommended: ArrayLike) -> Answer:
        """The recommended point; without noise, the best that was run."""
        if self.exact_costs:
            recommended = np.frombuffer(min(self.exact_costs, key=self.exact_costs.__getitem__))
        seconds = time.process_time() - self.started - self.simulator_seconds
        return Answer(self.problem.repaired(recommended), own_seconds=seconds)
