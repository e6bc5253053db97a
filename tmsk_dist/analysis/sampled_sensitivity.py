"""Sobol indices and main effects of any surface, by sampling.

Every estimate is built from one-at-a-time changes, in which one input alone moves to a second point's value. Their
errors are then in proportion to each input's own effect, so thousands of weak inputs add no noise to each other.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from tmsk_dist.analysis.control_variate import ControlVariate
from tmsk_dist.analysis.indices import Estimate, Pairs, Sensitivity, ratio, shares
from tmsk_dist.analysis.replicates import BATCH_VALUES, QUASI_RANDOM_RATE, affordable, evaluated, grown, replicates
from tmsk_dist.analysis.response import Response
from tmsk_dist.checks import Floats, Ints
from tmsk_dist.cores import on_cores
from tmsk_dist.emulators.surface import Surface

# The least and the most pairs of points that are taken unasked.
FOR_INDICES, FOR_PAIRS, FOR_EFFECTS = (256, 8192), (64, 1024), (32, 256)
# About a tenth of a surface's relative error reaches an index. Sampling goes on until three standard errors are less,
# within the two limits: an index is read to two digits, however rough the surface.
SURFACES_SHARE, FINEST, COARSEST = 0.1 / 3, 1e-5, 0.01
PAIRED_INPUTS = 8  # whose pairs with every other input are measured

# From one replicate: the mean, the variance, a control variate for it, and each input's first and total parts.
Figures = tuple[Floats, ...]


def tolerance_for(relative_error: float) -> float:
    return float(np.clip(SURFACES_SHARE * relative_error, FINEST, COARSEST))


def sampled_sensitivity(response: Response, points: int | None, seed: int, tolerance: float) -> Sensitivity:
    """Without `points`, it takes more until every index's standard error is within the `tolerance`."""
    most = points or affordable(2 * response.change_cost, FOR_INDICES)
    sampled, count = grown(
        lambda size: list(_estimates(response, response, size, seed)),
        lambda estimates: _indices(estimates).largest_error(),
        *(tolerance, points or FOR_INDICES[0], most, QUASI_RANDOM_RATE),
    )
    plain, space = _indices(sampled), response.space
    is_smooth = response.curve is None and not space.cdfs and not (space.is_discrete & (space.levels > 1)).any()
    if points or not is_smooth or plain.largest_error() <= tolerance:
        return plain
    polynomial = ControlVariate(response, plain.total.value[:, 0], seed)
    guessed = _estimates(response, polynomial, count, seed)
    corrected = _indices([_corrected(*pair, polynomial) for pair in zip(sampled, guessed, strict=True)])
    return min(plain, corrected, key=Sensitivity.largest_error)


def _corrected(figures: Figures, guesses: Figures, polynomial: ControlVariate) -> Figures:
    exact: Any = polynomial.variance, 0.0, polynomial.first_order, polynomial.total
    return figures[0], *(one - guess + known for one, guess, known in zip(figures[1:], guesses[1:], exact, strict=True))


def _estimates(response: Response, of: Response | ControlVariate, count: int, seed: int) -> Iterator[Figures]:
    def evaluate(a: Floats, b: Floats) -> list[Floats]:
        return [of.values(a), of.values(b), of.changes(a, b), of.changes(b, a)]

    return (_figures(response, *parts) for parts in evaluated(evaluate, replicates(response.space, count, [seed, 0])))


def _figures(response: Response, at_a: Floats, at_b: Floats, there: Floats, back: Floats) -> Figures:
    product = response.product
    first, total = -product(there, back) / 2, (product(there, there) + product(back, back)) / 4
    # The change from a to b, times the sum of its parts, has the mean sum(first + total), and is the change's own
    # square where the surface is additive. So it takes most of the noise out of the variance.
    control = product(at_b - at_a, (there - back).sum(axis=1)) / 2 - (first + total).sum(axis=0)
    return response.mean((at_a + at_b) / 2), product(at_b - at_a, at_b - at_a) / 2, control / 2, first, total


def _indices(estimates: list[Figures]) -> Sensitivity:
    moments, parts = [figures[:3] for figures in estimates], [figures[3:] for figures in estimates]
    mean, plain, controls = np.swapaxes(moments, 0, 1)
    size = plain.max(axis=0)  # their squares could overflow
    ours, theirs = (shares(values - values.mean(axis=0), size) for values in (plain, controls))
    slope = np.clip(shares((ours * theirs).sum(axis=0), (theirs**2).sum(axis=0)), 0.0, 1.0)
    variance = np.maximum(plain - slope * controls, 0.0)
    first_order, total_order = (ratio(repeats, variance) for repeats in np.swapaxes(parts, 0, 1))
    return Sensitivity(Estimate.of(mean), Estimate.of(variance), first_order, total_order, None)


def sampled_pairs(surface: Surface, interaction: Floats, points: int | None, seed: int, tolerance: float) -> Pairs:
    """Among the pairs that have one of the inputs with the most `interaction`. The `tolerance` is a variance."""
    d = len(interaction)
    leading = np.argsort(-interaction, kind="stable")[: min(PAIRED_INPUTS, d - 1)]
    rank = np.full(d, d)
    rank[leading] = np.arange(len(leading))
    row, other = np.nonzero(np.arange(len(leading))[:, None] < rank)  # each pair once
    most = points or affordable(surface.change_cost * (2 * len(leading) + 2), FOR_PAIRS)

    def sample(count: int) -> Estimate:
        products = evaluated(partial(_pair_products, surface, leading), replicates(surface.space, count, [seed, 1]))
        return Estimate.of(np.array([of_points.mean(axis=0)[row, other] for (of_points,) in products]))

    first = points or min(FOR_INDICES[0], most)
    found, _ = grown(sample, lambda one: one.error.max(initial=0.0), tolerance, first, most, QUASI_RANDOM_RATE)
    return Pairs(np.sort(np.column_stack([leading[row], other])), found)


def _pair_products(surface: Surface, leading: Ints, a: Floats, b: Floats) -> list[Floats]:
    """Over the points, the leading inputs, and those that come after each."""
    products, is_done = np.zeros((len(a), len(leading), a.shape[1])), np.zeros(a.shape[1], bool)
    there, back = surface.one_at_a_time(a, b), surface.one_at_a_time(b, a)
    for row, j in enumerate(leading):
        moved_a, moved_b = a.copy(), b.copy()
        moved_a[:, j], moved_b[:, j], is_done[j] = b[:, j], a[:, j], True
        ahead = surface.one_at_a_time(moved_a, np.where(is_done, moved_a, b)) - there
        products[:, row] = ahead * (surface.one_at_a_time(moved_b, np.where(is_done, moved_b, a)) - back) / 4
    return [products]


def sampled_effects(surface: Surface, inputs: Ints, position: Floats, points: int | None, seed: int) -> Estimate:
    def curves(sets: list[Floats]) -> Floats:
        a, curve = sets[0], []
        for steps in np.array_split(position.T, min(1 + a.size * position.shape[1] // BATCH_VALUES, position.shape[1])):
            moved = (start := np.tile(a, (len(steps), 1))).copy()
            moved[:, inputs] = np.repeat(steps, len(a), axis=0)
            curve.append(surface.one_at_a_time(start, moved)[:, inputs].reshape(len(steps), len(a), -1).mean(axis=1))
        return np.vstack(curve).T

    count = points or affordable(surface.change_cost * position.shape[1], FOR_EFFECTS)
    return Estimate.of(np.array(list(on_cores(curves, replicates(surface.space, count, [seed, 2])))))
