"""An event's margin on an emulator, as a function of standard normal variables. It is below 0 where the event holds."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace

import numpy as np

from tmsk_dist.analysis.prior import Prior
from tmsk_dist.analysis.reliability.event import Event, Joined, signed
from tmsk_dist.analysis.reliability.quantities import Quantity
from tmsk_dist.checks import Floats
from tmsk_dist.emulators.fitting.failures import Success
from tmsk_dist.inputs.expressions import Node

PILOT = 400  # draws, whose spread puts the comparisons on one scale
SPARE = 4  # times as many draws, from which those are taken whose runs succeed
Values = Mapping[Node, Floats]


class LimitState:
    """The variables are the prior's, and then those of the noise. With a `success`, it is of the runs that succeed."""

    def __init__(self, prior: Prior, event: Event, terms: Mapping[Node, Quantity], success: Success | None) -> None:
        self.prior, self.event, self.terms, self.is_opposite = prior, event, terms, False
        self.success = success if success is not None and success.surface is not None else None
        ends = len(prior) + np.cumsum([one.normals for one in terms.values()])
        self._columns = {term: slice(end - terms[term].normals, end) for term, end in zip(terms, ends, strict=True)}
        self.size, self._scales = int(ends[-1]), np.ones(len(event.comparisons))
        pilot = self._margins(self._at(self.draw(PILOT, np.random.default_rng(0)), np.zeros(1)))
        spreads = (np.subtract(*np.quantile(margin, [0.9, 0.1])) or abs(np.median(margin)) for margin in pilot)
        self._scales = np.maximum(list(spreads), 1e-100)
        self.is_likely = bool(np.mean(event.joined(pilot) < 0) > 0.5)

    def rarer(self) -> "LimitState":
        """Itself, or that the event does not happen. All that a yield of 99.9% has to tell lies in the other 0.1%."""
        return self.opposite() if self.is_likely else self

    def opposite(self) -> "LimitState":
        other = copy(self)
        other.event = replace(self.event, logic=_dual(self.event.logic))
        other.is_opposite, other.is_likely = not self.is_opposite, not self.is_likely
        return other

    @property
    def is_weighted(self) -> bool:
        return self.success is not None or self.prior.space.constraints is not None

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        z = rng.standard_normal((count * (1 if self.success is None else SPARE), self.size))
        if self.prior.space.constraints is not None:
            z[:, : len(self.prior)] = self.prior.draw(len(z), rng)
        if self.success is None:
            return z
        chances = self.success(self.unit(z)) + 1e-12
        return z[rng.choice(len(z), count, p=chances / chances.sum())]

    def unit(self, z: Floats) -> Floats:
        return self.prior.unit(z[:, : len(self.prior)])

    def log_weight(self, z: Floats) -> Floats:
        """The density over the standard normal's, less a constant."""
        weight = np.zeros(len(z))
        if self.prior.space.constraints is not None:
            weight += self.prior.features_and_weights(z[:, : self.prior.direct])[1]
        return weight if self.success is None else weight + np.log(self.success(self.unit(z)) + 1e-12)

    def __call__(self, z: Floats, unit: Floats | None = None) -> Floats:
        """`unit` has other points than the prior's variables give."""
        return self.event.joined(self._margins(self._at(z, np.zeros(1), unit)))[0]

    def widened(self, z: Floats, score: float) -> Floats:
        """If the emulator errs towards the event by so many standard errors."""
        margins, moved = self._moved(z, score)
        reach = [
            np.sqrt(sum(np.maximum(own - one[k].min(axis=0), 0.0) ** 2 for one in moved.values()))
            for k, own in enumerate(margins)
        ]
        return self.event.joined([own - step for own, step in zip(margins, reach, strict=True)])

    def doubts(self, z: Floats) -> tuple[Floats, dict[Node, Floats]]:
        """The margin, and how far one standard error of each term moves it."""
        margins, moved = self._moved(z, 1.0)
        margin = self.event.joined(margins)
        return margin, {term: abs(self.event.joined(one) - margin).max(axis=0) for term, one in moved.items()}

    def drawn(self, z: Floats, count: int, rng: np.random.Generator, unit: Floats | None = None) -> Floats:
        """A row for each joint draw of the emulator's error."""
        unit = self.unit(z) if unit is None else unit
        values = {term: one.drawn(unit, z[:, self._columns[term]], count, rng) for term, one in self.terms.items()}
        return self.event.joined(self._margins(values))

    def _at(self, z: Floats, scores: Floats, unit: Floats | None = None) -> Values:
        unit = self.unit(z) if unit is None else unit
        return {term: one.at(unit, z[:, self._columns[term]], scores) for term, one in self.terms.items()}

    def _moved(self, z: Floats, score: float) -> tuple[list[Floats], dict[Node, list[Floats]]]:
        """The comparisons' margins; and for each term, those with it alone too low, and too high."""
        values = self._at(z, np.array([0.0, -score, score]))
        middle = {term: rows[0] for term, rows in values.items()}
        both = {term: rows[[0, 0]] for term, rows in values.items()}
        return self._margins(middle), {term: self._margins(both | {term: values[term][1:]}) for term in values}

    def _margins(self, values: Values) -> list[Floats]:
        exact = {term: rows.round() if self.terms[term].is_flag else rows for term, rows in values.items()}
        return [
            signed(one.gap(values.__getitem__) / scale, one.holds(exact.__getitem__) != self.is_opposite)
            for one, scale in zip(self.event.comparisons, self._scales, strict=True)
        ]


def _dual(logic: Joined | int) -> Joined | int:
    """With `and` and `or` exchanged, as in De Morgan's laws."""
    return logic if isinstance(logic, int) else Joined(not logic.needs_all, tuple(map(_dual, logic.parts)))
