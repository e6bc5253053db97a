"""One step of a search: from the runs in and around a region to the next region, and the points to run in it.

A local model is fitted, and functions are drawn from its posterior. The spread of their lowest points sets the next
region: it shrinks along an input as the optimum gets surer there, and stays wide while noise hides it.
"""

from typing import NamedTuple

import numpy as np

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.strategies.optimum.thompson import Quantity, ThompsonDraws
from tmsk_dist.strategies.optimum.trust_region import TrustRegion

# The model takes the runs within so many radii; but at most what a second allows, of which fewer set its parameters.
WINDOW, MOST_RUNS, FITTED = 1.5, 1500, (400, 800)
PATHS = (16, 48)
ELITE = 0.1  # of the first runs
DRAWN_SHARE = 0.5  # of a round's points; the others are spread over the region, to show the model its shape
CAUTION = 0.5  # standard deviations that are held against a move of the centre
REACH, FOLLOWING = 2.0, 0.5  # the radius, in spreads of the draws' lowest points, and in moves of the centre
SHRINK, GROW = 0.6, 1.4  # the most in one step, since one fit may mislead
# Without noise, or where a region's points are worse than its centre by this many of its deviations, a smaller region
# would show as much. It is then tightened along the inputs that moved less than this share of their radius.
COSTLY, SETTLED = 2.0, 0.4
FAINT, WIDENING = 0.3, 1.2  # with less signal than this share of the noise's variance, it does not shrink
SMALLEST, WIDEST = 1e-8, 2.0  # radius; and length of them all together
FAILING = 0.35  # the chance of failure, beyond that of the safest quarter of the runs, that counts as a limit


class Manner(NamedTuple):
    """Noise needs many runs to average over. Without it, far runs only blur the model."""

    fewest: int  # runs in the model, and further ones for each input
    fewest_per_input: int
    temperature: float  # of the draws' deviations: with the full ones, a search of ten inputs never settles
    tightening: float
    safety: float  # standard deviations by which the centre keeps within a limit; an exact answer is a run that did


EXACT, NOISY = Manner(20, 6, 0.75, 0.8, 0.0), Manner(300, 30, 0.5, 0.85, 1.5)


class Seen(NamedTuple):
    """The runs so far."""

    points: Floats
    quantities: Floats  # the cost, then how far past each limit; NaN for none
    streams: Ints
    has_failed: Floats


class Advance(NamedTuple):
    region: TrustRegion
    candidates: Floats  # to run, the most wanted first
    cost: float  # at the centre
    error: float
    spread: float  # of the costs that the model saw
    parameters: Floats


def advance(
    region: TrustRegion, seen: Seen, parameters: Floats, count: int, is_noisy: bool, rng: np.random.Generator
) -> Advance:
    """`parameters` has a row for each quantity and one for failure, from the last step."""
    manner = NOISY if is_noisy else EXACT
    columns = [*seen.quantities.T, seen.has_failed]
    *quantities, failures = (_near(region, seen, y, k > 0, manner, rng) for k, y in enumerate(columns))
    may_fail, fitted = bool(failures.y.any()), int(np.clip(6 * len(region.space), *FITTED))
    temperature = np.full(int(np.clip(DRAWN_SHARE * count, *PATHS)), manner.temperature)
    land = ThompsonDraws(region, quantities + [failures] * may_fail, parameters, fitted, temperature, rng)
    if may_fail:
        land.lower(-1, float(np.quantile(land.values(failures.unit)[-1, :, 0], 0.25)) + FAILING)
    land.margins[1:, 0] = manner.safety * land.doubt(land.values(region.centre[None]))[1:, 0]
    drawn = land.lowest(rng)
    land.margins[:] = 0.0
    centre, costs = _next_centre(land, drawn, manner.safety)
    after = TrustRegion(region.space, centre, _next_radius(land, drawn, centre, costs[0], is_noisy, rng), region.free)
    spread = after.points(3 * count, rng)
    if may_fail:
        spread = spread[np.argsort(land.values(spread)[-1, :, 0] > 0, kind="stable")]
    parameters = parameters.copy()
    parameters[: len(land.models)] = [model.parameters for model in land.models]
    candidates = np.vstack([centre, drawn[1 : int(DRAWN_SHARE * count)], spread])
    return Advance(
        after, candidates, float(costs[0]), float(land.doubt(costs)), float(np.std(quantities[0].y)), parameters
    )


