"""The runs that the rivals are fitted on, simulated once."""

import numpy as np
from filelock import FileLock
from scipy.stats import qmc

from benchmarks.accuracy.problem import CACHE, Array, Problem, save_whole

# Lowering the discrepancy helps a small design, and is slow and of little use for a large one.
MOST_OPTIMISED_RUNS, MOST_OPTIMISED_INPUTS = 500, 20


def hypercube_sample(problem: Problem, budget: int, seed: int = 0) -> tuple[Array, Array]:
    """A Latin hypercube of `budget` points on the unit cube, in random order, and one run's output at each.

    The cache knows a problem by its name: delete its files after changing a simulator or its box.
    """
    path = CACHE / "samples" / f"{problem.name}-{budget}-{seed}.npz"
    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(path.with_suffix(".lock")):
        if not path.exists():
            rng = problem.generator(budget, seed)
            small = budget <= MOST_OPTIMISED_RUNS and problem.dimension <= MOST_OPTIMISED_INPUTS
            design = qmc.LatinHypercube(problem.dimension, optimization="random-cd" if small else None, rng=rng)
            unit = design.random(budget)
            save_whole(path, x=unit, y=np.array([problem.simulate(problem.from_unit(row), rng) for row in unit]))
    with np.load(path) as stored:
        return stored["x"], stored["y"]
