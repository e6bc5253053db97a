"""One step of a search for one goal: from the runs so far to the next region, and the points to run.

The spread of the draws' lowest points sets the next trust region. So it stays wide while other basins may be better or
noise hides the optimum, and shrinks along an input as the optimum gets surer there. Draws over the whole space go on
looking for other basins, which get runs whenever those are worth more.
"""

from typing import NamedTuple

import numpy as np

from tmsk_dist.analysis.optimum.trust_region import TrustRegion
from tmsk_dist.checks import Floats, Ints, Mask
from tmsk_dist.designs.sampling import farthest_first
from tmsk_dist.strategies.optimum.belief import Seen
from tmsk_dist.strategies.optimum.outlook import REFINED, Outlook, Setting, deviation

WINDOW, MOST_RUNS = 1.5, 1500  # the region's model takes the runs within so many radii, but no more than these
SURVEYED = 200  # runs, in the model of the whole space
PATHS = (16, 48)  # to minimise: one for each chosen point, within these; and half the fewest over the whole space
ELITE = 0.1  # under noise, the best share of the first runs, whose mean is the first centre
CHOSEN_SHARE = 0.5  # of a large round's points; the others are spread over the region, to show the model its shape
CAUTION = 0.5  # standard deviations that are held against a move of the centre
LEAP_CAUTION = (1.0, 3.0)  # and against a leap to another basin, without noise and with: it is the best of many runs
CONVERGED = 1e-6  # a region's expected improvement, as a share of all costs' spread
FAR_PART = 4  # other basins get at most one in so many of the chosen points
PER_SPREAD, PER_MOVE = 2.0, 0.5  # radius = 2 * (RMS spread of the draws' minima) + 0.5 * (the centre's move)
SHRINK, GROW, FULL_PACE = 0.6, 1.4, 6  # the most in one step of at least so many runs, since one fit may mislead
# Without noise, or where a region's points are worse than its centre by this many of its deviations, a smaller region
# would show as much. It is then tightened along the inputs that moved less than this share of their radius.
COSTLY, SETTLED = 2.0, 0.4
WEAK_SIGNAL, WIDENING = 0.3, 1.2  # with less signal than this share of the noise's variance, it does not shrink
SMALLEST, WIDEST = 1e-8, 2.0  # the least radius, and the greatest Euclidean norm of the radii
FOR_A_TAIL = 2  # times the runs in the model, under a limit on a chance
ON_THE_WAY = np.linspace(0.1, 0.9, 9)  # from one point to another, where a hill is looked for


class Regime(NamedTuple):
    """Noise needs many runs to average over. Without it, far runs only blur the model."""

    fewest: int  # runs in the model, and further ones for each input
    fewest_per_input: int
    temperature: float  # of the draws' deviations: with the full ones, a search of ten inputs never settles
    tightening: float


EXACT, NOISY = Regime(20, 6, 0.75, 0.8), Regime(300, 30, 0.5, 0.85)


class Advance(NamedTuple):
    region: TrustRegion
    candidates: Floats  # to run, the most wanted first
    cost: float  # at the centre
    error: float
    parameters: Floats


