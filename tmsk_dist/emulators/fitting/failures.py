"""Learns where runs fail, from their outcomes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import compress, groupby
from typing import NamedTuple

import numpy as np
from scipy import special

from tmsk_dist.checks import Floats, Mask
from tmsk_dist.emulators.data import Data
from tmsk_dist.emulators.fitting.stacking import margin
from tmsk_dist.emulators.fitting.transforms import corrected
from tmsk_dist.emulators.gp.fit import fit_process
from tmsk_dist.emulators.one_hot import one_hot_decoded, one_hot_encoded
from tmsk_dist.emulators.screening import forward_selection
from tmsk_dist.emulators.specification import ModelSpecification
from tmsk_dist.emulators.surface import Conditions, Surface
from tmsk_dist.emulators.transformed import Transform, Transformed
from tmsk_dist.inputs.space import Space
from tmsk_dist.observations.observations import Observations
from tmsk_dist.observations.points import Role

MOST_POINTS, MOST_VALUES = 1200, 2e7  # of the outcomes that are looked at, and of their coordinates
FEWEST_FAILING = 3  # points; fewer are no region, wherever they lie
MOST_CONDITIONS, MOST_BOXES = 4, 3  # more would not be read
CONDITION_COST, BOX_COST = 2.0, 3.0  # nats, beside the choice of an input: chance then passes about once in 200 times
CLEAR = 3.0  # standard errors, by which a surface of the outcomes must beat their mean
FEW_INPUTS = 20  # with more, only those that stand out are used
# Shares of the usual chance of success: below the first, a run is not worth making; a best point has the second.
SAFE_SHARE, SURELY_SAFE_SHARE = 0.5, 0.95


class Condition(NamedTuple):
    input: int
    is_above: bool
    threshold: float


class Success(NamedTuple):
    """The chance that a run succeeds."""

    usual: float  # outside any region
    surface: Surface | None = None  # where failures have a region
    region: str = ""

    def __call__(self, unit: Floats) -> Floats:
        return np.full(len(unit), self.usual) if self.surface is None else self.surface.predict(unit, mse=False)[0]

    @property
    def safe(self) -> float:
        return SAFE_SHARE * self.usual

    @property
    def surely_safe(self) -> float:
        return SURELY_SAFE_SHARE * self.usual


def fit_success(observations: Observations, quick: bool = False, needed: Sequence[str] = ()) -> Success | None:
    """None where no run has failed. One that lacks a `needed` output counts as failed."""
    if not (has_failed := observations.fails_to_give(needed)).any():
        return None
    tried, lost = (np.bincount(observations.point, each, len(observations)) for each in (None, has_failed))
    points, overall = np.flatnonzero(tried), Success(1 - lost.sum() / tried.sum())
    most = min(MOST_POINTS, int(MOST_VALUES / len(observations.space)))
    points = np.random.default_rng(0).permutation(points)[:most]
    points = points[np.argsort(np.where(observations.role[points] == Role.TRAINING, points, -points))]
    # Each point counts once, since its runs may all fail for one reason.
    unit, y = observations.space.to_unit(observations.x(points)), 1 - lost[points] / tried[points]
    if (y < 1).sum() < FEWEST_FAILING or not np.ptp(y):
        return overall

    boxes = _boxes(unit, 1 - y)
    inputs = np.arange(unit.shape[1])
    if len(inputs) > FEW_INPUTS:
        inputs = np.unique(
            [*(condition.input for box in boxes for condition in box), *forward_selection(unit, y)]
        ).astype(int)
    if not len(inputs):
        return overall
    data = Data.off_grid(observations.space, np.clip(unit, 0.0, 1.0), y, np.ones(len(y))).pooled()
    encoded = one_hot_encoded(data, ModelSpecification())
    inputs_used = inputs if encoded is data else None
    candidate = fit_process(
        "warped", encoded, ModelSpecification(), Conditions(np.inf, quick), inputs_used, warps_output=False
    )
    inner, seen, error = one_hot_decoded(candidate.surface, data), data.y[1:], candidate.left_out.error
    unit_checked, seen, error = (column[np.isfinite(error)] for column in (data.scattered, seen, error))
    if not len(seen) or not (boxes or margin(error, seen - seen.mean(), 0 * seen) > CLEAR):
        return overall
    logit = Transform("logit", 0.0, 1.0, is_binary=True)
    transform = corrected(logit, seen, np.ones(len(seen)), seen - error, unit_checked[:, :0])
    surface = Transformed(inner, replace(data, noise=inner.data.noise), transform)
    usual = float(np.quantile(surface.predict(unit[y > 0], mse=False)[0], 0.5))
    boxes = boxes or [_best_box(unit, 1 - y, 0.0)[0]]
    return Success(usual, surface, _in_words(observations.space, boxes, unit, 1 - y))


def _boxes(unit: Floats, failing: Floats) -> list[list[Condition]]:
    """Boxes in which runs fail more often than chance explains, each among the points that the last ones leave."""
    boxes: list[list[Condition]] = []
    while len(boxes) < MOST_BOXES and np.count_nonzero(failing) >= FEWEST_FAILING:
        box, gain = _best_box(unit, failing, CONDITION_COST + np.log(2 * unit.shape[1]))
        inside = _inside(box, unit)
        if gain < BOX_COST or np.count_nonzero(failing[inside]) < FEWEST_FAILING:
            break
        boxes.append(box)
        unit, failing = unit[~inside], failing[~inside]
    return boxes


def _best_box(unit: Floats, failing: Floats, cost: float) -> tuple[list[Condition], float]:
    """Adds the condition that raises the binomial likelihood most, and keeps as many as repay their cost."""
    total, n = failing.sum(), len(failing)
    box: list[Condition] = []
    best: tuple[list[Condition], float] = [], -np.inf
    for _ in range(2 * MOST_CONDITIONS):
        if len(box) == MOST_CONDITIONS or (inside := _inside(box, unit)).sum() < 2:
            break
        order = np.argsort(unit[inside], axis=0, kind="stable")
        values, below = np.take_along_axis(unit[inside], order, axis=0), np.cumsum(failing[inside][order], axis=0)
        sizes = np.arange(1.0, len(order))[:, None]
        lost, size = np.array([below[:-1], below[-1] - below[:-1]]), np.array([sizes, len(order) - sizes])
        gain = _likelihood(lost, size) + _likelihood(total - lost, n - size) - _likelihood(total, n)
        gain[(lost / size <= total / n) | (values[1:] == values[:-1])] = -np.inf
        side, row, j = np.unravel_index(np.argmax(gain), gain.shape)
        if np.isinf(gain[side, row, j]):
            break
        # A later condition may tighten an earlier one.
        box = [condition for condition in box if condition[:2] != (j, side)]
        box.append(Condition(int(j), bool(side), float(values[row : row + 2, j].mean())))
        if (net := float(gain[side, row, j]) - cost * len(box)) > best[1]:
            best = list(box), net
    return best


def _likelihood(lost: Floats | float, size: Floats | float) -> Floats:
    rate = np.clip(lost / size, 0.0, 1.0)
    return -size * (special.entr(rate) + special.entr(1 - rate))


def _inside(box: list[Condition], unit: Floats) -> Mask:
    inside = np.ones(len(unit), bool)
    for j, is_above, threshold in box:
        inside &= (unit[:, j] > threshold) == is_above
    return inside


def _in_words(space: Space, boxes: list[list[Condition]], unit: Floats, failing: Floats) -> str:
    def words(condition: Condition) -> str:
        j, is_above, threshold = condition
        if space.is_discrete[j]:  # the nearest value that was run
            values = unit[(unit[:, j] > threshold) == is_above, j]
            threshold = values.min() if is_above else values.max()
        value = space.from_unit(np.array([threshold]), np.array([j]))[0]
        digits = 3 + max(0, int(np.log10(abs(value) / (space.upper[j] - space.lower[j]) + 1e-300)))
        sign = (">" if is_above else "<") + "=" * bool(space.is_discrete[j])
        return f"{space.names[j]} {sign} {float(f'{value:.{digits}g}'):.12g}"

    inside = np.any([_inside(box, unit) for box in boxes], axis=0)
    where = ", or where ".join(" and ".join(_box_in_words(space, box, words)) for box in boxes)
    there, elsewhere = (f"{failing[rows].sum() / max(rows.sum(), 1):.0%}" for rows in (inside, ~inside))
    return f"Runs fail where {where}: at {there} of the {inside.sum():,} points there, and at {elsewhere} of the rest."


def _box_in_words(space: Space, box: list[Condition], words: Callable[[Condition], str]) -> Iterator[str]:
    for j, conditions in groupby(sorted(box), key=lambda condition: condition.input):
        if labels := space.choices.get(space.names[j]):
            places = (np.arange(len(labels))[:, None] + 0.5) / len(labels)
            inside = _inside([condition._replace(input=0) for condition in conditions], places)
            yield f"{space.names[j]} is {' or '.join(map(str, compress(labels, inside)))}"
        else:
            yield from map(words, conditions)
