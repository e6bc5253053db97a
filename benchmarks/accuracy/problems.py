"""The problems of the accuracy benchmark. Budgets count simulator runs."""

from functools import partial

import numpy as np

from benchmarks.accuracy import activity_network, formulas
from benchmarks.accuracy.held_back import HELD_BACK
from benchmarks.accuracy.problem import Array, Problem, Simulator, from_formula, with_noise
from tmsk_dist.simulators.functions import Griewank, NoisyFunction, Schwefel
from tmsk_dist.simulators.production_line import ProductionLine

__all__ = ["HELD_BACK", "PROBLEMS", "Problem"]

NOISY_BUDGETS = {20: (1000, 5000), 50: (2500, 10_000), 100: (2500, 10_000)}
NOISE_LEVELS = {"low": 0.1, "high": 10.0}
# Leaves a standard error under 2% of the surface's standard deviation.
PRODUCTION_LINE_REPLICATIONS = 400


def noisy_function(kind: type[NoisyFunction], half_width: float, dimension: int, noise: str) -> Problem:
    function, upper = kind(NOISE_LEVELS[noise]), np.full(dimension, half_width)
    name = f"{kind.__name__.lower()}_{dimension}_{noise}"
    true_mean = partial(with_noise, function.mean, 0.0)
    return Problem(name, -upper, upper, function, NOISY_BUDGETS[dimension], true_mean)


def mean_of_runs(simulate: Simulator, replications: int, x: Array, rng: np.random.Generator) -> float:
    return sum(simulate(x, rng) for _ in range(replications)) / replications


def production_line(stations: int) -> Problem:
    line = ProductionLine(arrival_rate=0.5)
    return Problem(
        name=f"production_line_{stations}",
        lower=np.zeros(stations),
        upper=np.full(stations, 2.0),
        simulate=line,
        budgets=NOISY_BUDGETS[stations],
        true_mean=partial(mean_of_runs, line, PRODUCTION_LINE_REPLICATIONS),
        cache_test_set=True,
    )


PROBLEMS: dict[str, Problem] = {
    problem.name: problem
    for problem in [
        from_formula("borehole", formulas.borehole, list(formulas.BOREHOLE_BOUNDS.values()), (100, 400)),
        from_formula("wing_weight", formulas.wing_weight, list(formulas.WING_BOUNDS.values()), (100, 400)),
        from_formula("sobol_g", formulas.sobol_g, [(0, 1)] * 8, (100, 400)),
        from_formula("decaying_50", formulas.decaying_weights, [(0, 1)] * 50, (600, 3000), 0.02),
        from_formula("few_active_1000", formulas.few_active, [(0, 1)] * 1000, (1500, 4000), 0.05),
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
            simulate=activity_network.simulate,
            budgets=(650, 3250),
            true_mean=activity_network.true_mean,
            cache_test_set=True,
            requires="simopt",
        ),
    ]
}
