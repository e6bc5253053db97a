"""The Markov kernels that have a name, and so can be estimated and stored."""

from typing import Any

import numpy as np

from tmsk_dist.checks import Floats
from tmsk_dist.emulators.markov import kernels

CUSTOM = "custom"  # the family of any other Markov kernel
# Each Markov family's class, and the name of its scale.
MARKOV: dict[str, tuple[type[kernels.Kernel], str | None]] = {
    "anchored-brownian": (kernels.AnchoredBrownian, "gamma"),
    "laplace": (kernels.Laplace, "theta"),
    "brownian-field": (kernels.BrownianField, "theta1"),
    "brownian-motion": (kernels.BrownianMotion, None),
    "brownian-bridge": (kernels.BrownianBridge, None),
}


def make_kernel(family: str, scale: Floats, variance: float, theta0: Floats | None = None) -> kernels.Kernel:
    kind, name = MARKOV[family]
    parameters = {name: scale} if name else {}
    if family == "brownian-field":  # left open, theta0 keeps the centre's variance at 1 for any number of inputs
        parameters["theta0"] = np.maximum(1 - scale / 2, 0.0) if theta0 is None else theta0
    return kind(variance=variance, **parameters)


def family_of(kernel: object) -> str:
    return next((name for name, (kind, _) in MARKOV.items() if type(kernel) is kind), CUSTOM)


def kernel_to_arrays(kernel: kernels.Kernel, d: int) -> dict[str, Any]:
    """A kernel of the user's own is passed on as it is, which a pickle can hold and a store cannot."""
    if family_of(kernel) == CUSTOM:
        return {"given_kernel": kernel}
    names = {"scale": MARKOV[family_of(kernel)][1] or "", "theta0": "theta0"}
    return {key: np.broadcast_to(getattr(kernel, name), d) for key, name in names.items() if hasattr(kernel, name)}


def kernel_from_arrays(arrays: dict[str, Any]) -> kernels.Kernel:
    if arrays["kernel"] == CUSTOM:
        given: kernels.Kernel = arrays["given_kernel"]
        return given
    scale = arrays.get("scale", np.ones(1))
    shared = scale[0] if np.ptp(scale) == 0 else scale
    return make_kernel(arrays["kernel"], shared, arrays["variance"], arrays.get("theta0"))
