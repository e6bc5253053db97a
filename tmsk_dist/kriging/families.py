"""Kernel families by name, and what the user has fixed about a model."""

from dataclasses import dataclass, field

import numpy as np

from tmsk_dist.checks import Floats, suggestion
from tmsk_dist.errors import InputError
from tmsk_dist.kriging import kernels
from tmsk_dist.kriging.trend import Trend

SMOOTH = "smooth"
# Each Markov family's class, and the name of its scale.
MARKOV: dict[str, tuple[type[kernels.Kernel], str | None]] = {
    "anchored-brownian": (kernels.AnchoredBrownian, "gamma"),
    "laplace": (kernels.Laplace, "theta"),
    "brownian-field": (kernels.BrownianField, "theta1"),
    "brownian-motion": (kernels.BrownianMotion, None),
    "brownian-bridge": (kernels.BrownianBridge, None),
}


@dataclass(frozen=True)
class Choices:
    """None means: estimate it."""

    kernel: kernels.Kernel | None = None  # with every parameter, the variance too
    family: str | None = None
    scale: Floats | None = None
    theta0: Floats | None = None
    variance: float | None = None
    trend: Trend = field(default_factory=Trend)

    @property
    def fixes_variance(self) -> bool:
        return self.kernel is not None or self.variance is not None


def family_named(name: str) -> str:
    """Takes "brownian-motion", "brownian_motion" and "BrownianMotion" alike."""
    for family in (*MARKOV, SMOOTH):
        if family.replace("-", "") == "".join(filter(str.isalnum, name.lower())):
            return family
    raise InputError(f"Unknown kernel {name!r}; {suggestion(name, [*MARKOV, SMOOTH])}")


def make_kernel(family: str, scale: Floats, variance: float, theta0: Floats | None = None) -> kernels.Kernel:
    kind, name = MARKOV[family]
    parameters = {name: scale} if name else {}
    if family == "brownian-field":  # left open, theta0 keeps the centre's variance at 1 for any number of inputs
        parameters["theta0"] = np.maximum(1 - scale / 2, 0.0) if theta0 is None else theta0
    return kind(variance=variance, **parameters)


def family_of(kernel: object) -> str:
    return next((name for name, (kind, _) in MARKOV.items() if type(kernel) is kind), SMOOTH)
