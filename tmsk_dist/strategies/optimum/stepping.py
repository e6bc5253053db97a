"""One step of a search: from the runs in and around a region to the next region, and the points to run in it.

Thompson sampling: functions are drawn from a local model's posterior. The spread of their minima sets the next
trust region: it shrinks along an input as the optimum gets surer there, and stays wide while noise hides it.
"""

from typing import NamedTuple

import numpy as np

from tmsk_dist.checks import Floats, Ints
from tmsk_dist.strategies.optimum.thompson import Quantity, ThompsonDraws
from tmsk_dist.strategies.optimum.trust_region import TrustRegion

# The model takes the runs within WINDOW radii, but at most MOST_RUNS, of which FITTED set its parameters.
WINDOW, MOST_RUNS, FITTED = 1.5, 1500, (400, 800)
PATHS = (16, 48)
ELITE = 0.1  # under noise, the best share of the first runs, whose mean is the first centre
DRAWN_SHARE = 0.5  # of a round's points; the others are spread over the region, to show the model its shape
CAUTION = 0.5  # standard deviations that are held against a move of the centre
PER_SPREAD, PER_MOVE = 2.0, 0.5  # radius = 2 * (RMS spread of the draws' minima) + 0.5 * (the centre's move)
SHRINK, GROW = 0.6, 1.4  # the most in one step, since one fit may mislead
# Without noise, or where a region's points are worse than its centre by this many of its deviations, a smaller region
# would show as much. It is then tightened along the inputs that moved less than this share of their radius.
COSTLY, SETTLED = 2.0, 0.4
WEAK_SIGNAL, WIDENING = 0.3, 1.2  # with less signal than this share of the noise's variance, it does not shrink
SMALLEST, WIDEST = 1e-8, 2.0  # the least radius, and the greatest Euclidean norm of the radii
FAILING = 0.35  # the chance of failure, beyond that of the safest quarter of the runs, that counts as a limit


class Regime(NamedTuple):
    """Noise needs many runs to average over. Without it, far runs only blur the model."""

    fewest: int  # runs in the model, and further ones for each input
    fewest_per_input: int
    temperature: float  # of the draws' deviations: with the full ones, a search of ten inputs never settles
    tightening: float
    safety: float  # standard deviations by which the centre keeps within a limit; an exact answer is a run that did


EXACT, NOISY = Regime(20, 6, 0.75, 0.8, 0.0), Regime(300, 30, 0.5, 0.85, 1.5)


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
    regime = NOISY if is_noisy else EXACT
    columns = [*seen.quantities.T, seen.has_failed]
    *quantities, failures = (_near(region, seen, y, k > 0, regime, rng) for k, y in enumerate(columns))
    may_fail, fitted = bool(failures.y.any()), int(np.clip(6 * len(region.space), *FITTED))
    temperature = np.full(int(np.clip(DRAWN_SHARE * count, *PATHS)), regime.temperature)
    draws = ThompsonDraws(region, quantities + [failures] * may_fail, parameters, fitted, temperature, rng)
    if may_fail:
        draws.lower(-1, float(np.quantile(draws.values(failures.unit)[-1, :, 0], 0.25)) + FAILING)
    draws.margins[1:, 0] = regime.safety * draws.deviation(draws.values(region.centre[None]))[1:, 0]
    drawn = draws.lowest(rng)
    draws.margins[:] = 0.0
    centre, costs = _next_centre(draws, drawn, regime.safety)
    after = TrustRegion(region.space, centre, _next_radius(draws, drawn, centre, costs[0], is_noisy, rng), region.free)
    spread = after.points(3 * count, rng)
    if may_fail:
        spread = spread[np.argsort(draws.values(spread)[-1, :, 0] > 0, kind="stable")]
    parameters = parameters.copy()
    parameters[: len(draws.models)] = [model.parameters for model in draws.models]
    candidates = np.vstack([centre, drawn[1 : int(DRAWN_SHARE * count)], spread])
    cost_spread = float(np.std(quantities[0].y))
    return Advance(after, candidates, float(costs[0]), float(draws.deviation(costs)), cost_spread, parameters)


