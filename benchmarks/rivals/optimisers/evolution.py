"""CMA-ES, from pycma."""

import contextlib
import itertools

import numpy as np

from benchmarks.problems.search import Answer, SearchProblem
from benchmarks.rivals.optimisers.runs import BudgetSpentError, Runs

# Its authors advise a first step of about a quarter of the box, and a larger population under noise.
FIRST_STEP = 0.25
NOISY_POPULATION_FACTOR = 3
# From here on the budget is too small to learn a full covariance, and they advise a diagonal one.
MANY_INPUTS = 100


def cma_es(problem: SearchProblem, seed: int, common_scenarios: bool = False, first_step: float = FIRST_STEP) -> Answer:
    """Without noise, it restarts with twice the population. With `common_scenarios`, a generation shares one."""
    import cma

    runs, rng, widths = Runs(problem, seed), problem.generator(seed), problem.upper - problem.lower
    options = {"bounds": [0, 1], "verbose": -9, "seed": np.nan, "randn": lambda *shape: rng.standard_normal(shape)}
    options["CMA_diagonal"] = problem.dimension >= MANY_INPUTS
    if not problem.noisy:
        runs.cost(problem.centre)
    start, factor = np.full(problem.dimension, 0.5), NOISY_POPULATION_FACTOR if problem.noisy else 1
    generations = itertools.count()
    with contextlib.suppress(BudgetSpentError):
        while runs.left:
            strategy = cma.CMAEvolutionStrategy(start, first_step, options | {"popsize_factor": factor})
            while problem.noisy or not strategy.stop():
                units, scenario = strategy.ask(), next(generations) if common_scenarios else None
                if not problem.noisy and runs.left <= len(units):
                    # The mean is often better than any sample.
                    runs.cost(problem.lower + widths * strategy.result.xfavorite)
                strategy.tell(units, [runs.cost(problem.lower + widths * unit, scenario) for unit in units])
            start, factor = rng.random(problem.dimension), 2 * factor
    return runs.answer(problem.lower + widths * strategy.result.xfavorite)
