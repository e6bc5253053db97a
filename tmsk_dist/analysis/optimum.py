"""The search for a surface's lowest point."""

import numpy as np
from scipy import optimize

from tmsk_dist.checks import Floats, Mask
from tmsk_dist.designs import nodes
from tmsk_dist.designs.sampling import spread_points
from tmsk_dist.emulators.fitting.failures import Success
from tmsk_dist.emulators.surface import Surface, central_differences
from tmsk_dist.inputs.held import allowed_values
from tmsk_dist.inputs.joint import redraw
from tmsk_dist.inputs.space import Space

CANDIDATES = 512
STARTS = (2, 12)
WORK = 6e9  # in `Surface.change_cost`
MOST_MOVES = 60
ROUGH_CANDIDATES, ROUGH_MOVES = 128, 4
MOST_SLIDES, LEAST_SLIDE = 60, 1e-6
STEEPNESS = 1e4  # of the wall around a region where runs fail, in the outputs' spreads: no gain outweighs it


def lowest_point(
    surface: Surface, sign: float, fixed: Floats, start: Floats, seed: int, success: Success | None = None
) -> Floats:
    """Where `sign` times the surface is least. `fixed` is NaN for a free input. It is no worse than at `start`."""
    search, space = _Search(surface, sign, np.isnan(fixed), success), surface.space
    candidates = _candidates(space, fixed, start, np.random.default_rng(seed))
    count = int(np.clip(WORK / (20 * len(search.levels) * surface.change_cost), *STARTS))
    starts = candidates[np.r_[0, 1 + np.argsort(search.value(candidates[1:]))[: count - 1]]]
    ends = np.array([search.slide(search.descend(point, search.levels)) for point in starts])
    ends = np.array([search.polish(point) for point in ends[np.argsort(search.value(ends))[: max(1, count // 3)]]])
    return search.slide(ends[np.argmin(search.value(ends))])


def rough_lowest_point(surface: Surface, sign: float, success: Success | None) -> Floats:
    """From one start, and in a few moves."""
    fixed = np.full(len(surface.space), np.nan)
    search = _Search(surface, sign, np.isnan(fixed), success)
    pool = surface.space.rounded(spread_points(surface.space, ROUGH_CANDIDATES, np.random.default_rng(0)))
    return search.slide(search.descend(pool[np.argmin(search.value(pool))], search.levels, moves=ROUGH_MOVES))


def _candidates(space: Space, fixed: Floats, start: Floats, rng: np.random.Generator) -> Floats:
    free = np.isnan(fixed)
    unit = np.where(free, space.rounded(np.vstack([start, spread_points(space, CANDIDATES, rng)])), fixed)
    if space.constraints is not None and len(broken := np.flatnonzero(~space.allows(unit))):
        inputs, values = space.constraints.inputs, allowed_values(space, space.from_unit(fixed))
        assert values is not None
        unit[np.ix_(broken, inputs)] = space.to_unit(values, inputs)
        unit[broken] = space.rounded(redraw(space, unit[broken], free & space.is_dependent, rng))
    return unit


class _Search:
    def __init__(self, surface: Surface, sign: float, free: Mask, success: Success | None) -> None:
        self.success = success if success is not None and success.surface is not None else None
        self.steepness = STEEPNESS * surface.data.spread()
        design = surface.data.design
        self.surface, self.sign, self.free, self.space = surface, sign, free, design.space
        # A Markov surface has its kinks at the nodes, so that is where its extremes tend to be.
        knots = nodes.position(np.arange(1, 2 ** int(np.clip(design.depth, 3, 5))), design.placement)
        most = max(map(len, self.space.choices.values()), default=0)
        levels = np.r_[0.0, knots, 1.0, (np.arange(most) + 0.5) / max(most, 1)]
        self.levels = np.repeat(levels[:, None], len(free), axis=1)
        low, high = self.space.shown(np.arange(len(free)))  # a distribution's far tails have had no runs
        self.low, self.high = np.where(self.space.is_shaped, low, 0.0), np.where(self.space.is_shaped, high, 1.0)
        self.sliding = np.zeros(len(free), bool)  # these move together, and the others one at a time
        if self.space.constraints is not None:
            self.sliding[self.space.constraints.inputs] = free[self.space.constraints.inputs]
            self.free = free & ~self.sliding

    def value(self, unit: Floats) -> Floats:
        value = self.sign * self.surface.predict(unit, mse=False)[0]
        return value if self.success is None else value + self._penalty(self.success(unit))

    def changes(self, unit: Floats, other: Floats) -> Floats:
        changes = self.sign * self.surface.one_at_a_time(unit, other)
        if self.success is None or self.success.surface is None:
            return changes
        before = self.success(unit)[:, None]
        return changes + self._penalty(before + self.success.surface.one_at_a_time(unit, other)) - self._penalty(before)

    def gradient(self, unit: Floats) -> Floats:
        return central_differences(self.changes, unit)

    def _penalty(self, chance: Floats) -> Floats:
        assert self.success is not None
        return self.steepness * np.maximum(self.success.surely_safe - chance, 0.0)

    def descend(self, point: Floats, levels: Floats, relative: bool = False, moves: int = MOST_MOVES) -> Floats:
        """Move inputs to their best levels: all of them at once, or as many of the best as do not hinder each other."""
        value, d = self.value(point[None])[0], len(point)
        for _ in range(moves):
            options = self.space.rounded(np.clip(levels + relative * point, self.low, self.high))
            gains = self.changes(np.tile(point, (len(options), 1)), options) * self.free
            best = gains.argmin(axis=0)
            gain, target = gains[best, np.arange(d)], options[best, np.arange(d)]
            if not (gain < 0).any():
                break
            counts = np.unique(np.geomspace(1, (gain < 0).sum(), 12).round())
            trials = np.where(np.argsort(np.argsort(gain)) < counts[:, None], target, point)
            values = self.value(trials)
            if not values.min() < value:
                break
            point, value = trials[values.argmin()], values.min()
        return point

    def slide(self, point: Floats) -> Floats:
        """Sequential linear programming. An input's trust radius grows while its steps keep their sign, else halves."""
        if (constraints := self.space.constraints) is None or not self.sliding.any():
            return point
        space, inputs = self.space, constraints.inputs
        value, last, radius = self.value(point[None])[0], np.zeros(len(inputs)), 0.25 * self.sliding[inputs]
        for _ in range(MOST_SLIDES):
            x, gradient = space.from_unit(point[inputs], inputs), self.gradient(point[None])[0, inputs]
            low, _, high = np.sort([self.low, point, self.high], axis=0)[:, inputs]
            least, most = (
                space.from_unit(np.clip(point[inputs] + sign * radius, low, high), inputs) for sign in (-1, 1)
            )
            trial, vertex = point.copy(), constraints.lowest(gradient * space.slopes(x, inputs), least, most, x)
            trial[inputs] = point[inputs] if vertex is None else np.clip(space.to_unit(vertex, inputs), 0.0, 1.0)
            if space.allows(trial[None])[0] and (lower := self.value(trial[None])[0]) < value:
                step = (trial - point)[inputs]
                radius = np.minimum(radius * np.where(step * last < 0, 0.5, 1.2), 1)
                point, value, last = trial, lower, step
            elif (radius := radius / 2).max() < LEAST_SLIDE:
                break
        return point

    def polish(self, point: Floats) -> Floats:
        """Along valleys by the gradient, and then into kinks by ever smaller steps."""
        moving = self.free & ~self.space.is_discrete
        level, spread = self.value(point[None])[0], self.surface.data.spread()

        def objective(values: Floats) -> tuple[float, Floats]:
            trial = point.copy()[None]
            trial[0, moving] = values
            return (self.value(trial)[0] - level) / spread, self.gradient(trial)[0, moving] / spread

        if moving.any():
            stop = {"maxfun": 100, "ftol": 1e-12, "gtol": 1e-9}
            bounds = optimize.Bounds(self.low[moving], self.high[moving])
            end = optimize.minimize(objective, point[moving], jac=True, method="L-BFGS-B", bounds=bounds, options=stop)
            trial = point.copy()
            trial[moving] = end.x
            if self.space.intervals:  # it may have ended in a distribution's gap
                trial = self.space.rounded(trial)
                end.fun = objective(trial[moving])[0]
            point = trial if end.fun < 0 else point
        moves = int(np.clip(WORK / (200 * self.surface.change_cost), 2, 10))
        for size in 0.25 ** np.arange(2, 10):
            point = self.descend(point, size * np.array([[-2.0], [-1], [-0.5], [0.5], [1], [2]]), True, moves)
        return point
