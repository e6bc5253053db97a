"""Indices and main effects that hold where inputs are correlated or constrained.

All come from E Var(y | the inputs outside a set): half the mean square of the change when that set is drawn again,
given the rest. A Shapley effect is what an input adds to it, on average over the orders in which inputs join the set
(Song, Nelson and Staum, 2016).
"""

from functools import partial

import numpy as np

from tmsk_dist.analysis.indices import Estimate, Pairs, Sensitivity, ratio
from tmsk_dist.analysis.replicates import RANDOM_RATE, REPEATS, affordable, grown, replicates
from tmsk_dist.analysis.response import Response
from tmsk_dist.checks import Floats, Ints, Mask
from tmsk_dist.cores import on_cores
from tmsk_dist.emulators.surface import Surface
from tmsk_dist.inputs.joint import redraw
from tmsk_dist.inputs.polytope import is_polytope

POINTS, EFFECT_POINTS = (1024, 1 << 16), (1 << 12, 1 << 16)
# In each repeat: orders of the inputs; or, as each takes far longer, redraws within constraints, and in a polytope.
ORDERS, CONSTRAINED_DRAWS, POLYTOPE_DRAWS = 32, 32, 64
MOST_WALKED = 1 << 20  # points times constraints
FIRST_POINTS = 8192  # fewer seldom bring the errors to 0.01, and a sample's thousand calls take seconds at any size
BINS = 24  # of equal counts, for a main effect


def dependent_sensitivity(response: Response, points: int | None, seed: int, tolerance: float) -> Sensitivity:
    """Without `points`, it takes more until every index's standard error is within the `tolerance`."""
    most, constraints = affordable(3 * response.change_cost, POINTS), response.space.constraints
    if constraints:
        most = min(most, 2 ** int(np.log2(max(MOST_WALKED // len(constraints.limits), 1))))
    sample = partial(_sampled, response, seed=seed)
    return grown(
        sample, Sensitivity.largest_error, tolerance, points or min(FIRST_POINTS, most), points or most, RANDOM_RATE
    )[0]


def _sampled(response: Response, count: int, seed: int) -> Sensitivity:
    space, d, varied = response.space, len(response.space), np.flatnonzero(response.space.levels > 1)
    draws = POLYTOPE_DRAWS if is_polytope(space) else CONSTRAINED_DRAWS
    pairs = ORDERS // 2 if space.constraints is None else draws // (2 * int(space.is_dependent.sum()))

    def figures(replicate: tuple[int, list[Floats]]) -> tuple[Floats, list[Floats], list[Floats]]:
        (a, b), rng = replicate[1], np.random.default_rng([seed, 3, replicate[0]])
        whole = _Redrawn(response, a, b, rng)
        variance = whole.variance(np.ones(d, bool))
        first, total, shapley = np.zeros((3, d, len(variance)))
        for j in varied:
            first[j], total[j] = variance - whole.variance(np.arange(d) != j), whole.variance(np.arange(d) == j)
        blocks = np.array_split(np.arange(len(a)), np.clip(pairs, 1, len(a)))
        for rows in blocks:
            some, order = _Redrawn(response, a[rows], b[rows], rng), rng.permutation(varied)
            for joining in (order, order[::-1]):  # antithetic: an input that joins early in one joins late in the other
                growth = [some.variance(np.isin(np.arange(d), joining[: k + 1])) for k in range(len(joining))]
                shapley[joining] += np.diff(growth, axis=0, prepend=0.0) / (2 * len(blocks))
        return response.mean(whole.at_a), [variance, variance, shapley.sum(axis=0)], [first, total, shapley]

    means, variances, parts = zip(*on_cores(figures, enumerate(replicates(space, count, [seed, 4]))), strict=True)
    of_each = np.swapaxes(variances, 0, 1)
    first_order, total_order, effects = map(ratio, np.swapaxes(parts, 0, 1), of_each)
    none = Pairs(np.empty((0, 2), int), Estimate.exact(np.empty(0)))
    return Sensitivity(Estimate.of(np.array(means)), Estimate.of(of_each[0]), first_order, total_order, none, effects)


class _Redrawn:
    """Every set is drawn with the same random numbers, so that a weak input makes little difference."""

    def __init__(self, response: Response, a: Floats, b: Floats, rng: np.random.Generator) -> None:
        self.response, self.a, self.b, self.seed = response, a, b, rng.integers(2**62)
        self.at_a, self._last = response.values(a), (np.zeros(len(response.space), bool), a)

    def variance(self, free: Mask) -> Floats:
        space = self.response.space
        if ((dependent := free & space.is_dependent) != self._last[0]).any():
            drawn = redraw(space, self.a, dependent, np.random.default_rng(self.seed), is_stored=False)
            self._last = dependent, space.rounded(drawn)
        change = self.response.values(np.where(free & ~dependent, self.b, self._last[1])) - self.at_a
        return self.response.product(change, change) / 2


def dependent_effects(surface: Surface, inputs: Ints, position: Floats, points: int | None, seed: int) -> Estimate:
    """The mean of the draws that have an input near each position, less that of all. NaN where there are none."""
    count = points or affordable(surface.change_cost / len(surface.space) + 100.0 * len(inputs), EFFECT_POINTS)
    curves, reached = [], np.array([np.full(len(inputs), np.inf), np.full(len(inputs), -np.inf)])
    for (unit,) in replicates(surface.space, max(count, 4 * BINS * REPEATS), [seed, 5], sets=1):
        values, chosen = surface.predict(unit, mse=False)[0], unit[:, inputs]
        curves.append([_binned(*pair, values - values.mean()) for pair in zip(position, chosen.T, strict=True)])
        reached = np.array([np.minimum(reached[0], chosen.min(axis=0)), np.maximum(reached[1], chosen.max(axis=0))])
    is_far = abs(position - np.clip(position, *reached[..., None])) > 0.5 / BINS
    return Estimate(*np.where(is_far, np.nan, Estimate.of(np.array(curves))))


def _binned(at: Floats, x: Floats, y: Floats) -> Floats:
    """Straight between the bins' means, and on beyond the outer ones."""
    distinct = np.unique(x)
    edges = distinct if len(distinct) <= BINS else np.quantile(x, np.arange(BINS) / BINS)
    which = np.unique(np.searchsorted(edges, x, side="right"), return_inverse=True)[1]
    middles, means = (np.bincount(which, column) / np.bincount(which) for column in (x, y))
    if len(middles) < 2:
        return np.zeros(len(at))
    piece = np.clip(np.searchsorted(middles, at) - 1, 0, len(middles) - 2)
    return means[piece] + (at - middles[piece]) * (np.diff(means) / np.diff(middles))[piece]