def first_region(whole: TrustRegion, seen: Seen, is_noisy: bool) -> TrustRegion:
    """Around the best run; under noise, around the mean of the best."""
    excess = np.maximum(seen.quantities[:, 1:], 0.0).sum(axis=1)
    best = np.lexsort((seen.quantities[:, 0], excess, seen.has_failed))[: 1 + int(is_noisy * ELITE * len(excess))]
    centre = whole.settled(
        np.where(whole.free, seen.points[best].mean(axis=0), whole.centre)[None], whole.centre[None]
    )[0]
    radius = np.where(whole.space.is_discrete, 1.0, widest(whole))
    return TrustRegion(whole.space, np.where(whole.free, centre, whole.centre), radius, whole.free)


def widest(region: TrustRegion) -> float:
    """Of a radius. Among many inputs, a wide box is nearly all corners, which no few runs can tell a model about."""
    return min(1.0, WIDEST / max(int(region.free.sum()), 1) ** 0.5)


def _near(
    region: TrustRegion, seen: Seen, y: Floats, is_limit: bool, manner: Manner, rng: np.random.Generator
) -> Quantity:
    """The nearest runs, with their streams in random order: any first part of them is a fair sample."""
    near = np.flatnonzero(~np.isnan(y))
    distance = region.distance(seen.points[near])
    count = max(int((distance <= WINDOW).sum()), manner.fewest_per_input * int(region.free.sum()) + manner.fewest)
    near = near[np.argsort(distance, kind="stable")[: min(count, MOST_RUNS)]]
    which = np.unique(seen.streams[near], return_inverse=True)[1]
    near = near[np.argsort(rng.permutation(len(near))[which], kind="stable")]
    return Quantity(seen.points[near], _softened(y[near], is_limit), seen.streams[near])


def _softened(y: Floats, is_limit: bool) -> Floats:
    """Values far above the rest, as from a penalty, grow as a logarithm: it is enough to know that they are bad."""
    low, high = np.quantile(y, [0.25, 0.75])
    knee = max(2 * high - low, 0.0 if is_limit else -np.inf)
    return y if high == low else np.minimum(y, knee) + (high - low) * np.log1p(np.maximum(y - knee, 0.0) / (high - low))


def _next_centre(land: ThompsonDraws, drawn: Floats, safety: float) -> tuple[Floats, Floats]:
    """And each path's cost there."""
    region = land.region
    others = np.vstack(
        [region.centre + np.array([[0.25], [0.5], [0.75]]) * (drawn[0] - region.centre), drawn.mean(axis=0)]
    )
    pool = np.vstack([region.centre, region.settled(others, np.tile(drawn[0], (len(others), 1))), drawn])
    values = land.values(pool)
    doubt = land.doubt(values[0] - values[0, 0]) / land.sizes[0]
    values[1:, :, 0] += safety * land.doubt(values[1:])
    best = int(np.argmin(land.merits(values)[:, 0] + CAUTION * doubt))
    return pool[best], values[0, best]


def _next_radius(
    land: ThompsonDraws, drawn: Floats, centre: Floats, cost: float, is_noisy: bool, rng: np.random.Generator
) -> Floats:
    space, radius, move = land.region.space, land.region.radius, abs(centre - land.region.centre)
    around, noise = land.values(land.region.points(100, rng))[0, :, 0], land.models[0].noise
    least, most = SHRINK, np.full(len(space), GROW)
    if is_noisy and around.var() < FAINT * noise:
        least = WIDENING if around.var() < FAINT**2 * noise else 1.0
    elif not is_noisy or around.mean() - cost > COSTLY * noise**0.5:
        most[move < SETTLED * radius] = (NOISY if is_noisy else EXACT).tightening
    radius = np.clip(
        REACH * np.sqrt(np.mean((drawn - centre) ** 2, axis=0)) + FOLLOWING * move, least * radius, most * radius
    )
    is_choice = np.isin(space.names, list(space.choices))  # each stays open, as does the next whole value
    return np.clip(
        radius,
        np.where(is_choice, 1.0, np.maximum(1.01 / space.levels, SMALLEST)),
        np.where(is_choice, 1.0, np.maximum(widest(land.region), 1.01 / space.levels)),
    )
