"""SimOpt's stochastic activity network. Only simulating it needs simoptlib; its true mean does not."""

from functools import cache

import numpy as np

from benchmarks.accuracy.problem import Array, Simulator

# The nodes that each task joins, in the order of SimOpt's inputs, which is also a topological order.
TASK_STARTS = (1, 1, 2, 2, 2, 3, 4, 4, 5, 5, 6, 7, 8)
TASK_ENDS = (2, 3, 3, 4, 6, 6, 5, 7, 6, 8, 9, 8, 9)
# Leaves a standard error near 0.03, under 1% of the surface's standard deviation.
REPLICATIONS = 50_000


@cache
def simopt_network() -> Simulator:
    from workflows.simopt.san import ActivityNetwork

    return ActivityNetwork()


def simulate(x: Array, rng: np.random.Generator) -> float:
    return simopt_network()(x, rng)


def true_mean(x: Array, rng: np.random.Generator) -> float:
    """The same network on whole arrays: this many replications would take SimOpt hours."""
    reached = np.zeros((max(TASK_ENDS) + 1, REPLICATIONS))
    for start, end, mean_duration in zip(TASK_STARTS, TASK_ENDS, x, strict=True):
        finished = reached[start] + rng.exponential(mean_duration, REPLICATIONS)
        np.maximum(reached[end], finished, out=reached[end])
    return float(reached[-1].mean())
