"""The optimisers to compare with."""

import math
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec

from benchmarks.optimisation.problem import Problem
from benchmarks.optimisation.rivals import optuna_samplers
from benchmarks.optimisation.rivals.evolution import cma_es
from benchmarks.optimisation.rivals.simopt_solvers import solve
from benchmarks.optimisation.trials import Optimiser


@dataclass(frozen=True)
class Rival:
    optimise: Optimiser
    requires: str
    # It takes too long beyond this budget.
    most_runs: float = math.inf
    # It refuses a noisy problem with fewer runs for each input.
    least_runs_per_input: int = 0
    needs_noise: bool = False
    # It draws no numbers of its own that matter, so without noise one seed stands for all.
    deterministic: bool = False

    @property
    def available(self) -> bool:
        return find_spec(self.requires) is not None

    def runs_on(self, problem: Problem, seed: int) -> bool:
        if problem.budget > self.most_runs:
            return False
        if problem.noisy:
            return problem.budget >= self.least_runs_per_input * (problem.dimension + 1)
        return not self.needs_noise and not (self.deterministic and seed > 0)


RIVALS = {
    "astro_df": Rival(partial(solve, "ASTRODF"), "simopt", deterministic=True),
    "nelder_mead": Rival(partial(solve, "NELDMD"), "simopt", least_runs_per_input=30, deterministic=True),
    "strong": Rival(partial(solve, "STRONG"), "simopt", deterministic=True),
    "spsa": Rival(partial(solve, "SPSA"), "simopt"),
    "random_search": Rival(partial(solve, "RNDSRCH"), "simopt"),
    "cma_es": Rival(cma_es, "cma"),
    "cma_es_common": Rival(partial(cma_es, common_scenarios=True), "cma", needs_noise=True),
    "cma_es_short": Rival(partial(cma_es, common_scenarios=True, first_step=0.1), "cma"),
    "optuna_tpe": Rival(optuna_samplers.tpe, "optuna", most_runs=1000),
    "optuna_gp": Rival(optuna_samplers.gaussian_process, "optuna", most_runs=200),
}
