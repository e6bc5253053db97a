"""SimOpt's solvers, with their default settings and common random numbers, and without gradients."""

from typing import Any

import numpy as np

from benchmarks.problems.search import Answer, SearchProblem
from benchmarks.problems.simulators import built
from benchmarks.problems.simulators.simopt_library import Objective
from benchmarks.rivals.optimisers.runs import BudgetSpentError, Runs

# Replications would be wasted without noise. ASTRO-DF cannot go without, but `Runs` does not charge for them.
WITHOUT_NOISE = {
    "ASTRODF": {"lambda_min": 3},
    "NELDMD": {"r": 1},
    "RNDSRCH": {"sample_size": 1},
    "SPSA": {"n_reps": 1},
    "STRONG": {"n0": 1, "n_r": 1},
}
# SPSA sets its gains from the budget. The others only stop at it, so they can be given room for free repeats.
PLANS_BY_BUDGET = {"SPSA"}
LEAST_FREE_REPEATS = 20
SOLVER_STREAMS = 3


class SolverView:
    """A problem as SimOpt's solvers see one. A point's nth replication meets the nth scenario."""

    gradient_available = False
    n_stochastic_constraints = 0

    def __init__(self, runs: Runs, budget: int) -> None:
        problem = runs.problem
        self.runs, self.dim, self.minmax = runs, problem.dimension, (-problem.sign,)
        self.lower_bounds, self.upper_bounds = tuple(problem.lower.tolist()), tuple(problem.upper.tolist())
        self.library = built(Objective, problem.library_name).problem if problem.library_name else None
        start = self.library.factors["initial_solution"] if self.library else problem.centre.tolist()
        self.factors = {"budget": budget, "initial_solution": tuple(start)}

    def vector_to_factor_dict(self, vector: tuple) -> dict:
        return {}

    def get_random_solution(self, rng: Any) -> tuple:
        if self.library:
            return tuple(np.clip(self.library.get_random_solution(rng), self.lower_bounds, self.upper_bounds).tolist())
        return tuple(map(rng.uniform, self.lower_bounds, self.upper_bounds))

    def simulate(self, solution: Any, num_macroreps: int = 1) -> None:
        from simopt.problem import Objective, RepResult

        x = np.array(solution.x, dtype=float)
        for _ in range(num_macroreps):
            output = self.runs.problem.sign * self.runs.cost(x, scenario=solution.n_reps)
            solution.add_replicate_result(RepResult([Objective(output)]))

    def simulate_up_to(self, solutions: list, n_reps: int) -> None:
        for solution in solutions:
            self.simulate(solution, n_reps - solution.n_reps)


def solve(name: str, problem: SearchProblem, seed: int) -> Answer:
    from mrg32k3a.mrg32k3a import MRG32k3a
    from simopt.directory import solver_directory

    solver = solver_directory[name](fixed_factors={} if problem.noisy else WITHOUT_NOISE[name])
    solver.attach_rngs([MRG32k3a(s_ss_sss_index=[seed, index, 0]) for index in range(SOLVER_STREAMS)])
    repeats = 1 if problem.noisy or name in PLANS_BY_BUDGET else max(LEAST_FREE_REPEATS, problem.dimension)
    runs = Runs(problem, seed)
    try:
        return runs.answer(solver.run(SolverView(runs, repeats * problem.budget)).solution.iloc[-1])
    except BudgetSpentError:
        return runs.answer(solver.recommended_solns[-1].x)
