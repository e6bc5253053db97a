"""The paper's model without its trend, as in `emulators.markov`."""

import numpy as np

from tmsk_dist.emulators.markov import kernels
from tmsk_dist.emulators.markov.surface import MarkovSurface
from tmsk_dist.errors import InputError
from tmsk_dist.export.graph import Value, in_place_of, total

BLOCK_VALUES = 1 << 16  # scattered points times inputs, which are held at once for each point


def markov_mean(surface: MarkovSurface, unit: Value) -> Value:
    design, hats = surface.data.design, surface.basis.hats
    aligned = [([j], unit.take([j]).interp(*knots)) for j, knots in design.discrete_knots.items()]
    clock, log_envelope = _warped(surface.kernel, in_place_of(unit, len(design.space), aligned))
    sums, rows, products = [0 * log_envelope + surface.surpluses[0]], np.zeros(1, int), None
    while len(children := np.flatnonzero(np.isin(design.parent, rows))):
        hat = surface.basis.axis_row[children]
        start, peak, up_slope, down_slope, height = hats.shape[hat].T
        time = clock.take(hats.input[hat]) * hats.side[hat]
        heights = ((time - start) * up_slope).at_most(1 - (time - peak) * down_slope).at_least(0) * height
        products = (
            heights if products is None else heights * products.take(np.searchsorted(rows, design.parent[children]))
        )
        sums.append(products @ surface.surpluses[rows := children])
    mean = total(sums) * log_envelope.exp()
    return mean + _of_scattered(surface, clock, log_envelope) if len(surface.weights) else mean


def _of_scattered(surface: MarkovSurface, clock: Value, log_envelope: Value) -> Value:
    """As `excess_covariance`, times the weights."""
    theirs, logs = surface.scattered_warped, []
    for inputs in np.array_split(np.arange(d := len(surface.space)), min(d, 1 + theirs.clock.size // BLOCK_VALUES)):
        part = theirs.clock[:, inputs]
        logs.append((clock.take(inputs).with_axis(1) * np.sign(part)).clip(0, abs(part)).log1p().sum())
    exponent = total(logs)
    scale = log_envelope.with_axis() + (theirs.log_centre_variance / 2 + theirs.log_scale)
    return ((scale + exponent).exp() * -(-exponent).expm1()) @ surface.weights


def _warped(kernel: kernels.Kernel, unit: Value) -> tuple[Value, Value]:
    """Each input's clock, and the log of the envelope over all."""
    offset = unit - 0.5
    match kernel:
        case kernels.AnchoredBrownian():
            return offset * kernel.gamma, 0 * offset.sum()
        case kernels.Laplace():
            decay = abs(offset) * kernel.theta
            return (2 * decay).expm1() * (offset < 0).choose(-1, 1), -decay.sum()
        case kernels.BrownianField():
            clock = offset / (unit.at_most(0.5) + kernel.theta0 / kernel.theta1).at_least(kernels.NEAR_ZERO)
            return clock, -(-clock).at_least(0).log1p().sum()
        case kernels.BrownianBridge():
            to_edge = unit.at_most(1 - unit).at_least(kernels.NEAR_ZERO)
            return 2 * offset / to_edge, (2 * to_edge).log().sum()
    raise InputError(
        f"A model with the kernel {type(kernel).__name__} cannot be written as ONNX, which holds no Python code; fit "
        "it with a named kernel, or with the default."
    )
