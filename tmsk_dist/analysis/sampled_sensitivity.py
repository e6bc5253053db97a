"""Sobol indices and main effects of any surface, by sampling.

Every estimate is built from one-at-a-time changes, in which one input alone moves to a second point's value. Their
errors are then in proportion to each input's own effect, so thousands of weak inputs add no noise to each other.
"""

from typing import Any

import numpy as np

from tmsk_dist.analysis.control_variate import ControlVariate
from tmsk_dist.analysis.indices import Estimate, Pairs, Sensitivity, ratio, shares
from tmsk_dist.analysis.replicates import affordable, replicates
from tmsk_dist.analysis.response import Response
from tmsk_dist.checks import Floats, Ints
from tmsk_dist.emulators.surface import Surface

# The least and the most pairs of points that are taken unasked.
FOR_INDICES, FOR_PAIRS, FOR_EFFECTS = (256, 8192), (64, 1024), (32, 256)
# About this share of a surface's relative error reaches an index. Sampling is refined if it adds more, and this.
SURFACES_SHARE, FINEST = 0.1, 1e-5
PAIRED_INPUTS = 8  # whose pairs with every other input are measured


def sampled_sensitivity(response: Response, points: int | None, seed: int, relative_error: float = 1.0) -> Sensitivity:
    count, space = points or affordable(2 * response.change_cost, FOR_INDICES), response.space
    sampled = [_estimates(response, response, a, b) for a, b in replicates(space, count, [seed, 0])]
    plain = _indices(sampled)
    is_smooth = response.curve is None and not space.cdfs and not (space.is_discrete & (space.levels > 1)).any()
    if points or not is_smooth or _error(plain) <= max(SURFACES_SHARE * relative_error, FINEST):
        return plain
    polynomial = ControlVariate(response, plain.total.value[:, 0], seed)
    exact: Any = polynomial.variance, 0.0, polynomial.first_order, polynomial.total
    corrected = []
    for (level, *figures), (a, b) in zip(sampled, replicates(space, count, [seed, 0]), strict=True):
        guesses = _estimates(response, polynomial, a, b)[1:]
        corrected.append(
            (level, *(figure - guess + known for figure, guess, known in zip(figures, guesses, exact, strict=True)))
        )
    return min(plain, _indices(corrected), key=_error)


def _error(indices: Sensitivity) -> float:
    return float(max(indices.first_order.error.max(), indices.total.error.max()))


def _estimates(response: Response, of: Response | ControlVariate, a: Floats, b: Floats) -> tuple[Floats, ...]:
    """From one replicate: the mean, the variance, a control variate for it, and each input's first and total parts."""
    at_a, at_b, product = of.values(a), of.values(b), response.product
    there, back = of.changes(a, b), of.changes(b, a)
    first, total = -product(there, back) / 2, (product(there, there) + product(back, back)) / 4
    # The change from a to b, times the sum of its parts, has the mean sum(first + total), and is the change's own
    # square where the surface is additive. So it takes most of the noise out of the variance.
    control = product(at_b - at_a, (there - back).sum(axis=1)) / 2 - (first + total).sum(axis=0)
    return response.mean((at_a + at_b) / 2), product(at_b - at_a, at_b - at_a) / 2, control / 2, first, total


def _indices(estimates: list[tuple[Floats, ...]]) -> Sensitivity:
    moments, parts = [figures[:3] for figures in estimates], [figures[3:] for figures in estimates]
    mean, plain, controls = np.swapaxes(moments, 0, 1)
    size = plain.max(axis=0)  # their squares could overflow
    ours, theirs = (shares(values - values.mean(axis=0), size) for values in (plain, controls))
    slope = np.clip(shares((ours * theirs).sum(axis=0), (theirs**2).sum(axis=0)), 0.0, 1.0)
    variance = np.maximum(plain - slope * controls, 0.0)
    first_order, total_order = (ratio(repeats, variance) for repeats in np.swapaxes(parts, 0, 1))
    return Sensitivity(Estimate.of(mean), Estimate.of(variance), first_order, total_order, None)


def sampled_pairs(surface: Surface, interaction: Floats, points: int | None, seed: int) -> Pairs:
    """Among the pairs that have one of the inputs with the most `interaction`."""
    d = len(interaction)
    leading = np.argsort(-interaction, kind="stable")[: min(PAIRED_INPUTS, d - 1)]
    count, repeats = points or affordable(surface.change_cost * (2 * len(leading) + 2), FOR_PAIRS), []
    for a, b in replicates(surface.space, count, [seed, 1]):
        there, back = surface.one_at_a_time(a, b), surface.one_at_a_time(b, a)
        rows = []
        for j in leading:
            moved_a, moved_b = a.copy(), b.copy()
            moved_a[:, j], moved_b[:, j] = b[:, j], a[:, j]
            products = (surface.one_at_a_time(moved_a, b) - there) * (surface.one_at_a_time(moved_b, a) - back)
            rows.append(products.mean(axis=0) / 4)
        repeats.append(np.reshape(rows, (len(leading), d)))
    rank = np.full(d, d)
    rank[leading] = np.arange(len(leading))
    row, other = np.nonzero(np.arange(len(leading))[:, None] < rank)  # each pair once
    return Pairs(np.sort(np.column_stack([leading[row], other])), Estimate.of(np.array(repeats)[:, row, other]))


def sampled_effects(surface: Surface, inputs: Ints, position: Floats, points: int | None, seed: int) -> Estimate:
    count, curves = points or affordable(surface.change_cost * position.shape[1], FOR_EFFECTS), []
    for a, b in replicates(surface.space, count, [seed, 2]):
        curve = []
        for values in position.T:
            b[:, inputs] = values
            curve.append(surface.one_at_a_time(a, b)[:, inputs].mean(axis=0))
        curves.append(np.transpose(curve))
    return Estimate.of(np.array(curves))
