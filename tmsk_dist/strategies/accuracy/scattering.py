"""Where a round's scattered points go: to where the surface is least sure, and away from where runs fail."""

from collections.abc import Callable

import numpy as np

from tmsk_dist.checks import Floats
from tmsk_dist.designs.sampling import spread_points
from tmsk_dist.emulators.blend import Blend
from tmsk_dist.emulators.fitting.failures import Success
from tmsk_dist.emulators.fitting.outputs import Fit
from tmsk_dist.emulators.network.surface import NetworkSurface
from tmsk_dist.emulators.one_hot import OneHotSurface
from tmsk_dist.emulators.screening import MOST_LEARNT
from tmsk_dist.observations.batch import Batch
from tmsk_dist.strategies.accuracy.variance_reduction import reduce_integrated_variance
from tmsk_dist.strategies.repeats import fresh_points

MOST_PICKED = 300  # of a round's points, by integrated variance reduction, whose cost is cubic
POOL_PER_POINT, MOST_POOL = 4, 900
POOL_VALUES = 3e7  # the most coordinates that are drawn in order to be thinned
EXPLORING = 0.05  # the chance of keeping a point where runs fail, so that a region drawn too large can shrink

Weigh = Callable[[Floats], Floats]


def scattered_points(
    batch: Batch,
    fit: Fit,
    success: Success | None,
    count: int,
    each: int,
    is_noisy: bool,
    rng: np.random.Generator,
) -> Floats:
    """New points on the unit cube; fewer than `count` only where a finite space is used up."""
    d, surface = len(batch.space), fit.surface

    def draw(size: int) -> Floats:
        return spread_points(batch.space, size, rng) if is_noisy else fresh_points(batch, size, rng)

    is_finite = not is_noisy and batch.space.is_discrete.all()
    are_alike = d > MOST_LEARNT  # in so many inputs all random points gain about the same, and covariances are slow
    is_all_random = fit.chosen.markov_weight == 1 or is_finite or are_alike
    picked = 0 if is_all_random else min(MOST_PICKED, count)
    parts = [_thinned(draw, count - picked, _disagreement(fit), success, d, rng)]
    if picked:
        size = min(POOL_PER_POINT * picked + MOST_PICKED, MOST_POOL)
        pool, reference = (_thinned(draw, size, None, success, d, rng) for _ in range(2))
        if success is not None and (is_likely := success(pool) >= success.usual / 2).sum() >= picked:
            pool = pool[is_likely]  # the variance is greatest where runs fail, and no run there would lower it
        running = np.intersect1d(batch.scattered_points, batch.running)[-MOST_PICKED:]
        pool = np.vstack([np.clip(batch.space.to_unit(batch.x(running)), 0.0, 1.0), pool])
        noise = fit.noise(surface.predict(pool, mse=False)[0], pool) / each
        rows = reduce_integrated_variance(surface, pool, reference[: size // 2], noise, picked, len(running))
        parts.append(pool[rows])
    return np.vstack(parts)


def _disagreement(fit: Fit) -> Weigh | None:
    """The networks' variance, where they are in use. It costs little, and follows the error as a kernel's does not."""
    outer = fit.chosen.surface
    surface, encode = (outer.inner, outer.encoding) if isinstance(outer, OneHotSurface) else (outer, np.asarray)
    for member in surface.members if isinstance(surface, Blend) else [surface]:
        if isinstance(member, NetworkSurface):
            ensemble = member.kernel
            return lambda unit: ensemble.each(encode(unit)).var(axis=0) + ensemble.disagreement / 4
    return None


def _thinned(
    draw: Callable[[int], Floats],
    count: int,
    weigh: Weigh | None,
    success: Success | None,
    d: int,
    rng: np.random.Generator,
) -> Floats:
    """Points from a larger pool, each kept with a chance in proportion to its weight."""
    has_region = success is not None and success.surface is not None
    if weigh is None and not has_region:
        return draw(count)
    pool = draw(max(min(POOL_PER_POINT * (1 + has_region) * count, int(POOL_VALUES / d)), count))
    weight = np.ones(len(pool))
    for rows in np.array_split(np.arange(len(pool)), 1 + len(pool) * max(d, 256) // 2**22):
        if weigh is not None:
            weight[rows] = weigh(pool[rows])
        if success is not None and has_region:
            weight[rows] *= np.maximum(np.minimum(success(pool[rows]) / success.usual, 1.0) ** 2, EXPLORING)
    return pool[np.sort(np.argsort(rng.standard_exponential(len(pool)) / weight)[:count])]
