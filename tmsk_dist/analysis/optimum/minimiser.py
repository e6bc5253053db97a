"""The one minimiser. It moves many points at once, each on its own path, and never to a worse merit."""

from collections import deque

import numpy as np

from tmsk_dist.analysis.optimum.landscape import Landscape
from tmsk_dist.analysis.optimum.trust_region import TrustRegion
from tmsk_dist.checks import Floats, Ints, Mask

TOGETHER = 12  # how many counts of inputs are tried, that move to their best levels at once
PENALTY, MULTIPLIER_ROUNDS = 30.0, 3  # of the augmented Lagrangian
MEMORY, FIRST_STEP, LEAST_STEP = 6, 0.1, 1e-7  # of L-BFGS; steps are shares of the region's width
LEAST_GAIN, PATIENCE = 1e-10, 6  # it stops after so many steps in which no point gained more
BACK_INSIDE = (0.0, 1e-6, 1e-4, 1e-3, 1e-2, 0.05, 0.2)  # shares of a move, given up where it ends just past a limit
SCANNED_INPUTS, SCANNED_VALUES = 40, 33
MOST_SLIDES, LEAST_SLIDE = 60, 1e-6


class Minimiser:
    def __init__(self, landscape: Landscape, region: TrustRegion, points: Floats, paths: Ints | None = None) -> None:
        self.landscape, self.region, self.space, self.points = landscape, region, region.space, points.copy()
        self.paths = np.zeros(len(points), int) if paths is None else paths
        self.merits = landscape(points, self.paths)
        constrained = np.empty(0, int) if self.space.constraints is None else self.space.constraints.inputs
        self._is_tied = np.isin(np.arange(len(self.space)), constrained) & region.free

    @property
    def best(self) -> Floats:
        return self.points[np.argmin(self.merits)]

    def keep_best(self, count: int) -> "Minimiser":
        kept = np.argsort(self.merits, kind="stable")[:count]
        self.points, self.paths, self.merits = self.points[kept], self.paths[kept], self.merits[kept]
        return self

    def by_levels(self, levels: Floats, moves: int, is_relative: bool = False) -> "Minimiser":
        """Inputs go to their best levels: all at once, or as many of the best as do not hinder each other."""
        landscape, region, rows = self.landscape, self.region, np.arange(len(self.points))
        for _ in range(moves):
            points, paths, d = self.points[rows], self.paths[rows].repeat(len(levels)), len(self.space)
            options = np.clip(levels + is_relative * points[:, None], region.low, region.high).reshape(-1, d)
            options, values = self.space.rounded(options), landscape.at(points, self.paths[rows]).repeat(len(levels), 1)
            after = values[:, None] + landscape.changes(points.repeat(len(levels), axis=0), options, paths)
            gains = (landscape.merit(after, paths) - landscape.merit(values, paths)).T * (region.free & ~self._is_tied)
            by_point = [array.reshape(len(rows), -1, d) for array in (gains, options)]
            best = by_point[0].argmin(axis=1)[:, None]
            gain, target = (np.take_along_axis(array, best, axis=1)[:, 0] for array in by_point)
            counts = np.unique(np.geomspace(1, max((gain < 0).sum(axis=1).max(), 1), TOGETHER).round())
            is_moved = (np.argsort(np.argsort(gain)) < counts[:, None, None]) & (gain < 0)
            if not len(rows := rows[self._take(np.where(is_moved, target, points), rows)]):
                break
        return self

    def by_gradient(self, steps: int) -> "Minimiser":
        """Whole numbers move as any others do and are then rounded, after which the others move again."""
        region, is_choice = self.region, np.isin(self.space.names, list(self.space.choices))
        relaxed, smooth, ends = region.free & ~is_choice, region.free & ~self.space.is_discrete, self.points
        for moving in [relaxed, smooth][: 1 + (relaxed != smooth).any()]:
            if moving.any():
                starts, ends = ends, self._descended(ends, moving, steps // (1 + (relaxed != smooth).any()))
                shares = BACK_INSIDE if self.landscape.limits else BACK_INSIDE[:1]
                trials = np.array([region.settled(ends + share * (starts - ends), starts) for share in shares])
                self._take(trials)
                ends = trials[0]
        return self

    def by_scanning(self, rng: np.random.Generator) -> "Minimiser":
        """Every choice of an input in turn, and the whole values next to its own."""
        region, space = self.region, self.space
        for j in rng.permutation(np.flatnonzero(space.is_discrete & region.free))[:SCANNED_INPUTS]:
            inputs = np.array([j])
            if space.names[j] in space.choices:
                values = rng.permutation(space.ticks(j, 0))[:SCANNED_VALUES, None, None]
            else:
                values = space.from_unit(self.points[:, inputs], inputs) + np.array([[[-1]], [[1]]])
            trials = np.tile(self.points, (len(values), 1, 1))
            for trial, value in zip(trials, values, strict=True):
                trial[:, inputs] = space.to_unit(np.clip(value, space.lower[j], space.upper[j]), inputs)
            self._take(np.array([region.settled(trial, self.points) for trial in trials]))
        return self

    def by_sliding(self) -> "Minimiser":
        """Constrained inputs move by sequential linear programming, which reaches vertices and keeps whole numbers.

        An input's trust radius grows while its steps keep their sign, and otherwise halves.
        """
        space, constraints = self.space, self.space.constraints
        for row in np.arange(len(self.points) * self._is_tied.any())[:, None]:
            assert constraints is not None
            inputs, path = constraints.inputs, self.paths[row]
            last, radius = np.zeros(len(inputs)), 0.25 * self._is_tied[inputs]
            for _ in range(MOST_SLIDES):
                point = self.points[row[0]].copy()
                x, (values, slopes) = (
                    space.from_unit(point[inputs], inputs),
                    self.landscape.with_slopes(point[None], path),
                )
                gradient = self.landscape.cost(values, path)[1][:, 0] @ slopes[: self.landscape.goals, 0, inputs]
                low, _, high = np.sort([self.region.low, point, self.region.high], axis=0)[:, inputs]
                box = (space.from_unit(np.clip(point[inputs] + sign * radius, low, high), inputs) for sign in (-1, 1))
                trial, vertex = (
                    point.copy(),
                    constraints.lowest(gradient * space.slopes(x, inputs), next(box), next(box), x),
                )
                trial[inputs] = point[inputs] if vertex is None else np.clip(space.to_unit(vertex, inputs), 0.0, 1.0)
                if space.allows(trial[None])[0] and self._take(trial[None, None], row)[0]:
                    step = (trial - point)[inputs]
                    radius, last = np.minimum(radius * np.where(step * last < 0, 0.5, 1.2), 1), step
                elif (radius := radius / 2).max() < LEAST_SLIDE:
                    break
        return self

    def _take(self, trials: Floats, rows: Ints | None = None) -> Mask:
        """Each point moves to its best trial, if that is better. `trials` is over trials, points and inputs."""
        rows = np.arange(len(self.points)) if rows is None else rows
        merits = self.landscape(np.vstack(list(trials)), np.tile(self.paths[rows], len(trials))).reshape(
            len(trials), -1
        )
        best = merits.argmin(axis=0), np.arange(len(rows))
        is_better = merits[best] < self.merits[rows]
        self.points[rows[is_better]], self.merits[rows[is_better]] = trials[best][is_better], merits[best][is_better]
        return is_better

    def _descended(self, unit: Floats, moving: Mask, steps: int) -> Floats:
        """Projected L-BFGS on an augmented Lagrangian. Its directions do not survive a projection on constraints."""
        landscape, region, goals = self.landscape, self.region, self.landscape.goals
        width, multipliers = (region.high - region.low) * moving, np.zeros((landscape.limits, len(unit)))

        def measured(unit: Floats) -> tuple[Floats, Floats, Floats]:
            values, slopes = landscape.with_slopes(unit, self.paths)
            cost, by_goal = landscape.cost(values, self.paths)
            duals = np.maximum(multipliers + PENALTY * values[goals:], 0.0)
            gradient = np.einsum("qp,qpj->pj", np.vstack([by_goal, duals]), slopes) * width
            return cost + (duals**2).sum(axis=0) / (2 * PENALTY), gradient, duals

        for _ in range(rounds := MULTIPLIER_ROUNDS if landscape.limits else 1):
            value, gradient, duals = measured(unit)
            pairs: deque[tuple[Floats, Floats, Floats]] = deque(maxlen=0 if (self._is_tied & moving).any() else MEMORY)
            rate, share = FIRST_STEP / (abs(gradient).max(axis=1) + 1e-100), np.ones(len(unit))
            stalled = 0
            for _ in range(2 * steps // (1 + rounds)):
                is_open = np.where(gradient > 0, unit > region.low, unit < region.high) | (pairs.maxlen == 0)
                direction = _quasi_newton(gradient * is_open, pairs, rate) * is_open * share[:, None]
                trial = region.projected(unit - direction * width, moving)
                if (
                    abs(step := (trial - unit) / np.where(width > 0, width, 1.0)).max() < LEAST_STEP
                    or stalled == PATIENCE
                ):
                    break
                new_value, new_gradient, new_duals = measured(trial)
                change, is_lower = (new_gradient - gradient) * (step != 0), new_value < value
                curvature = (step * change).sum(axis=1)
                is_convex, curvature = curvature > 1e-100, np.maximum(curvature, 1e-100)
                pairs.append((step, change, is_convex / curvature))
                secant = curvature / ((change**2).sum(axis=1) + 1e-100) if pairs else (step**2).sum(axis=1) / curvature
                rate = np.minimum(np.where(is_convex, secant, np.where(is_lower, 4 * rate, rate)), 1e6)
                share = np.where(is_lower, np.minimum(4 * share, 1.0), share / 3)
                unit = np.where(is_lower[:, None], trial, unit)
                gradient = np.where(is_lower[:, None], new_gradient, gradient)
                stalled = 0 if (value - new_value).max() > LEAST_GAIN else stalled + 1
                value, duals = np.where(is_lower, new_value, value), np.where(is_lower, new_duals, duals)
            multipliers = duals
        return unit


def _quasi_newton(gradient: Floats, pairs: deque[tuple[Floats, Floats, Floats]], rate: Floats) -> Floats:
    """Nocedal's two loops, for each row. SciPy's take one problem at a time, and a round has dozens."""
    direction, amounts = gradient.copy(), []
    for step, change, inverse in reversed(pairs):
        amounts.append(inverse * np.einsum("pj,pj->p", step, direction))
        direction -= amounts[-1][:, None] * change
    direction *= rate[:, None]
    for (step, change, inverse), amount in zip(pairs, reversed(amounts), strict=True):
        direction += (amount - inverse * np.einsum("pj,pj->p", change, direction))[:, None] * step
    return direction
