"""The lowest point of a fitted emulator."""

from collections.abc import Sequence

import numpy as np

from tmsk_dist.analysis.optimum.criteria import Criterion, OfSurfaces, failing
from tmsk_dist.analysis.optimum.landscape import Landscape
from tmsk_dist.analysis.optimum.minimiser import Minimiser
from tmsk_dist.analysis.optimum.trust_region import TrustRegion
from tmsk_dist.checks import Floats
from tmsk_dist.designs import nodes
from tmsk_dist.designs.sampling import spread_points
from tmsk_dist.emulators.fitting.failures import SURELY_SAFE_SHARE, Success
from tmsk_dist.emulators.surface import Surface

CANDIDATES = 512
STARTS = (2, 12)
WORK = 6e9  # in `Surface.change_cost`
MOST_MOVES, DESCENT_STEPS = 60, 100
ROUGH_CANDIDATES, ROUGH_MOVES = 128, 4
NEIGHBOURS = np.array([[-2.0], [-1], [-0.5], [0.5], [1], [2]])  # of a point, along each input, in steps


def cost_of(surface: Surface, sign: float) -> OfSurfaces:
    return OfSurfaces([(sign, surface)], sign * surface.level)


def lowest_point(
    surface: Surface, criteria: Sequence[Criterion], region: TrustRegion, start: Floats, rng: np.random.Generator
) -> Floats:
    """Of the first criterion, within the others. `surface` is the goal's. It is no worse than at `start`."""
    minimiser = first_descent(surface, Landscape(criteria), region, start, rng)
    minimiser.keep_best(max(1, len(minimiser.points) // 3)).by_gradient(DESCENT_STEPS)
    moves = int(np.clip(WORK / (200 * surface.change_cost), 2, 10))
    for size in 0.25 ** np.arange(2, 10):  # into kinks, by ever smaller steps
        minimiser.by_levels(size * NEIGHBOURS, moves, is_relative=True)
    return minimiser.keep_best(1).by_sliding().best


def first_descent(
    surface: Surface, landscape: Landscape, region: TrustRegion, start: Floats, rng: np.random.Generator
) -> Minimiser:
    """From `start` and the best of many random points. The surface sets the levels to try, and the effort."""
    space, levels = region.space, _levels(surface)
    unit = np.where(
        region.free, space.rounded(np.vstack([start, spread_points(space, CANDIDATES, rng)])), region.centre
    )
    if len(broken := np.flatnonzero(~space.allows(unit))):
        unit[broken] = region.points(len(broken), rng)
    count = int(np.clip(WORK / (20 * len(levels) * surface.change_cost), *STARTS))
    starts = np.vstack([unit[0], Minimiser(landscape, region, unit[1:]).keep_best(count - 1).points])
    # Under limits a move along one input soon stalls, and gradients do the rest.
    return (
        Minimiser(landscape, region, starts)
        .by_levels(levels, ROUGH_MOVES if landscape.limits else MOST_MOVES)
        .by_sliding()
    )


def rough_lowest_point(surface: Surface, sign: float, success: Success | None) -> Floats:
    """From one start, and in a few moves."""
    space, landscape = surface.space, Landscape([cost_of(surface, sign), *failing(success, SURELY_SAFE_SHARE)])
    pool = space.rounded(spread_points(space, ROUGH_CANDIDATES, np.random.default_rng(0)))
    minimiser = Minimiser(landscape, TrustRegion.whole(space, np.full(len(space), np.nan), np.empty(0, int)), pool)
    return minimiser.keep_best(1).by_levels(_levels(surface), ROUGH_MOVES).by_sliding().best


def _levels(surface: Surface) -> Floats:
    """A Markov surface has its kinks at the nodes, so that is where its extremes tend to be."""
    design, most = surface.data.design, max(map(len, surface.space.choices.values()), default=0)
    knots = nodes.position(np.arange(1, 2 ** int(np.clip(design.depth, 3, 5))), design.placement)
    return np.r_[0.0, knots, 1.0, (np.arange(most) + 0.5) / max(most, 1)][:, None]
