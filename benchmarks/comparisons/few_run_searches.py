"""The point that each optimiser reaches with 5 to 20 runs for each input. Gaps are as in `optimisation`."""

from functools import partial

from benchmarks.comparisons import optimisation
from benchmarks.harness.trials import PRODUCT, Benchmark, Method
from benchmarks.problems.to_optimise import WITH_FEW_RUNS
from benchmarks.rivals.optimisers import botorch_loops, optuna_samplers

CLOSE_FACTOR = 1.25

METHODS = {
    PRODUCT: optimisation.METHODS[PRODUCT],
    optimisation.REFERENCE: Method(
        optimisation.reference,
        "cma",
        lambda case: case.problem.optimum is None and not (case.problem.noisy or case.seed),
    ),
    "optuna_gp": optimisation.rival(optuna_samplers.gaussian_process, "optuna"),
    "botorch": optimisation.rival(botorch_loops.log_expected_improvement, "botorch"),
}
BENCHMARK = Benchmark(
    WITH_FEW_RUNS, METHODS, partial(optimisation.tables, factor=CLOSE_FACTOR), optimisation.score, seeds=(10,)
)
