"""One network: a warp for each input, two hidden layers, and a skip connection from the warps to the output."""

from typing import NamedTuple

import numpy as np

from tmsk_dist.checks import Floats
from tmsk_dist.compiled import compiled_in_any_order


class Network(NamedTuple):
    table: Floats  # of the warps
    first: Floats  # (inputs, width + 1); the last column is the skip connection
    second: Floats  # (width, width)
    rest: Floats  # (4, width): the two layers' biases, the output's weights, and its bias in the first place


class Pass(NamedTuple):
    """What `backward` needs to know of a forward pass."""

    value: Floats
    hidden: tuple[Floats, Floats]
    slopes: tuple[Floats, Floats]  # of the activation


def forward(network: Network, summed: Floats) -> Pass:
    """`summed` is the warped inputs times `first`."""
    one, slope_one = _activate(summed, network.rest[0])
    two, slope_two = _activate(one @ network.second, network.rest[1])
    return Pass(two @ network.rest[2] + network.rest[3, 0] + summed[:, -1], (one, two), (slope_one, slope_two))


def backward(network: Network, state: Pass, by_value: Floats) -> tuple[Floats, Floats, Floats]:
    """The gradients of a loss in `summed`, `second` and `rest`, from its gradient in each value."""
    by_two, by_rest = np.empty_like(state.slopes[1]), np.zeros_like(network.rest)
    by_summed = np.empty((len(by_value), len(network.second) + 1), by_two.dtype)
    _through_output(by_value, network.rest[2], state.hidden[1], state.slopes[1], by_two, by_rest)
    _through_first(by_value, by_two @ network.second.T, state.slopes[0], by_summed, by_rest)
    return by_summed, state.hidden[0].T @ by_two, by_rest


@compiled_in_any_order
def _through_output(
    by_value: Floats, weights: Floats, two: Floats, slope: Floats, out: Floats, by_rest: Floats
) -> None:
    for r in range(len(by_value)):
        gradient = by_value[r]
        by_rest[3, 0] += gradient
        for j in range(len(weights)):
            out[r, j] = change = gradient * weights[j] * slope[r, j]
            by_rest[1, j] += change
            by_rest[2, j] += gradient * two[r, j]


@compiled_in_any_order
def _through_first(by_value: Floats, by_hidden: Floats, slope: Floats, out: Floats, by_rest: Floats) -> None:
    width = slope.shape[1]
    for r in range(len(by_value)):
        out[r, width] = by_value[r]
        for j in range(width):
            out[r, j] = change = by_hidden[r, j] * slope[r, j]
            by_rest[0, j] += change


@compiled_in_any_order
def _activate(summed: Floats, bias: Floats) -> tuple[Floats, Floats]:
    """A smooth ramp like SiLU, with its slope. It has a root in place of the exponential, which is far quicker."""
    value = np.empty((len(summed), len(bias)), bias.dtype)
    slope = np.empty_like(value)
    half, one, three = np.float32(0.5), np.float32(1), np.float32(3)
    for r in range(len(summed)):
        for j in range(len(bias)):
            x = summed[r, j] + bias[j]
            inverse = one / np.sqrt(x * x + three)
            gate = half + half * x * inverse
            value[r, j], slope[r, j] = x * gate, gate + half * three * x * inverse * inverse * inverse
    return value, slope
