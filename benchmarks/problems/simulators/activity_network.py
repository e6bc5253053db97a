"""SimOpt's stochastic activity network on whole arrays, for test means that would take SimOpt hours."""

import numpy as np

from benchmarks.harness.trials import Array

# The nodes that each task joins, in the order of SimOpt's inputs, which is also a topological order.
TASK_STARTS = (1, 1, 2, 2, 2, 3, 4, 4, 5, 5, 6, 7, 8)
TASK_ENDS = (2, 3, 3, 4, 6, 6, 5, 7, 6, 8, 9, 8, 9)
# Leaves a standard error under 1% of the surface's standard deviation.
REPLICATIONS = 50_000


def longest_paths(x: Array, rng: np.random.Generator) -> Array:
    reached = np.zeros((max(TASK_ENDS) + 1, REPLICATIONS))
    for start, end, mean_duration in zip(TASK_STARTS, TASK_ENDS, x, strict=True):
        finished = reached[start] + rng.exponential(mean_duration, REPLICATIONS)
        np.maximum(reached[end], finished, out=reached[end])
    return reached[-1]


def objectives(x: Array, rng: np.random.Generator) -> Array:
    """The problem SAN-1 adds the price of making each task quick."""
    return longest_paths(x, rng) + np.sum(1 / x)
