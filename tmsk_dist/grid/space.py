"""The box of inputs, and the map between the user's units and the unit cube."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tmsk_dist.checks import Floats, Ints, Mask, as_floats, suggestion, whole_number
from tmsk_dist.errors import InputError
from tmsk_dist.grid.input_kinds import Linear, kinds_of
from tmsk_dist.grid.labels import as_flags, by_name, in_order

COLUMNS = ("lower", "upper", "log", "integer")  # with the names, these describe a space
MOST_ROUNDING = 0.05  # of a range; one that single precision blurs further needs double precision
OUTSIDE_REMEDY = "correct it, or allow points outside (allow_outside, or --allow-outside in `tmsk predict`)"


class Space:
    """A box of named inputs.

    A dict, a pandas Series or a DataArray is matched with the names by its labels. One that gives `log` or `integer`
    may leave inputs out.

    Parameters
    ----------
    lower, upper : float or array_like
        One bound for each input. A single number serves for all.
    names : sequence of str, optional
        By default the labels of the other arguments, or else `x1`, `x2`, ...
    log : bool or sequence of bool
        Marks inputs that are spread evenly in their logarithm.
    integer : bool or sequence of bool
        Marks inputs that take whole values only. Between those, a surface is interpolated.

    Attributes
    ----------
    names : tuple of str
        The inputs, in the order of a point's coordinates. `len(space)` counts them.
    lower, upper, log, integer : numpy.ndarray
        An entry for each input.

    Raises
    ------
    InputError
        If the lengths differ, a name repeats, labels and names disagree, or an input's bounds do not suit its kind.

    Examples
    --------
    >>> tmsk.Space([0.1, 1], [10, 8], ["rate", "servers"], log=[True, False], integer=[False, True])
    Space(2 inputs: rate in [0.1, 10], servers in [1, 8])
    """

    def __init__(
        self,
        lower: ArrayLike | Mapping[str, float],
        upper: ArrayLike | Mapping[str, float],
        names: Sequence[str] | None = None,
        *,
        log: bool | Sequence[bool] | Mapping[str, bool] = False,
        integer: bool | Sequence[bool] | Mapping[str, bool] = False,
    ) -> None:
        names, columns = by_name(names, {"lower": lower, "upper": upper}, {"log": log, "integer": integer})
        given: dict[str, Any] = {
            key: (as_floats if key in ("lower", "upper") else as_flags)(columns[key], key) for key in COLUMNS
        }
        shapes = {key: value.shape for key, value in given.items() if value.ndim}
        if names is not None:
            shapes["names"] = (len(names),)
        shape = next(iter(shapes.values()), (1,))
        if len(shape) != 1 or not shape[0] or any(other != shape for other in shapes.values()):
            raise InputError(f"A space needs one entry per input, and at least one input; got shapes {shapes}.")
        full = {key: np.broadcast_to(value.copy(), shape) for key, value in given.items()}
        self.lower: Floats = full["lower"]
        self.upper: Floats = full["upper"]
        self.log: Mask = full["log"].astype(bool)
        self.integer: Mask = full["integer"].astype(bool)
        self.names = tuple(f"x{j + 1}" for j in range(shape[0])) if names is None else _checked_names(names)
        self.choices: dict[str, list[str]] = {}  # the labels of an input whose values 0, 1, ... stand for text
        self.margin = 0.0  # of each range: how far beyond a bound a point still counts as on it
        self._find_kinds()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({key: state[key] for key in ("names", *COLUMNS)})
        self.with_details(state.get("choices", {}), state.get("margin", 0.0))

    @property
    def details(self) -> dict[str, Any]:
        """What a space that was read off data has beside its columns."""
        return {key: getattr(self, key) for key in ("choices", "margin") if getattr(self, key)}

    def with_details(self, choices: Mapping[str, Sequence[str]] | None = None, margin: float = 0.0) -> "Space":
        self.choices, self.margin = {name: list(labels) for name, labels in (choices or {}).items()}, margin
        self._find_kinds()
        return self

    def codes(self, name: str, values: Sequence[Any]) -> Floats:
        """Labels as the numbers that stand for them; NaN for a gap. Those numbers pass as they are."""
        labels = self.choices[name]
        known: dict[Any, float] = {k: k for k in range(len(labels))} | {label: k for k, label in enumerate(labels)}
        found = np.array([known.get(own.strip() if isinstance(own, str) else own, np.nan) for own in values], float)
        for row in np.flatnonzero(np.isnan(found)).tolist():
            if isinstance(values[row], str) and values[row].strip():
                raise InputError(f"Input {name!r} has no label {values[row]!r}; {suggestion(values[row], labels)}")
        return found

    @classmethod
    def unit(cls, d: int) -> "Space":
        """The unit cube.

        Parameters
        ----------
        d : int
            The number of inputs.

        Returns
        -------
        Space
            Each input runs from 0 to 1.

        Examples
        --------
        >>> tmsk.Space.unit(3).names
        ('x1', 'x2', 'x3')
        """
        return cls(np.zeros(whole_number(d, "The number of inputs", 1)), 1.0)

    def __len__(self) -> int:
        return len(self.names)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Space)
            and self.names == other.names
            and all(np.array_equal(getattr(self, k), getattr(other, k)) for k in COLUMNS)
        )

    def __repr__(self) -> str:
        shown = [f"{n} in [{lo:g}, {hi:g}]" for n, lo, hi in zip(self.names[:3], self.lower, self.upper, strict=False)]
        return f"Space({len(self):,} inputs: {', '.join(shown)}{', ...' if len(self) > 3 else ''})"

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
            Of the same shape, within the bounds, and with integer inputs rounded.

        Examples
        --------
        >>> space.from_unit(np.array([[0.25, 1.0]])).tolist()
        [[0.5, 2.0]]
        """
        x = self._by_kind("from_unit", in_order(unit, self.names, "unit"), inputs)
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
        """The slope of `to_unit` in each coordinate. Beyond a bound it is 0, as a surface stays as it is on it."""
        low, high = self.accepted_range()
        return ((x >= low) & (x <= high)) * self._by_kind("slope", np.maximum(x, self.lower), slice(None))

    def rounded(self, unit: Floats) -> Floats:
        """Points of the unit cube, with each discrete input moved to the value that a simulator would get."""
        if not self.is_discrete.any():
            return unit
        return np.where(self.is_discrete, self.to_unit(self.from_unit(unit)), unit)

    def ticks(self, j: int, count: int) -> Floats:
        """Up to `count` values of one input, evenly spread from bound to bound."""
        return next(kind for kind, own in self._kinds if own[j]).ticks(self.lower[j], self.upper[j], count)

    def written(self, point: Floats) -> list[Any]:
        """One point, as a file or a program should get it."""
        values = point.tolist()
        for kind, own in self._kinds:
            for j in np.flatnonzero(own & self.is_discrete):
                values[j] = kind.written(values[j])
        return values

    def first_impossible(self, x: Floats) -> tuple[int, int, str] | None:
        """The row and the input of the first value that a simulator cannot be given, and what that input takes."""
        for kind, own in self._kinds:
            for row, j in np.argwhere(own & ~kind.is_value(x))[:1]:
                return int(row), int(j), kind.takes
        return None

    def rows(self, x: Any, name: str = "x") -> Floats:
        """`x` as an array of shape (points, inputs)."""
        x = as_floats(in_order(x, self.names, name), name)
        if x.ndim <= 1 and (len(self) == 1 or x.size == len(self)):
            x = x.reshape(-1, len(self))
        if x.ndim != 2 or x.shape[1] != len(self):
            raise InputError(f"{name} must have shape (points, {len(self)}), one column per input; got {x.shape}.")
        return x

    def first_outside(self, x: Floats, allow_outside: bool = False) -> tuple[int, int, str] | None:
        """The row, the input and the fault of the first value that is not a point of the box."""
        low, high = self.accepted_range(allow_outside)
        bad = ~((x >= low) & (x <= high))
        if not bad.any():
            return None
        row, j = (int(i) for i in np.unravel_index(np.argmax(bad), bad.shape))
        value = float(x[row, j])
        if not np.isfinite(value):
            return row, j, f"{value} is not a finite number"
        return row, j, f"{value!r} is outside the bounds [{self.lower[j]:g}, {self.upper[j]:g}]"

    def accepted_range(self, allow_outside: bool = False) -> tuple[Floats, Floats]:
        if allow_outside:
            largest = np.full(len(self), np.finfo(np.float64).max)
            return -largest, largest
        below, above = (self._slack + _rounding(bound, self.upper - self.lower) for bound in (self.lower, self.upper))
        margin = self.margin * self._width * ~self.is_discrete
        return self.lower - below - margin, self.upper + above + margin

    def check_inside(self, x: Floats, allow_outside: bool = False, first_row: int = 0) -> None:
        if fault := self.first_outside(x, allow_outside):
            row, j, problem = fault
            remedy = f"; {OUTSIDE_REMEDY}" if np.isfinite(x[row, j]) else ""
            raise InputError(f"Point {first_row + row}, input {self.names[j]!r}: {problem}{remedy}.")

    def checked_unit(self, x: Floats, allow_outside: bool = False, first_row: int = 0) -> Floats:
        """Rows in the user's units as points of the unit cube. Points outside move to the nearest face."""
        from tmsk_dist.grid.scaling import scale_and_check  # a space alone does not load the compiler

        if [type(kind) for kind, _ in self._kinds] == [Linear]:
            unit, is_inside = scale_and_check(np.ascontiguousarray(x), self.lower, self._width)
            if is_inside:
                return unit
        self.check_inside(x, allow_outside, first_row)
        return np.clip(self.to_unit(np.clip(x, self.lower, self.upper)), 0.0, 1.0)

    def _by_kind(self, method: str, values: Floats, inputs: Ints | slice) -> Floats:
        """`inputs` says which input each entry of the last axis of `values` belongs to."""
        lower, upper = self.lower[inputs], self.upper[inputs]
        if len(self._kinds) == 1:
            return getattr(self._kinds[0][0], method)(values, lower, upper)
        values = np.broadcast_to(values, np.broadcast_shapes(np.shape(values), lower.shape))
        found = np.empty(values.shape)
        for kind, own in self._kinds:
            own = own[inputs]
            found[..., own] = getattr(kind, method)(values[..., own], lower[own], upper[own])
        return found

    def _find_kinds(self) -> None:
        labelled = {self.names.index(name): labels for name, labels in self.choices.items()}
        self._kinds = kinds_of(self.lower, self.upper, self.log, self.integer, labelled)
        self.levels, self._slack = np.empty((2, len(self)))
        for kind, own in self._kinds:
            with np.errstate(invalid="ignore", over="ignore"):
                rules = kind.broken_rules(self.lower, self.upper)
            for rule, broken in rules.items():
                for j in np.flatnonzero(broken & own)[:1]:
                    got = f"lower = {self.lower[j]:g}, upper = {self.upper[j]:g}"
                    raise InputError(f"Input {self.names[j]!r}: {rule}; got {got}.")
            bounds = self.lower[own], self.upper[own]
            self.levels[own], self._slack[own] = kind.levels(*bounds), kind.slack(*bounds)
        self.is_discrete: Mask = np.isfinite(self.levels)
        self._width = self.upper - self.lower


def _rounding(bound: Floats, width: Floats) -> Floats:
    """How far single precision, or arithmetic, may move a bound. It is then still that bound."""
    with np.errstate(over="ignore"):
        shift = abs(bound.astype(np.float32) - bound)
    # A whole bound is sharp if single precision holds it exactly, or cannot tell the range's points apart.
    is_sharp = (bound % 1 == 0) & ((shift == 0) | (shift > MOST_ROUNDING * width))
    most = np.where(width > 0, np.where(is_sharp, 1e-6, MOST_ROUNDING) * width, np.inf)
    return np.maximum(np.minimum(np.finfo(np.float32).eps * abs(bound), most), 4 * np.spacing(abs(bound)))


def _checked_names(names: Sequence[str]) -> tuple[str, ...]:
    for name in names:
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"An input's name must be text that is not blank; got {name!r}.")
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise InputError(f"Input names must differ, but {str(name)!r} appears {count} times; rename one.")
    return tuple(str(name) for name in names)
