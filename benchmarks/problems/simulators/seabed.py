"""An electromagnetic survey of a layered seabed, solved by empymod."""

import numpy as np

from benchmarks.harness.trials import Array

AIR_OHM_METRES, SEA_OHM_METRES = 2e14, 0.3
TOWING_HEIGHT_METRES, HERTZ = 30.0, 0.5
BOUNDS = [
    *[(-0.3, 0.7), (0, 0.7), (0.5, 2), (0, 1)],  # the base-10 log of each layer's resistivity; the third holds oil
    *[(200, 600), (200, 800), (20, 150)],  # the thickness of all but the last, in metres
    (200, 1200),  # the sea's depth
    (1, 1.6),  # the sediments' anisotropy
    (2000, 6000),  # the receiver's distance from the source
]
SURVEYED, ANISOTROPY = (0.0, 0.5, 1.7, 0.3, 300.0, 650.0, 60.0), 1.2


class ElectricField:
    """The base-10 log of the field's amplitude on the sea floor, in line with a towed dipole."""

    def __call__(self, x: Array, rng: np.random.Generator) -> float:
        return float(np.log10(abs(complex(self.field(x[:-1], x[-1])))))

    def field(self, x: Array, distance: float | Array) -> Array:
        import empymod

        log_resistivities, thicknesses, (sea_depth, anisotropy) = np.split(x, [4, 7])
        return empymod.dipole(
            src=[0, 0, sea_depth - TOWING_HEIGHT_METRES],
            rec=[distance, 0 * distance, sea_depth],
            depth=np.cumsum([0, sea_depth, *thicknesses]),
            res=[AIR_OHM_METRES, SEA_OHM_METRES, *10**log_resistivities],
            aniso=[1, 1, anisotropy, anisotropy, 1, anisotropy],
            freqtime=HERTZ,
            verb=0,
        )


class FieldLevels(ElectricField):
    """The coarse level has isotropic sediments."""

    def __call__(self, x: Array, rng: np.random.Generator, fidelity: str = "fine") -> float:
        return super().__call__(x if fidelity == "fine" else np.r_[x[:8], 1.0, x[9]], rng)


class Survey(ElectricField):
    """The same at 16 receivers, under 700 metres of sea. x lacks the depth and the distance."""

    def __call__(self, x: Array, rng: np.random.Generator) -> Array:
        return np.log10(abs(np.asarray(self.field(np.insert(x, 7, 700.0), np.linspace(500.0, 8000.0, 16)))))


class SurveyMisfit(Survey):
    """The RMS difference from the survey of one seabed; x is the layers' resistivities and thicknesses."""

    def __init__(self) -> None:
        self.observed = super().__call__(np.array([*SURVEYED, ANISOTROPY]), np.random.default_rng(0))

    def __call__(self, x: Array, rng: np.random.Generator) -> float:
        return float(np.sqrt(np.mean((super().__call__(np.r_[x, ANISOTROPY], rng) - self.observed) ** 2)))
