"""What a search is for, and its runs as costs and as how far they are past each limit."""

from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np

from tmsk_dist.analysis.optimum.limits import ChanceLimit, Limit, MeanLimit, read_limits
from tmsk_dist.analysis.reliability.event import name_in, signed
from tmsk_dist.checks import SIGNS, Floats, Ints, Mask, output_place
from tmsk_dist.errors import InputError
from tmsk_dist.inputs.expressions import Node
from tmsk_dist.inputs.space import Space
from tmsk_dist.observations.observations import Observations
from tmsk_dist.observations.outputs import Outputs


class Quantity(NamedTuple):
    """One number for each run, or NaN. Its mean counts; or the quantile that it passes with this `chance`."""

    y: Floats
    chance: float | None = None
    least_variance: float = 0.0  # of one run: a flag's at its limit, though none may have been raised yet
    slopes: Floats | None = None  # of each run, on the unit cube
    is_exact: bool = False  # though other outputs may be noisy, as a cost of staff is beside a wait

    def of(self, rows: Ints) -> "Quantity":
        return self._replace(y=self.y[rows], slopes=None if self.slopes is None else self.slopes[rows])


@dataclass(frozen=True)
class Objective:
    space: Space
    outputs: Outputs
    goal: Mapping[str | None, str]  # by output; None where there is to be only one
    subject_to: Sequence[str]
    held: Floats  # in the user's units, with NaN for the other inputs
    uncertain: Ints

    @cached_property
    def places(self) -> list[int]:
        """Of the goals, among the outputs."""
        return [self.outputs.index(name) for name in needed_outputs(self.goal, [], self.outputs)]

    @property
    def signs(self) -> Floats:
        """They turn the goals into costs."""
        return np.array([SIGNS[goal] for goal in self.goal.values()])

    @cached_property
    def limits(self) -> list[Limit]:
        return read_limits(self.subject_to, self.outputs, self.space)

    @property
    def needed(self) -> list[str]:
        return needed_outputs(self.goal, self.limits, self.outputs)

    @property
    def thresholds(self) -> Floats:
        """Over limits and goals: the worst cost that a limit on one goal of a front allows, and otherwise infinity."""
        worst = np.full((len(self.limits), len(self.places)), np.inf)
        for row, limit in zip(worst, self.limits, strict=True):
            if isinstance(limit, MeanLimit) and np.count_nonzero(limit.weights) == 1 and len(self.goal) > 1:
                weights = limit.weights[self.places] * self.signs
                row[weights > 0] = limit.most / weights[weights > 0]
        return worst

    @property
    def is_modelled(self) -> Mask:
        """The limits that need a model of their own, as a threshold does not."""
        return np.isinf(self.thresholds.min(axis=1))

    def quantities(self, observations: Observations, rows: Ints, exact: Set[str] = frozenset()) -> list[Quantity]:
        """The costs, and then the limits that are modelled. The outputs named in `exact` have no noise."""
        values = self._values(observations, rows)
        weights = self.signs[:, None] * np.eye(len(self.outputs))[self.places]
        found = [
            Quantity(
                own[k] * values[:, k], slopes=self._slopes(observations, rows, own), is_exact=self.outputs[k] in exact
            )
            for k, own in zip(self.places, weights, strict=True)
        ]
        for limit, y in compress(zip(self.limits, self.excesses(observations, rows).T, strict=True), self.is_modelled):
            if isinstance(limit, MeanLimit):
                slopes = self._slopes(observations, rows, limit.weights)
                found.append(Quantity(y, slopes=slopes, is_exact=set(limit.outputs(self.outputs)) <= exact))
            elif len(np.unique(y[~np.isnan(y)])) > 2:
                found.append(Quantity(y, limit.most))
            else:  # a flag has no quantile to speak of
                found.append(Quantity(np.heaviside(y, 0.0) - limit.most, None, limit.most * (1 - limit.most)))
        return found

    def excesses(self, observations: Observations, rows: Ints) -> Floats:
        """How far each run is past each limit."""
        values, found = self._values(observations, rows), np.empty((len(rows), len(self.limits)))
        for k, limit in enumerate(self.limits):
            used = values[:, [self.outputs.index(name) for name in limit.outputs(self.outputs)]]
            if isinstance(limit, MeanLimit):
                found[:, k] = used @ limit.weights[limit.weights != 0] - limit.most
            else:
                found[:, k] = np.where(np.isnan(used).any(axis=1), np.nan, self._excess(limit, observations, rows))
        return found

    def _slopes(self, observations: Observations, rows: Ints, weights: Floats) -> Floats | None:
        """Of a weighted sum of the outputs, if each of those has gradients."""
        parts = {name: weight for name, weight in zip(self.outputs, weights, strict=True) if weight}
        if not parts or not parts.keys() <= observations.gradients.keys():
            return None
        return np.sum([weight * observations.unit_gradients(name, rows) for name, weight in parts.items()], axis=0)

    def _values(self, observations: Observations, rows: Ints) -> Floats:
        return np.where(observations.fails_to_give(self.needed)[rows, None], np.nan, observations.values[rows])

    def _excess(self, limit: ChanceLimit, observations: Observations, rows: Ints) -> Floats:
        outputs, x = observations.by_output(rows), observations.x(observations.point[rows])

        def lookup(term: Node) -> Floats:
            if (name := name_in(term)) not in outputs:
                return x[:, self.space.names.index(name)]
            return getattr(np, term.kind)(outputs[name].reshape(len(rows), -1), 1) if term.parts else outputs[name]

        gaps = [np.where(np.isfinite(gap := one.gap(lookup)), gap, np.nan) for one in limit.event.comparisons]
        sizes = [np.nanmean(np.r_[gap, 1e-300]) for gap in gaps]
        margins = [
            signed(np.nan_to_num(gap / size, nan=1.0), one.holds(lookup))
            for one, gap, size in zip(limit.event.comparisons, gaps, sizes, strict=True)
        ]
        return limit.excess(limit.event.joined(margins))


def needed_outputs(goal: Mapping[str | None, str], limits: Sequence[Limit], outputs: Outputs) -> list[str]:
    """Those to optimise, and those that are limited."""
    for name in goal if len(goal) > 1 else ():
        outputs.check_keys({name: None}, "goal")
    names = [outputs[output_place(name, outputs, " to optimise")] for name in goal]
    if curves := [name for name in names if name in outputs.axes]:
        raise InputError(
            f"A search needs numbers, but {curves[0]!r} is a curve, such as a time series; return its peak or its sum "
            "as an output too."
        )
    return list(dict.fromkeys(names + [name for limit in limits for name in limit.outputs(outputs)]))
