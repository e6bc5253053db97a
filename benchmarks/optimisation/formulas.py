"""The standard noiseless test functions."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from benchmarks.accuracy.held_back import hartmann
from benchmarks.accuracy.problem import Array, Surface, with_noise
from benchmarks.optimisation.problem import Problem

# The most that a box is moved along an input, as a share of its width.
LARGEST_SHIFT = 0.25


def branin(x: Array) -> float:
    valley = x[1] - 5.1 * x[0] ** 2 / (4 * np.pi**2) + 5 * x[0] / np.pi - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x[0]) + 10


def rosenbrock(x: Array) -> float:
    return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def ackley(x: Array) -> float:
    return 20 + np.e - 20 * np.exp(-0.2 * np.sqrt(np.mean(x**2))) - np.exp(np.mean(np.cos(2 * np.pi * x)))


def rastrigin(x: Array) -> float:
    return np.sum(10 + x**2 - 10 * np.cos(2 * np.pi * x))


def levy(x: Array) -> float:
    w = 1 + (x - 1) / 4
    middle = np.sum((w[:-1] - 1) ** 2 * (1 + 10 * np.sin(np.pi * w[:-1] + 1) ** 2))
    return np.sin(np.pi * w[0]) ** 2 + middle + (w[-1] - 1) ** 2 * (1 + np.sin(2 * np.pi * w[-1]) ** 2)


def shifted(half_width: float, inputs: int) -> Array:
    """The usual box, moved by another amount along each input, so that no symmetry leads to the optimum."""
    shifts = np.random.default_rng(inputs).uniform(-LARGEST_SHIFT, LARGEST_SHIFT, (inputs, 1))
    return half_width * (np.array([-1, 1]) + 2 * shifts)


def formula(name: str, surface: Surface, bounds: ArrayLike, budget: int, optimum: float = 0.0) -> Problem:
    lower, upper = np.array(bounds, dtype=float).T.copy()
    simulate = partial(with_noise, surface, 0.0)
    return Problem(name, lower, upper, simulate, surface, budget=budget, noisy=False, optimum=optimum)


FORMULAS = [
    formula("branin", branin, [(-5, 10), (0, 15)], 200, optimum=5 / (4 * np.pi)),
    formula("hartmann_6", hartmann, [(0, 1)] * 6, 200, optimum=-3.32236801141551),
    formula("rosenbrock_10", rosenbrock, shifted(2.048, 10), 1000),
    formula("rastrigin_10", rastrigin, shifted(5.12, 10), 1000),
    formula("ackley_20", ackley, shifted(32.768, 20), 1000),
    formula("levy_200", levy, shifted(10, 200), 3000),
]
