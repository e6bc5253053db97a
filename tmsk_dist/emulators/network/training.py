"""Trains one network on all points but its own fold."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.emulators import warping
from tmsk_dist.emulators.network.layers import Network, backward, forward
from tmsk_dist.emulators.network.soap import Soap

WIDTH = 48
RATE, WARM_SHARE, COOL_SHARE = 1e-2, 0.05, 0.7  # the learning rate rises, holds, and falls to 0
WEIGHT_DECAY = 0.01
FIRST_SIZE = 0.3  # of the first layer's sums at the start: nearly linear, so that bends come from the data
KNEE = 0.1  # of an input's weights: below it the penalty drives them to 0, and above it grows as a logarithm
INPUT_WARP_SD = 1.0  # the prior deviation of the logits by which an input's warp departs from the shared one
CHECK_EVERY, CHECK_ROWS = 25, 512  # for the error on the fold, which weighs the data against the penalties
IDLE, PRUNE_FROM, PRUNE_EVERY = 0.004, 0.5, 200  # an input below the steps' own jitter is dropped, from halfway on
USES = 2  # of a row that is read from a stream, on average: reading then takes less time than learning
MOST_NOISE_SHARE = 0.95  # of the error: the rest is the network's own, and keeps any one point's weight bounded


class Sample(NamedTuple):
    """Standardised, in single precision."""

    unit: Floats
    y: NDArray[Any]
    noise: NDArray[Any]
    is_noise_known: bool


class Schedule(NamedTuple):
    steps: int
    batch: int
    sparsity: float  # nats for each e-fold of an input's weights
    runs: int  # that it learns from


class Refill(NamedTuple):
    rows: Ints  # of the sample, to be replaced
    unit: Floats
    y: Floats


def train(
    sample: Sample, rows: Ints, fold: Ints, schedule: Schedule, seed: int, refills: Iterator[Refill] | None = None
) -> Network:
    """Minimises the negative log posterior. The error on the `fold` stands for the residuals' variance, so the
    penalties weigh less as the data grow and as the fit improves, and need no tuning."""
    rng, (steps, batch, sparsity, runs) = np.random.default_rng(seed), schedule
    unit, d, fold = sample.unit, sample.unit.shape[1], fold[:CHECK_ROWS]
    first, second, rest, warps, shared = _start(d, rng)  # each input's logits are its row of `warps` plus `shared`
    soaps = [Soap(first, (1,), WEIGHT_DECAY), Soap(second, (0, 1), WEIGHT_DECAY), *map(Soap, (rest, warps, shared))]
    kept, order, error = np.arange(d), rows[:0], 1.0
    typical_noise, refilled = float(sample.noise[fold].mean()), 0
    for step in range(steps):
        if refills is not None and USES * refilled < step * batch:
            new = next(refills)
            unit[new.rows], sample.y[new.rows] = new.unit[:, kept], new.y
            refilled += len(new.rows)
        while len(order) < batch:
            order = np.r_[order, rng.permutation(rows)]
        chosen, order = order[:batch], order[batch:]
        shares = warping.rises(warps + shared)
        network = Network(warping.spline_table(shares), first, second, rest)
        if step % CHECK_EVERY == 0 and step:
            predicted = forward(network, warping.warp(network.table, unit, fold) @ first).value
            error = float(np.clip(np.mean((predicted - sample.y[fold]) ** 2), 1e-10, 1.0))
        z = warping.warp(network.table, unit, chosen)
        state = forward(network, z @ first)
        variance = error * _relative_variance(sample, chosen, typical_noise, error)
        by_summed, by_second, by_rest = backward(network, state, (state.value - sample.y[chosen]) / (batch * variance))
        by_logits = warping.gradient_in_logits(shares, unit, chosen, by_summed @ first.T)
        size = np.sqrt(np.einsum("ij,ij->i", first, first) + 1e-8)
        by_first = z.T @ by_summed + first * (sparsity / runs / ((KNEE + size) * size))[:, None]
        by_warps = by_logits + warps * (1 / (INPUT_WARP_SD**2 * runs))
        done = step / steps
        rate = RATE * min(done / WARM_SHARE + 0.01, 1.0, (1 - done) / COOL_SHARE)
        gradients = by_first, by_second, by_rest, by_warps, by_logits.sum(axis=0)
        for soap, gradient in zip(soaps, gradients, strict=True):
            soap.step(gradient, rate)
        if done >= PRUNE_FROM and step % PRUNE_EVERY == 0 and 0 < (used := size > IDLE).sum() < 0.8 * len(kept):
            kept, unit = kept[used], np.ascontiguousarray(unit[:, used])
            first, warps = (soap.keep_rows(used) for soap in (soaps[0], soaps[3]))
    whole, logits = np.zeros((d, WIDTH + 1)), np.zeros((d, warping.RISES))
    whole[kept], logits[kept] = first, warps
    table = warping.spline_table(warping.rises(logits + shared))
    return Network(table, whole, second.astype(float), rest.astype(float))


def _start(d: int, rng: np.random.Generator) -> list[Floats]:
    first = rng.normal(scale=FIRST_SIZE / d**0.5, size=(d, WIDTH + 1))
    rest = rng.normal(scale=FIRST_SIZE, size=(4, WIDTH)) * np.array([[1], [1], [WIDTH**-0.5], [0]])
    first[:, -1] = 0.0
    second = rng.normal(scale=WIDTH**-0.5, size=(WIDTH, WIDTH))
    warps, shared = np.zeros((d, warping.RISES)), np.zeros(warping.RISES)
    return [weights.astype(np.float32) for weights in (first, second, rest, warps, shared)]


def _relative_variance(sample: Sample, rows: Ints, typical_noise: float, error: float) -> Floats | float:
    if not typical_noise:
        return 1.0
    share = min(typical_noise / error if sample.is_noise_known else 1.0, MOST_NOISE_SHARE)
    return sample.noise[rows] * (share / typical_noise) + (1 - share)
