"""Sobol indices and main effects of any surface, by sampling.

Every estimate is built from one-at-a-time changes, in which one input alone moves to a second point's value. Their
errors are then in proportion to each input's own effect, so thousands of weak inputs add no noise to each other.
"""

from collections.abc import Iterator

import numpy as np
from scipy.stats import qmc

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.grid.sampling import hypercube
from tmsk_dist.kriging.surface import Surface
from tmsk_dist.queries.indices import Estimate, Pairs, Sensitivity, shares

REPEATS = 16  # independent samples, whose spread gives the error
WORK = 8e9  # in `Surface.change_cost`, for each of the indices, the pairs and the effects
# The least and the most pairs of points that are taken unasked.
FOR_INDICES, FOR_PAIRS, FOR_EFFECTS = (256, 8192), (64, 1024), (32, 256)
MOST_SOBOL_INPUTS = 200
PAIRED_INPUTS = 8  # whose pairs with every other input are measured


def sampled_sensitivity(surface: Surface, points: int | None, seed: int) -> Sensitivity:
    moments, parts = [], []
    for a, b in _samples(surface, points or _affordable(surface, 2, FOR_INDICES), [seed, 0]):
        (at_a, at_b), (there, back) = (surface.predict(x, mse=False)[0] for x in (a, b)), _both_ways(surface, a, b)
        first, total = -(there * back) / 2, (there**2 + back**2) / 4
        # The change from a to b, times the sum of its parts, has the mean sum(first + total), and is the change's own
        # square where the surface is additive. So it takes most of the noise out of the variance.
        control = (at_b - at_a) * (there - back).sum(axis=1) / 2 - (first + total).sum(axis=1)
        moments.append([(at_a + at_b).mean() / 2, ((at_b - at_a) ** 2).mean() / 2, control.mean() / 2])
        parts.append([first.mean(axis=0), total.mean(axis=0)])
    mean, plain, controls = np.array(moments).T
    spread = np.cov(plain, controls)
    variance = np.maximum(plain - np.clip(shares(spread[0, 1], spread[1, 1]), 0.0, 1.0) * controls, 0.0)
    first_order, total_order = (_ratio(repeats, variance) for repeats in np.swapaxes(parts, 0, 1))
    return Sensitivity(Estimate.of(mean), Estimate.of(variance), first_order, total_order, None)


def sampled_pairs(surface: Surface, interaction: Floats, points: int | None, seed: int) -> Pairs:
    """Among the pairs that have one of the inputs with the most `interaction`."""
    d = len(interaction)
    leading = np.argsort(-interaction, kind="stable")[: min(PAIRED_INPUTS, d - 1)]
    repeats = []
    for a, b in _samples(surface, points or _affordable(surface, 2 * len(leading) + 2, FOR_PAIRS), [seed, 1]):
        there, back = _both_ways(surface, a, b)
        rows = []
        for j in leading:
            moved_a, moved_b = a.copy(), b.copy()
            moved_a[:, j], moved_b[:, j] = b[:, j], a[:, j]
            rows.append(
                ((surface.one_at_a_time(moved_a, b) - there) * (surface.one_at_a_time(moved_b, a) - back)).mean(axis=0)
                / 4
            )
        repeats.append(np.reshape(rows, (len(leading), d)))
    rank = np.full(d, d)
    rank[leading] = np.arange(len(leading))
    row, other = np.nonzero(np.arange(len(leading))[:, None] < rank)  # each pair once
    return Pairs(np.sort(np.column_stack([leading[row], other])), Estimate.of(np.array(repeats)[:, row, other]))


def sampled_effects(surface: Surface, inputs: Ints, position: Floats, points: int | None, seed: int) -> Estimate:
    curves = []
    for a, b in _samples(surface, points or _affordable(surface, position.shape[1], FOR_EFFECTS), [seed, 2]):
        curve = []
        for values in position.T:
            b[:, inputs] = values
            curve.append(surface.one_at_a_time(a, b)[:, inputs].mean(axis=0))
        curves.append(np.transpose(curve))
    return Estimate.of(np.array(curves))


def _both_ways(surface: Surface, a: Floats, b: Floats) -> tuple[Floats, Floats]:
    return surface.one_at_a_time(a, b), surface.one_at_a_time(b, a)


def _ratio(parts: Floats, variance: Floats) -> Estimate:
    value = shares(parts.mean(axis=0), variance.mean())
    error = Estimate.of(shares(parts - value * variance[:, None], variance.mean())).error
    return Estimate(np.clip(value, 0.0, 1.0), error)


def _affordable(surface: Surface, passes: int, limits: tuple[int, int]) -> int:
    return int(np.clip(2 ** np.round(np.log2(WORK / (passes * surface.change_cost))), *limits))


def _samples(surface: Surface, points: int, stream: list[int]) -> Iterator[tuple[Floats, Floats]]:
    space, rng = surface.space, np.random.default_rng(stream)
    d, power = len(space), max(1, int(np.ceil(np.log2(points / REPEATS))))
    for _ in range(REPEATS):
        if d <= MOST_SOBOL_INPUTS:
            a, b = np.hsplit(qmc.Sobol(2 * d, rng=rng).random_base2(power), 2)
        else:
            a, b = hypercube(2**power, d, rng), hypercube(2**power, d, rng)
        yield space.rounded(a), space.rounded(b)