def first_region(whole: TrustRegion, seen: Seen, is_noisy: bool) -> TrustRegion:
    """Around the best run; under noise, around the mean of the best."""
    excess = np.maximum(seen.quantities[:, 1:], 0.0).sum(axis=1)
    best = np.lexsort((seen.quantities[:, 0], excess, seen.has_failed))[: 1 + int(is_noisy * ELITE * len(excess))]
    mean = np.where(whole.free, seen.points[best].mean(axis=0), whole.centre)
    centre = whole.settled(mean[None], whole.centre[None])[0]
    radius = np.where(whole.space.is_discrete, 1.0, widest(whole))
    return TrustRegion(whole.space, np.where(whole.free, centre, whole.centre), radius, whole.free)


def widest(region: TrustRegion) -> float:
    """The greatest radius. Among many inputs a wide box is nearly all corners, which few runs cannot cover."""
    return min(1.0, WIDEST / max(int(region.free.sum()), 1) ** 0.5)


def _near(
    region: TrustRegion, seen: Seen, y: Floats, is_limit: bool, regime: Regime, rng: np.random.Generator
) -> Quantity:
    """The nearest runs, with their streams in random order: any first part of them is a fair sample."""
    near = np.flatnonzero(~np.isnan(y))
    distance = region.distance(seen.points[near])
    count = max(int((distance <= WINDOW).sum()), regime.fewest_per_input * int(region.free.sum()) + regime.fewest)
    near = near[np.argsort(distance, kind="stable")[: min(count, MOST_RUNS)]]
    which = np.unique(seen.streams[near], return_inverse=True)[1]
    near = near[np.argsort(rng.permutation(len(near))[which], kind="stable")]
    return Quantity(seen.points[near], _softened(y[near], is_limit), seen.streams[near])


def _softened(y: Floats, is_limit: bool) -> Floats:
    """Values far above the rest, as from a penalty, grow as a logarithm: it is enough to know that they are bad."""
    low, high = np.quantile(y, [0.25, 0.75])
    knee = max(2 * high - low, 0.0 if is_limit else -np.inf)
    return y if high == low else np.minimum(y, knee) + (high - low) * np.log1p(np.maximum(y - knee, 0.0) / (high - low))


def _next_centre(draws: ThompsonDraws, drawn: Floats, safety: float) -> tuple[Floats, Floats]:
    """The next centre, and each path's cost there."""
    region = draws.region
    on_the_way = region.centre + np.array([[0.25], [0.5], [0.75]]) * (drawn[0] - region.centre)
    others = np.vstack([on_the_way, drawn.mean(axis=0)])
    pool = np.vstack([region.centre, region.settled(others, np.tile(drawn[0], (len(others), 1))), drawn])
    values = draws.values(pool)
    deviation = draws.deviation(values[0] - values[0, 0]) / draws.sizes[0]
    values[1:, :, 0] += safety * draws.deviation(values[1:])
    best = int(np.argmin(draws.merits(values)[:, 0] + CAUTION * deviation))
    return pool[best], values[0, best]


def _next_radius(
    draws: ThompsonDraws, drawn: Floats, centre: Floats, cost: float, is_noisy: bool, rng: np.random.Generator
) -> Floats:
    space, radius, move = draws.region.space, draws.region.radius, abs(centre - draws.region.centre)
    around, noise = draws.values(draws.region.points(100, rng))[0, :, 0], draws.models[0].noise
    least, most = SHRINK, np.full(len(space), GROW)
    if is_noisy and around.var() < WEAK_SIGNAL * noise:
        least = WIDENING if around.var() < WEAK_SIGNAL**2 * noise else 1.0
    elif not is_noisy or around.mean() - cost > COSTLY * noise**0.5:
        most[move < SETTLED * radius] = (NOISY if is_noisy else EXACT).tightening
    wanted = PER_SPREAD * np.sqrt(np.mean((drawn - centre) ** 2, axis=0)) + PER_MOVE * move
    radius, one_step = np.clip(wanted, least * radius, most * radius), 1.01 / space.levels
    radius = np.clip(radius, np.maximum(one_step, SMALLEST), np.maximum(widest(draws.region), one_step))
    # Every choice stays open, as does the next whole value.
    return np.where(np.isin(space.names, list(space.choices)), 1.0, radius)
