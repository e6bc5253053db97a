"""The map between the user's units and the unit cube, for each input on its own."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tmsk_dist.checks import Floats, Ints, Mask
from tmsk_dist.errors import InputError
from tmsk_dist.inputs.distributions import Distribution
from tmsk_dist.inputs.kinds import into_intervals, kinds_of, label_values
from tmsk_dist.inputs.labels import in_order
from tmsk_dist.inputs.quantiles import SCORES, Quantiles

MOST_ROUNDING = 0.05  # of a range; one that single precision blurs further needs double precision
SHOWN_SCORE = 3.0  # slices and main effects end here: beyond it a distribution has had few runs
MOST_SHOWN_LEVELS = 12  # a discrete distribution with no more is shown, and searched, whole


class UnitMap:
    """The part of `Space` that knows the inputs' kinds, and nothing of how they depend on each other."""

    names: tuple[str, ...]
    lower: Floats
    upper: Floats
    log: Mask
    integer: Mask
    choices: dict[str, list[Any]]
    distributions: dict[str, Distribution]
    margin: float
    cut: float  # the normal score at which unbounded distributions end

    def __len__(self) -> int:
        return len(self.names)

    @property
    def is_open(self) -> Mask:
        """The inputs whose bounds nobody declared: they are the data's range, or a distribution's cuts."""
        return (self._is_normal | bool(self.margin)) & ~self.is_discrete

    def from_unit(self, unit: Floats, inputs: Ints | slice = slice(None)) -> Floats:
        """Points of the unit cube in the user's units.

        Parameters
        ----------
        unit : numpy.ndarray
            Of shape (points, inputs).
        inputs : array of int or slice, optional
            The input that each entry of the last axis belongs to. By default all of them, in order.

        Returns
        -------
        numpy.ndarray
            Of the same shape, within the bounds, with integer inputs rounded, and out of any distribution's gaps.

        Examples
        --------
        >>> space.from_unit(np.array([[0.25, 1.0]])).tolist()
        [[0.5, 2.0]]
        """
        x = self._by_kind("from_unit", in_order(unit, self.names, "unit"), inputs)
        for j, intervals in self.intervals.items():
            if (is_input := np.broadcast_to(np.arange(len(self))[inputs] == j, x.shape[-1:])).any():
                x[..., is_input] = into_intervals(x[..., is_input], intervals)
        return np.clip(x, self.lower[inputs], self.upper[inputs], out=x)

    def to_unit(self, x: Floats, inputs: Ints | slice = slice(None)) -> Floats:
        """Points in the user's units as points of the unit cube, where kernels are defined.

        Parameters
        ----------
        x : numpy.ndarray
            Of shape (points, inputs).
        inputs : array of int or slice, optional
            The input that each entry of the last axis belongs to. By default all of them, in order.

        Returns
        -------
        numpy.ndarray
            Of the same shape. The bounds are not checked.

        Examples
        --------
        >>> space.to_unit(np.array([[0.5, 2.0]])).tolist()
        [[0.25, 1.0]]
        """
        return self._by_kind("to_unit", in_order(x, self.names, "x"), inputs)

    def unit_slopes(self, x: Floats) -> Floats:
        """The derivative of `to_unit` in each coordinate. Beyond a bound it is 0, as a surface stays as it is on it."""
        low, high = self.accepted_range()
        return ((x >= low) & (x <= high)) * self.slopes(np.maximum(x, self.lower))

    def slopes(self, x: Floats, inputs: Ints | slice = slice(None)) -> Floats:
        return self._by_kind("derivative", x, inputs)

    def rounded(self, unit: Floats) -> Floats:
        """Points of the unit cube, with each rounded input moved to the value that a simulator would get."""
        if not self.is_rounded.any():
            return unit
        return np.where(self.is_rounded, self.to_unit(self.from_unit(unit)), unit)

    def ticks(self, j: int, count: int) -> Floats:
        """Up to `count` values of one input, evenly spread over its `shown` range."""
        inputs, kind = np.array([j]), next(kind for kind, is_kind in self.kinds if is_kind[j])
        if self._is_normal[j] or (j in self.cdfs and not self.is_discrete[j]):
            values = self.between_values(np.linspace(*self.shown(inputs), count), inputs)[:, 0]
            return values.clip(self.lower[j], self.upper[j])
        return kind.ticks(self._shown[0, j], self._shown[1, j], count)

    def stretches(self, j: int) -> Floats | None:
        """For an input with choices or gaps: the first and last value of each stretch that it can take."""
        if (labels := self.choices.get(self.names[j])) is None:
            return self.intervals.get(j)
        return np.repeat(label_values(labels)[:, None], 2, axis=1)

    def cells(self, unit: Floats, inputs: Ints) -> Floats:
        """For discrete inputs: the two ends of the part of the unit interval that rounds to each value."""
        x, sides = self.from_unit(unit, inputs), np.array([-0.5, 0.5])[:, None, None]
        is_choice = np.array([self.names[j] in self.choices for j in inputs])
        of_choices = self.to_unit(x, inputs) + sides / self.levels[inputs]
        return np.where(is_choice, of_choices, self.to_unit(x + sides, inputs))

    def between_values(self, unit: Floats, inputs: Ints) -> Floats:
        """As `from_unit`, with no rounding."""
        return self._by_kind("unrounded", unit, inputs)

    def shown(self, inputs: Ints) -> tuple[Floats, Floats]:
        """The range to show, on the unit interval: from bound to bound, but without a distribution's far tails."""
        low, high = (self.to_unit(bound[inputs], inputs) for bound in self._shown)
        radius, is_normal = SHOWN_SCORE / (2 * self.cut), self._is_normal[inputs]
        return np.where(is_normal, 0.5 - radius, low), np.where(is_normal, 0.5 + radius, high)

    def written(self, point: Floats) -> list[Any]:
        """One point, as a file or a program should get it."""
        values = point.tolist()
        for kind, is_kind in self.kinds:
            for j in np.flatnonzero(is_kind & self.is_discrete):
                values[j] = kind.written(values[j])
        return values

    def first_impossible(self, x: Floats) -> tuple[int, int, str] | None:
        """The row and the input of the first value that a simulator cannot be given, and what that input takes."""
        for kind, is_kind in self.kinds:
            for row, j in np.argwhere(is_kind & ~kind.is_value(x))[:1]:
                return int(row), int(j), kind.takes
        return None

    def accepted_range(self, allow_outside: bool = False) -> tuple[Floats, Floats]:
        if allow_outside:
            largest = np.full(len(self), np.finfo(np.float64).max)
            return -largest, largest
        below, above = (self._slack + _rounding(bound, self.upper - self.lower) for bound in (self.lower, self.upper))
        margin = self.margin * self._width * ~self.is_discrete
        return self.lower - below - margin - self._tails[0], self.upper + above + margin + self._tails[1]

    def _by_kind(self, method: str, values: Floats, inputs: Ints | slice) -> Floats:
        """`inputs` says which input each entry of the last axis of `values` belongs to."""
        lower, upper = self.lower[inputs], self.upper[inputs]
        places = np.arange(len(self))[inputs]
        if len(self.kinds) == 1:
            return getattr(self.kinds[0][0].among(places), method)(values, lower, upper)
        values = np.broadcast_to(values, np.broadcast_shapes(np.shape(values), lower.shape))
        mapped = np.empty(values.shape)
        for kind, is_kind in self.kinds:
            if (here := is_kind[inputs]).any():
                convert = getattr(kind.among(places[here]), method)
                mapped[..., here] = convert(values[..., here], lower[here], upper[here])
        return mapped

    def _find_kinds(self) -> None:
        labelled = {self.names.index(name): labels for name, labels in self.choices.items()}
        shapes = [self.distributions.get(name) for name in self.names]
        scored, self.straight = (_quantiles(shapes, is_scored, self.cut) for is_scored in (True, False))
        self.is_shaped: Mask = np.array([shape is not None for shape in shapes])
        self.cdfs = {j: shape.cdf for j, shape in enumerate(shapes) if shape and shape.cdf is not None}
        self.intervals = {j: shape.intervals for j, shape in enumerate(shapes) if shape and shape.intervals is not None}
        self._is_normal = self.is_shaped & (self.straight.which < 0)  # on the unit interval
        self._is_normal[list(self.cdfs)] = False
        self.kinds = kinds_of(self.lower, self.upper, self.log, self.integer, labelled, scored)
        self.levels, self._slack = np.empty((2, len(self)))
        for kind, is_kind in self.kinds:
            with np.errstate(invalid="ignore", over="ignore"):
                rules = kind.broken_rules(self.lower, self.upper)
            self._refuse({rule: broken & is_kind for rule, broken in rules.items()})
            bounds = self.lower[is_kind], self.upper[is_kind]
            self.levels[is_kind], self._slack[is_kind] = kind.levels(*bounds), kind.slack(*bounds)
        self.is_discrete: Mask = np.isfinite(self.levels)
        self.is_rounded = self.is_discrete.copy()  # `from_unit` moves these to a value that they can take
        self.is_rounded[list(self.intervals)] = True
        self._width, self._shown = self.upper - self.lower, np.array([self.lower, self.upper])
        for j, cdf in self.cdfs.items():
            if self.levels[j] > MOST_SHOWN_LEVELS and j not in labelled:
                self._shown[:, j] = self._without_thin_tails(j, cdf)
        # Of a million draws, one or two lie past a cut. About one more score of each tail counts as on it.
        cut, self._tails = np.flatnonzero(self._is_normal), np.zeros((2, len(self)))
        ends = self.from_unit(
            np.array([[0.0], [0.5 / self.cut], [1 - 0.5 / self.cut], [1.0]]) + np.zeros(len(cut)), cut
        )
        self._tails[:, cut] = ends[1::2] - ends[::2]

    def _without_thin_tails(self, j: int, cdf: Floats) -> Floats:
        """The ends of an input's range. Each moves in to the shown score only if a long, thin tail lies beyond."""
        tail = math.erfc(SHOWN_SCORE / 2**0.5) / 2
        inner = np.interp([tail, 1 - tail], cdf[:, 1], cdf[:, 0])
        is_thin = abs(inner - [0.0, 1.0]) > 10 * tail
        return self.from_unit(np.where(is_thin, inner, [0.0, 1.0])[:, None], np.array([j]))[:, 0]

    def _refuse(self, rules: Mapping[str, Mask], remedy: str = "") -> None:
        for rule, broken in rules.items():
            for j in np.flatnonzero(broken)[:1]:
                got = f"lower = {self.lower[j]:g}, upper = {self.upper[j]:g}"
                raise InputError(f"Input {self.names[j]!r}: {rule}; got {got}{remedy}.")


def _quantiles(shapes: Sequence[Distribution | None], is_scored: bool, cut: float) -> Quantiles:
    tables = [shape.quantiles if shape and shape.is_scored == is_scored else None for shape in shapes]
    distinct = {id(table): table for table in tables if table is not None}
    rows = {key: row for row, key in enumerate(distinct)}
    which = np.array([rows.get(id(table), -1) for table in tables])
    return Quantiles(np.reshape([*distinct.values()], (-1, len(SCORES))), which, cut=cut)


def _rounding(bound: Floats, width: Floats) -> Floats:
    """How far single precision, or arithmetic, may move a bound. It is then still that bound."""
    with np.errstate(over="ignore"):
        shift = abs(bound.astype(np.float32) - bound)
    # A whole bound is sharp if single precision holds it exactly, or cannot tell the range's points apart.
    is_sharp = (bound % 1 == 0) & ((shift == 0) | (shift > MOST_ROUNDING * width))
    most = np.where(width > 0, np.where(is_sharp, 1e-6, MOST_ROUNDING) * width, np.inf)
    return np.maximum(np.minimum(np.finfo(np.float32).eps * abs(bound), most), 4 * np.spacing(abs(bound)))
