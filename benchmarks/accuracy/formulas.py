"""Response surfaces with a closed form."""

import numpy as np

from benchmarks.accuracy.problem import Array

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
