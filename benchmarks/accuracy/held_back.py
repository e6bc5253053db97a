"""Formulas kept out of development, to check that the defaults were not fitted to the others."""

import numpy as np

from benchmarks.accuracy.problem import Array, from_formula

HARTMANN_DEPTHS = np.array([1.0, 1.2, 3.0, 3.2])
HARTMANN_RATES = np.array(
    [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
)
HARTMANN_CENTRES = 1e-4 * np.array(
    [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
)
PISTON_BOUNDS = [(30, 60), (0.005, 0.02), (0.002, 0.01), (1e3, 5e3), (9e4, 11e4), (290, 296), (340, 360)]
OSCILLATION_RATES = np.random.default_rng(30).dirichlet(np.full(30, 2.0)) * 15
DISCONTINUOUS_RATES = np.random.default_rng(10).dirichlet(np.full(10, 2.0)) * 4.3


def ishigami(x: Array) -> float:
    return np.sin(x[0]) * (1 + 0.1 * x[2] ** 4) + 7 * np.sin(x[1]) ** 2


def hartmann(x: Array) -> float:
    return -HARTMANN_DEPTHS @ np.exp(-(HARTMANN_RATES * (x - HARTMANN_CENTRES) ** 2).sum(axis=1))


def friedman(x: Array) -> float:
    return 10 * np.sin(np.pi * x[0] * x[1]) + 20 * (x[2] - 0.5) ** 2 + 10 * x[3] + 5 * x[4]


def piston(x: Array) -> float:
    mass, area, initial_volume, stiffness, pressure, ambient_temperature, gas_temperature = x
    force = pressure * area + 19.62 * mass - stiffness * initial_volume / area
    energy = pressure * initial_volume * ambient_temperature / gas_temperature
    volume = area / (2 * stiffness) * (np.sqrt(force**2 + 4 * stiffness * energy) - force)
    return 2 * np.pi * np.sqrt(mass / (stiffness + energy * (area / volume) ** 2))


def genz_oscillatory(x: Array) -> float:
    return np.cos(2 * np.pi * 0.17 + OSCILLATION_RATES @ x)


def genz_discontinuous(x: Array) -> float:
    return np.exp(DISCONTINUOUS_RATES @ x) if x[0] < 0.71 and x[1] < 0.83 else 0.0


# Two boxes are shifted from the usual ones, whose centres lie on a symmetry of the function.
FORMULAS = [
    from_formula("ishigami", ishigami, [(0.4 - np.pi, 0.4 + np.pi)] * 3, (100, 400)),
    from_formula("hartmann", hartmann, [(0, 1)] * 6, (100, 400)),
    from_formula("friedman", friedman, [(0.08, 1.08)] * 10, (500, 2500), noise_deviation=1.0),
    from_formula("piston", piston, PISTON_BOUNDS, (100, 400)),
    from_formula("genz_oscillatory", genz_oscillatory, [(0, 1)] * 30, (600, 3000), noise_deviation=0.02),
    from_formula("genz_discontinuous", genz_discontinuous, [(0, 1)] * 10, (200, 1000)),
]
