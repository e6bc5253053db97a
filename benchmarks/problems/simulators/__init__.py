"""Wrappers of simulators that other people wrote. Each imports its package only when it is built."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from benchmarks.harness.trials import Array, Simulator


@cache
def built(kind: Callable[..., Simulator], *arguments: object) -> Simulator:
    return kind(*arguments)


def run_built(recipe: tuple, x: Array, rng: np.random.Generator) -> float:
    return built(*recipe)(np.asarray(x), rng)


def lazily(kind: Callable[..., Simulator], *arguments: object) -> Simulator:
    """The simulator `kind(*arguments)`, built at its first run in each process."""
    return partial(run_built, (kind, *arguments))
