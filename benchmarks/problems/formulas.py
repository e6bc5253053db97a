"""Response surfaces with a closed form."""

import numpy as np

from benchmarks.harness.trials import Array

SOBOL_G_DAMPING = np.array([0, 1, 4.5, 9, 99, 99, 99, 99])
DECAYING_WEIGHTS = 1 / np.arange(1, 51)
DECAYING_PHASES = np.random.default_rng(50).uniform(0, 2 * np.pi, 50)
ACTIVE_INPUTS = np.random.default_rng(1000).choice(1000, 8, replace=False)

BOREHOLE_BOUNDS = {
    "well_radius": (0.05, 0.15),
    "influence_radius": (100, 50_000),
    "upper_transmissivity": (63_070, 115_600),
    "upper_head": (990, 1110),
    "lower_transmissivity": (63.1, 116),
    "lower_head": (700, 820),
    "length": (1120, 1680),
    "conductivity": (9855, 12_045),
}
WING_BOUNDS = {
    "area": (150, 200),
    "fuel_weight": (220, 300),
    "aspect_ratio": (6, 10),
    "sweep_degrees": (-10, 10),
    "pressure": (16, 45),
    "taper": (0.5, 1),
    "thickness": (0.08, 0.18),
    "load_factor": (2.5, 6),
    "gross_weight": (1700, 2500),
    "paint_weight": (0.025, 0.08),
}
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


def sobol_g(x: Array) -> float:
    return np.prod((np.abs(4 * x - 2) + SOBOL_G_DAMPING) / (1 + SOBOL_G_DAMPING))


def decaying_weights(x: Array) -> float:
    """A product of smooth factors, so that every input interacts with every other."""
    return np.exp(0.7 * DECAYING_WEIGHTS @ np.sin(2.5 * x + DECAYING_PHASES))


def few_active(x: Array) -> float:
    a, b, c, d, e, f, g, h = x[ACTIVE_INPUTS]
    main_effects = 1.5 * np.sin(5 * a) + 6 * (b - 0.35) ** 2 + 2 * np.exp(-3 * c) + np.tanh(6 * (d - 0.6))
    return main_effects + 3 * e * np.sin(2.5 * f) + np.log(0.3 + g) + 0.5 * h**3


def ten_active(x: Array) -> float:
    """Curved effects of like size, most with little or no slope for a linear screen to find."""
    own = x[7::100]
    return float(np.sin(np.linspace(3.0, 7.0, 10) * own + np.arange(10)).sum() + own[0] * own[1])


def borehole(x: Array) -> float:
    """The flow of water through a borehole between two aquifers."""
    radius, influence, upper_transmissivity, upper_head, lower_transmissivity, lower_head = x[:6]
    length, conductivity = x[6:]
    aquifers = np.log(influence / radius) * (1 / upper_transmissivity + 1 / lower_transmissivity)
    return 2 * np.pi * (upper_head - lower_head) / (aquifers + 2 * length / (radius**2 * conductivity))


def wing_weight(x: Array) -> float:
    """The weight of a light aircraft's wing."""
    area, fuel_weight, aspect_ratio, sweep, pressure, taper, thickness, load_factor, gross_weight, paint = x
    cosine = np.cos(np.radians(sweep))
    shape = (aspect_ratio / cosine**2) ** 0.6 * taper**0.04 * (100 * thickness / cosine) ** -0.3
    loading = fuel_weight**0.0035 * pressure**0.006 * (load_factor * gross_weight) ** 0.49
    return 0.036 * area**0.758 * shape * loading + area * paint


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


def branin_currin(x: Array) -> Array:
    """Two costs on the unit square."""
    a, b = x
    ratio = (2300 * a**3 + 1900 * a**2 + 2092 * a + 60) / (100 * a**3 + 500 * a**2 + 4 * a + 20)
    return np.array([branin(np.array([15 * a - 5, 15 * b])), ratio * (1 - np.exp(-0.5 / max(b, 1e-12)))])


def c2_dtlz2(x: Array) -> Array:
    """Two costs, whose front is a quarter circle, and an excess that is negative only near its ends and its middle."""
    angle, radius = x[0] * np.pi / 2, 1 + np.sum((x[1:] - 0.5) ** 2)
    costs, reach = radius * np.array([np.cos(angle), np.sin(angle)]), 0.2
    centres = np.array([[1.0, 0.0], [0.0, 1.0], [0.5**0.5, 0.5**0.5]])
    # As in BoTorch, the middle has the reach once for each cost.
    return np.r_[costs, np.min(np.sum((costs - centres) ** 2, axis=1) - reach**2 * np.array([1, 1, 2]))]
