"""The problems of the accuracy benchmark. Budgets count simulator runs."""

import numpy as np

from benchmarks.accuracy import formulas, held_back, third_party
from benchmarks.accuracy.problem import Problem, from_formula, from_simulator, lazily
from benchmarks.accuracy.simulators import activity_network
from benchmarks.accuracy.simulators.simopt_library import LongestPath
from tmsk_dist.simulators.functions import Griewank, NoisyFunction, Schwefel
from tmsk_dist.simulators.production_line import ProductionLine

__all__ = ["HELD_BACK", "PROBLEMS", "SUITES", "Problem"]

NOISY_BUDGETS = {20: (1000, 5000), 50: (2500, 10_000), 100: (2500, 10_000)}
NOISE_LEVELS = {"low": 0.1, "high": 10.0}
# Leaves a standard error under 2% of the surface's standard deviation.
PRODUCTION_LINE_REPLICATIONS = 400


def noisy_function(kind: type[NoisyFunction], half_width: float, dimension: int, noise: str) -> Problem:
    function, upper = kind(NOISE_LEVELS[noise]), np.full(dimension, half_width)
    name = f"{kind.__name__.lower()}_{dimension}_{noise}"
    return Problem(name, -upper, upper, function, NOISY_BUDGETS[dimension], function.mean)


def production_line(stations: int) -> Problem:
    line, bounds = ProductionLine(arrival_rate=0.5), [(0, 2)] * stations
    return from_simulator(
        f"production_line_{stations}", line, bounds, NOISY_BUDGETS[stations], replications=PRODUCTION_LINE_REPLICATIONS
    )


FORMULAS = [
    from_formula("borehole", formulas.borehole, list(formulas.BOREHOLE_BOUNDS.values()), (100, 400)),
    from_formula("wing_weight", formulas.wing_weight, list(formulas.WING_BOUNDS.values()), (100, 400)),
    from_formula("sobol_g", formulas.sobol_g, [(0, 1)] * 8, (100, 400)),
    from_formula("decaying_50", formulas.decaying_weights, [(0, 1)] * 50, (600, 3000), 0.02),
    from_formula("few_active_1000", formulas.few_active, [(0, 1)] * 1000, (1500, 4000), 0.05),
    from_formula("ten_active_1000", formulas.ten_active, [(0, 1)] * 1000, (500,), 0.05),
    *[
        noisy_function(kind, half_width, dimension, noise)
        for kind, half_width in [(Schwefel, 1.0), (Griewank, 4.0)]
        for dimension in (20, 100)
        for noise in NOISE_LEVELS
    ],
    production_line(20),
    production_line(50),
    Problem(
        name="simopt_san",
        lower=np.full(13, 0.5),
        upper=np.full(13, 5.0),
        simulate=lazily(LongestPath),
        budgets=(650, 3250),
        test_runs=activity_network.longest_paths,
        requires="simopt",
    ),
]

PROBLEMS = {problem.name: problem for problem in [*third_party.DEVELOPMENT, *FORMULAS]}
HELD_BACK = {problem.name: problem for problem in [*third_party.HELD_BACK, *held_back.FORMULAS]}
# Each suite's problems, those held back included.
SUITES = {
    "simulators": [*third_party.DEVELOPMENT, *third_party.HELD_BACK],
    "formulas": [*FORMULAS, *held_back.FORMULAS],
}