def advance(
    setting: Setting, whole: TrustRegion, region: TrustRegion, seen: Seen, starts: Floats, count: int
) -> Advance:
    """`starts` has the last parameters of the region's models, and then of the whole space's."""
    regime, rng = EXACT if setting.is_exact else NOISY, setting.rng
    chosen = max(min(count, REFINED), int(CHOSEN_SHARE * count))
    # Margins from limits favour wherever the runs are already, so then the draws keep their full deviations.
    has_limits = len(seen.quantities) > 1 and not setting.is_exact
    temperature = np.full(int(np.clip(chosen, *PATHS)), 1.0 if has_limits else regime.temperature)
    near = Outlook(setting, region, seen.of(window(setting, region, seen)), starts[0], temperature)
    drawn = near.lowest()
    centre, costs = _next_centre(near, drawn)
    radius = _next_radius(near, drawn, centre, costs[0], min(max(count, 1) / FULL_PACE, 1.0))
    after, parameters = region.moved(centre, radius), np.array([near.parameters, starts[1]])
    if not count:
        return Advance(after, drawn[:0], float(costs[0]), float(deviation(costs)), parameters)
    if count > FULL_PACE:  # the draws' own lowest points did better there than a greedy choice among them
        best, worths = near.most_promising(np.vstack([centre, drawn]), 1)
        points = np.vstack([centre, best, drawn[1 : chosen - 1]])
        worths = worths.repeat(len(points))
    else:
        points, worths = near.most_promising(np.vstack([centre, drawn]), min(chosen, len(drawn)))
    spread = after.points(3 * count, rng)
    spread = spread[np.argsort(~setting.is_safe(spread), kind="stable")]
    if not region.has(np.array([whole.low, whole.high])).all():
        whole = whole.moved(centre, whole.radius)
        far = Outlook(setting, whole, seen.of(_surveyed(setting, after, seen)), starts[1], np.ones(PATHS[0] // 2))
        parameters[1], points = far.parameters, _with_other_basins(far, after, points, worths, chosen)
        if (better := _better_basin(far, after, near.keeps_limits(centre))) is not None:
            after = region.moved(better, np.maximum(radius, widest(region) / 2))
            parameters[0] = parameters[1]
    return Advance(after, np.vstack([points, spread]), float(costs[0]), float(deviation(costs)), parameters)


def first_region(setting: Setting, whole: TrustRegion, seen: Seen) -> TrustRegion:
    """Around the best run; under noise, around the mean of the best."""
    table = seen.table
    best = np.lexsort((table[:, 0], np.maximum(table[:, 1:], 0.0).sum(axis=1)))
    best = best[: 1 + int((not setting.is_exact) * ELITE * len(best))]
    mean = np.where(whole.free, seen.points[best].mean(axis=0), whole.centre)
    centre = whole.settled(mean[None], whole.centre[None])[0]
    return whole.moved(
        np.where(whole.free, centre, whole.centre), np.where(whole.space.is_discrete, 1.0, widest(whole))
    )


def widest(region: TrustRegion) -> float:
    """The greatest radius. Among many inputs a wide box is nearly all corners, which few runs cannot cover."""
    return min(1.0, WIDEST / max(int(region.free.sum()), 1) ** 0.5)


def window(setting: Setting, region: TrustRegion, seen: Seen) -> Ints:
    """The nearest runs, with their streams in random order: any first part of them is a fair sample."""
    regime, distance = EXACT if setting.is_exact else NOISY, region.distance(_decisions(setting, region, seen))
    fewest = regime.fewest * (FOR_A_TAIL if any(quantity.chance for quantity in seen.quantities) else 1)
    count = max(int((distance <= WINDOW).sum()), regime.fewest_per_input * int(region.free.sum()) + fewest)
    near = _enough_of_each(np.argsort(distance, kind="stable"), seen, min(count, MOST_RUNS))
    which = np.unique(seen.streams[near], return_inverse=True)[1]
    return near[np.argsort(setting.rng.permutation(len(near))[which], kind="stable")]


def _enough_of_each(order: Ints, seen: Seen, count: int) -> Ints:
    """The first runs, so that each quantity has `count` values among them if it can."""
    is_known = ~np.isnan(seen.table[order])
    return order[(is_known & (np.cumsum(is_known, axis=0) <= count)).any(axis=1) | (np.arange(len(order)) < count)]


def _decisions(setting: Setting, region: TrustRegion, seen: Seen) -> Floats:
    return np.where(np.isin(np.arange(len(region.space)), setting.objective.uncertain), region.centre, seen.points)


def _surveyed(setting: Setting, region: TrustRegion, seen: Seen) -> Ints:
    """A quarter are those nearest to the centre, and each further one is the farthest from all before."""
    points = _decisions(setting, region, seen)
    order = farthest_first(points, np.argsort(region.distance(points), kind="stable")[: SURVEYED // 4], SURVEYED)
    return _enough_of_each(np.r_[order, np.setdiff1d(np.arange(len(points)), order)].astype(int), seen, SURVEYED)


def _with_other_basins(far: Outlook, region: TrustRegion, points: Floats, worths: Floats, count: int) -> Floats:
    """The last of `count` points give way to any beyond a hill whose expected improvement is greater.

    Where the region has nothing left to give, they go to the gaps between runs, which may hide a narrow basin.
    """
    if far.setting.is_exact and worths[0] < CONVERGED * far.landscape.sizes[0]:
        points = _unexplored(far, count)
    rivals = far.lowest()
    if not len(rivals := rivals[_is_over_a_hill(far, rivals, far.paths) & ~region.has(rivals)]):
        return points
    rivals, their_worths = far.most_promising(rivals, min(len(rivals), -(-count // FAR_PART)), is_open=False)
    is_taken = their_worths > worths[::-1][: len(rivals)]
    return np.vstack([points[: count - is_taken.sum()], rivals[is_taken]])


def _unexplored(far: Outlook, count: int) -> Floats:
    pool = far.region.points(SURVEYED + count, far.rng)
    if (is_safe := far.setting.is_safe(pool)).any():
        pool = pool[is_safe]
    every, known = np.vstack([far.runs, pool]), len(far.runs)
    return every[farthest_first(every, np.arange(known), known + count)[known:]]


def _is_over_a_hill(far: Outlook, points: Floats, paths: Ints) -> Mask:
    """Whether each point is lower than the centre on its path, but the way to it is not."""
    centre = far.region.centre
    way = centre + np.r_[0.0, ON_THE_WAY, 1.0][:, None, None] * (points - centre)
    merits = far.landscape(far.region.space.rounded(np.vstack(list(way))), np.tile(paths, len(way))).reshape(
        len(way), -1
    )
    return (merits[-1] < merits[0]) & (
        (merits[1:-1].max(axis=0) > merits[0]) | ~far.region.space.allows(way[len(way) // 2])
    )


def _better_basin(far: Outlook, region: TrustRegion, is_kept: bool) -> Floats | None:
    """The best run over a hill, if it is fairly surely better than the centre.

    Whether the centre keeps the limits is the region's own model's to say, which knows it far better.
    """
    runs = far.runs[~region.has(far.runs) & far.region.has(far.runs)]
    if not len(runs):
        return None
    values = far.values(np.vstack([region.centre, runs]))
    values[1:, 0] = -far.landscape.sizes[1:, None] if is_kept else values[1:, 0]
    merits = _cautious(far, values, LEAP_CAUTION[not far.setting.is_exact])
    runs, merits = runs[merits[1:] < merits[0]], merits[1:][merits[1:] < merits[0]]
    if not len(runs) or not (is_apart := _is_over_a_hill(far, runs, np.zeros(len(runs), int))).any():
        return None
    return runs[is_apart][merits[is_apart].argmin()]


def _cautious(outlook: Outlook, values: Floats, caution: float) -> Floats:
    """The mean's merits, less what is in doubt of the gain over the first point."""
    landscape, mean = outlook.landscape, np.zeros(values.shape[1], int)
    merits = landscape.merit(landscape.scaled(values[..., 0] + outlook.margins(values), mean), mean)
    return merits + caution * deviation(values[0] - values[0, 0]) / landscape.sizes[0]


def _next_centre(near: Outlook, drawn: Floats) -> tuple[Floats, Floats]:
    """The next centre, and each path's cost there."""
    region = near.region
    on_the_way = region.centre + np.array([[0.25], [0.5], [0.75]]) * (drawn[0] - region.centre)
    others = np.vstack([on_the_way, drawn.mean(axis=0)])
    pool = np.vstack([region.centre, region.settled(others, np.tile(drawn[0], (len(others), 1))), drawn])
    if near.landscape.limits and not near.setting.is_exact:
        pool = np.vstack([pool, *map(near.safely_lowest, (region.centre, drawn[0]))])
    values = near.values(pool)
    best = int(np.argmin(_cautious(near, values, CAUTION)))
    return pool[best], values[0, best]


def _next_radius(near: Outlook, drawn: Floats, centre: Floats, cost: float, pace: float) -> Floats:
    space, radius, move = near.region.space, near.region.radius, abs(centre - near.region.centre)
    least, most, is_costly = SHRINK, np.full(len(space), GROW), True
    if near.setting.is_noisy:
        least, is_costly = _under_noise(near, centre, cost)
    most[(move < SETTLED * radius) & (least < 1) & is_costly] = (EXACT if near.setting.is_exact else NOISY).tightening
    wanted = PER_SPREAD * np.sqrt(np.mean((drawn - centre) ** 2, axis=0)) + PER_MOVE * move
    radius = np.clip(wanted, least**pace * radius, np.where(most < 1, most**pace, most) * radius)
    one_step = 1.01 / space.levels
    radius = np.clip(radius, np.maximum(one_step, SMALLEST), np.maximum(widest(near.region), one_step))
    # Every choice stays open, as does the next whole value.
    return np.where(np.isin(space.names, list(space.choices)), 1.0, radius)


def _under_noise(near: Outlook, centre: Floats, cost: float) -> tuple[float, bool]:
    """The least factor on the radii, so that the region still shows a signal; and whether it is costly."""
    around = near.values(near.region.points(100, near.rng))[..., 0]
    # A limit that crosses the region decides the optimum as much as the cost does.
    deciding = [k for k in range(len(near.beliefs)) if k == 0 or around[k].min() < 0 < around[k].max()]
    noises = np.array([near.beliefs[k].scatter(centre) for k in deciding]) ** 2
    signal = (around[deciding].var(axis=1) / (noises + 1e-300)).min()
    rises = np.r_[around[0].mean() - cost, around[deciding[1:]].std(axis=1)]
    least = WIDENING if signal < WEAK_SIGNAL**2 else 1.0 if signal < WEAK_SIGNAL else SHRINK
    return least, bool((rises > COSTLY * noises**0.5).all())
