"""Search each problem's true mean itself, without noise or budget, where its optimum is not known."""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from benchmarks.optimisation.problem import Problem
from benchmarks.optimisation.rivals.evolution import cma_es
from benchmarks.optimisation.trials import RESULTS, Answer, chosen_problems, parser_for, run

# The problems with more inputs are smooth and convex, with positive inputs and no constraints.
MOST_INPUTS_FOR_EVOLUTION = 10
EVALUATIONS_PER_INPUT = 120


def reference(problem: Problem, seed: int) -> Answer:
    if problem.dimension <= MOST_INPUTS_FOR_EVOLUTION:
        budget = EVALUATIONS_PER_INPUT * problem.dimension
        return cma_es(replace(problem, simulate=lambda x, _: problem.true_mean(x), noisy=False, budget=budget), seed)
    start = time.process_time()
    found = minimize(
        lambda logs: problem.sign * problem.true_mean(np.exp(logs)),
        np.log(problem.lower * problem.upper) / 2,
        method="L-BFGS-B",
        bounds=np.log([problem.lower, problem.upper]).T,
        options={"ftol": 1e-5},
    )
    return Answer(problem.repaired(np.exp(found.x)), own_seconds=time.process_time() - start)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = parser_for(__doc__, RESULTS / "reference.csv")
    parser.set_defaults(seeds=[0])
    options = parser.parse_args(arguments)
    problems = [problem for problem in chosen_problems(options) if problem.optimum is None]
    trials = [(problem, "reference", seed) for seed in options.seeds for problem in problems]
    run(trials, {"reference": reference}, options.output)


if __name__ == "__main__":
    main()
