"""The inputs as a whole: their description, their dependence, and the checks of points."""

import copy
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tmsk_dist.checks import Floats, Ints, Mask, as_floats, require_memory, whole_number
from tmsk_dist.errors import InputError
from tmsk_dist.inputs.constraints import Constraints
from tmsk_dist.inputs.correlation import Correlation, correlation_of
from tmsk_dist.inputs.described import entries_of, resolved
from tmsk_dist.inputs.distributions import Distribution
from tmsk_dist.inputs.encoding import checked_codes, encode
from tmsk_dist.inputs.inactive import Inactive, is_inactive
from tmsk_dist.inputs.kinds import Labelled, Linear, absurd_bounds, label_values
from tmsk_dist.inputs.labels import as_flags, by_name, in_order
from tmsk_dist.inputs.quantiles import CUT
from tmsk_dist.inputs.unit_map import UnitMap
from tmsk_dist.public import public
from tmsk_dist.simulators.calling import Inputs
from tmsk_dist.terms import switched_on

COLUMNS = ("lower", "upper", "log", "integer")  # with the names, these describe a space
DETAILS = ("choices", "margin", "distributions", "correlation", "constraints", "inactive", "cut")


def outside_remedy() -> str:
    return f"correct it, or extrapolate with {switched_on('allow_outside')}"


@public
class Space(UnitMap):
    """A box of named inputs. `Space.of` also takes distributions, choices, correlations and constraints.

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
        An entry for each input. For a distribution, the bounds say where it is cut.

    Raises
    ------
    InputError
        If the lengths differ, a name repeats, labels and names disagree, or an input's bounds do not suit its kind.

    Examples
    --------
    >>> tmsk.Space([0.1, 1], [10, 8], ["rate", "servers"], log=[True, False], integer=[False, True])
    Space(2 inputs: rate in [0.1, 10], servers in [1, 8])
    """

    _entries: Sequence[dict[str, Any]] = ()  # that it was made from, which a store or a pickle does not keep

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
        self.lower, self.upper = full["lower"], full["upper"]
        self.log, self.integer = full["log"].astype(bool), full["integer"].astype(bool)
        self.names = tuple(f"x{j + 1}" for j in range(shape[0])) if names is None else _checked_names(names)
        self.with_details()
        self._refuse(absurd_bounds(self.lower, self.upper, self.log, self.integer), "; rescale the input")

    @classmethod
    def restored(cls, state: dict[str, Any]) -> "Space":
        """From the names, columns and details that were stored."""
        space = cls.__new__(cls)
        space.__setstate__(state)
        return space

    def __getstate__(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in ("names", *COLUMNS, *DETAILS)} | {
            "distributions": {name: tuple(fields) for name, fields in self.distributions.items()},
            "correlation": self.correlation and tuple(self.correlation),
            "constraints": self.constraints and self.constraints.texts,
            "inactive": list(map(tuple, self.inactive)),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({key: state[key] for key in ("names", *COLUMNS)})
        details = {key: state[key] for key in DETAILS if state.get(key) is not None}
        details["distributions"] = {name: Distribution(*row) for name, row in details.get("distributions", {}).items()}
        if "correlation" in details:
            details["correlation"] = Correlation(*details["correlation"])
        if hasattr(details.get("constraints"), "texts"):  # as the second release pickled them
            details["constraints"] = details["constraints"].texts
        self.with_details(**details)

    def with_details(
        self,
        choices: Mapping[str, Sequence[Any]] | None = None,
        margin: float = 0.0,
        distributions: Mapping[str, Distribution] | None = None,
        correlation: Any = None,
        constraints: Constraints | Sequence[str] | None = None,
        inactive: Sequence[Sequence[Any]] = (),
        cut: float = CUT,
    ) -> "Space":
        """`margin` is how far beyond a bound, as a share of the range, a point is extrapolated to unasked."""
        self.inactive = [Inactive(*(range(len(self))[j] for j in rule[:2]), *rule[2:]) for rule in inactive]
        self.choices = {name: list(labels) for name, labels in (choices or {}).items()}
        self.margin, self.cut, self.distributions = margin, cut, dict(distributions or {})
        self._find_kinds()
        self.correlation = correlation_of(correlation, self)
        if constraints and not isinstance(constraints, Constraints):
            constraints = Constraints(constraints, self)
        self.constraints: Constraints | None = constraints if isinstance(constraints, Constraints) else None
        self.is_dependent: Mask = np.zeros(len(self), bool)
        for dependence in (self.correlation, self.constraints):
            self.is_dependent[[] if dependence is None else dependence.inputs] = True
        return self

    @classmethod
    def of(cls, inputs: Any, *, correlation: Any = None, constraints: Sequence[str] = ()) -> "Space":
        """The inputs as `run` takes them.

        Parameters
        ----------
        inputs : dict or Space
            By name: `(lower, upper)` for a uniform input, `(lower, upper, "log-uniform")`, a SciPy distribution, a
            `range` of whole values, a list of choices, or a dict with the keys of `[[inputs]]`. Or SALib's problem
            dict. An unbounded distribution is cut far out in its tails.
        correlation : array_like, DataFrame or dict, optional
            Of the inputs' normal scores (a Gaussian copula): a matrix, a table by name, or `{("a", "b"): 0.5}`.
        constraints : sequence of str
            Such as "a + 2 * b <= 10" or "r**2 * h >= 0.2", with `<=`, `>=` or `==`.

        Returns
        -------
        Space
            In an array of its points, a choice of text is its place in the list.

        Raises
        ------
        InputError
            If an input has none of these forms, or no point meets the constraints.

        Examples
        --------
        >>> from scipy import stats
        >>> tmsk.Space.of({"demand": stats.norm(100, 10), "policy": ["fifo", "priority"]})
        Space(2 inputs: demand ~ norm(loc=100, scale=10) in [52.4658, 147.534], policy in {fifo, priority})
        """
        given = inputs if isinstance(inputs, Space) else space_from(entries_of(inputs))
        details = {key: getattr(given, key) for key in DETAILS}
        if correlation is not None:
            if given.correlation is not None:
                raise InputError("The space has a correlation already; give it only once.")
            details["correlation"] = correlation
        is_list = isinstance(constraints, Iterable) and not isinstance(constraints, str)
        if texts := list(constraints) if is_list else [] if constraints is None else [constraints]:
            details["constraints"] = [*(given.constraints.texts if given.constraints else ()), *texts]
        space = copy.copy(given).with_details(**details)
        space._entries = given._entries
        if space.constraints is not None:
            space.constraints.interior  # noqa: B018  # refuses an empty region
        return space

    def cut_at(self, score: float) -> "Space":
        """With its distributions cut at another normal score, if it still has them."""
        if score == self.cut or not (self.distributions and self._entries):
            return self
        wider, texts = space_from(self._entries, score), self.constraints.texts if self.constraints else ()
        return Space.of(wider, correlation=self.correlation, constraints=texts)

    @property
    def is_uniform(self) -> bool:
        """Whether its points are spread evenly over the whole unit cube."""
        return not (self.distributions or self.is_dependent.any())

    @property
    def is_plain(self) -> bool:
        """Whether a shift and a scale take each input to the unit interval."""
        return [type(kind) for kind, _ in self.kinds] == [Linear] and not self.inactive

    def allows(self, unit: Floats) -> Mask:
        """Whether each point of the unit cube meets the constraints."""
        if (constraints := self.constraints) is None:
            return np.ones(len(unit), bool)
        return constraints.hold_for(self.from_unit(unit[:, constraints.inputs], constraints.inputs))

    def is_inactive(self, x: Floats) -> Mask:
        return is_inactive(self.inactive, x)

    def filled(self, x: Floats) -> Floats:
        """With each inactive input at its centre."""
        return np.where(self.is_inactive(x), self.from_unit(np.full(len(self), 0.5)), x) if self.inactive else x

    def filled_unit(self, unit: Floats) -> Floats:
        return np.where(self.is_inactive(self.from_unit(unit)), self.rounded(np.full((1, len(self)), 0.5)), unit)

    def describe(self, j: int) -> str:
        name, bounds = self.names[j], f"[{self.lower[j]:g}, {self.upper[j]:g}]"
        if name in self.choices:
            bounds = f"{{{', '.join(map(str, self.choices[name]))}}}"
        return f"~ {self.distributions[name].description} in {bounds}" if name in self.distributions else f"in {bounds}"

    def codes(self, name: str, values: Sequence[Any]) -> Floats:
        """Choices as the numbers that stand for them; NaN for a gap."""
        return encode(name, self.choices[name], values)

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
        d = whole_number(d, "The number of inputs", 1)
        require_memory(200.0 * d, f"A space of {d:,} inputs", "ask for fewer")
        return cls(np.zeros(d), 1.0)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Space)
            and self.names == other.names
            and all(np.array_equal(getattr(self, k), getattr(other, k)) for k in COLUMNS)
            and self.marks() == other.marks()
        )

    def marks(self) -> dict[str, Any]:
        """What it has beside its columns, as plain values that tell it from any other."""
        copula = self.correlation
        marks = {
            "labels": self.choices,
            "distributions": {name: given.description for name, given in self.distributions.items()},
            "cut": self.cut != CUT and self.cut,
            "correlation": copula and [copula.inputs.tolist(), copula.matrix.round(12).tolist()],
            "constraints": self.constraints and ["".join(text.split()) for text in self.constraints.texts],
        }
        return {key: value for key, value in marks.items() if value}

    def __repr__(self) -> str:
        shown = [f"{name} {self.describe(j)}" for j, name in enumerate(self.names[:3])]
        return f"Space({len(self):,} inputs: {', '.join(shown)}{', ...' if len(self) > 3 else ''})"

    def as_given(self) -> Inputs:
        """What turns its points into the values that the user described."""
        choices = {k: dict(zip(label_values(v).tolist(), v, strict=True)) for k, v in self.choices.items()}
        return Inputs(self.names, np.flatnonzero(self.integer).tolist(), choices)

    def labels(self, values: Floats, inputs: Ints) -> list[str]:
        """The choice that each of these inputs' values stands for, as text; blank for an input with none."""
        listed = (self.choices.get(self.names[j]) for j in inputs)
        return [str(Labelled(labels).written(x)) if labels else "" for x, labels in zip(values, listed, strict=True)]

    def rows(self, x: Any, name: str = "x") -> Floats:
        """`x` as an array of shape (points, inputs). An array of floats holds codes, and anything else labels."""
        x = in_order(x, self.names, name)
        if self.choices:
            convert, cells = (checked_codes, np.array(x, float)) if _holds_codes(x) else (encode, np.array(x, object))
            if cells.ndim <= 2 and (cells.shape[-1:] == (len(self),) or (len(self) == 1 and cells.ndim < 2)):
                x = cells.reshape(-1, len(self))
                for key, labels in self.choices.items():
                    x[:, self.names.index(key)] = convert(key, labels, x[:, self.names.index(key)])
        x = as_floats(x, name)
        if x.ndim <= 1 and (len(self) == 1 or x.size == len(self)):
            x = x.reshape(-1, len(self))
        if x.ndim != 2 or x.shape[1] != len(self):
            raise InputError(f"{name} must have shape (points, {len(self)}), one column per input; got {x.shape}.")
        return x

    def first_outside(self, x: Floats, allow_outside: bool = False) -> tuple[int, int, str] | None:
        """The row, the input and the fault of the first value that is not a point of the box."""
        low, high = self.accepted_range(allow_outside)
        x = self.filled(x)
        bad = ~((x >= low) & (x <= high))
        if not bad.any():
            return None
        row, j = (int(i) for i in np.unravel_index(np.argmax(bad), bad.shape))
        value = float(x[row, j])
        if not np.isfinite(value):
            return row, j, f"{value} is not a finite number"
        return row, j, f"{value!r} is outside the bounds [{self.lower[j]:g}, {self.upper[j]:g}]"

    def check_inside(self, x: Floats, allow_outside: bool | None = None, first_row: int = 0) -> None:
        """`allow_outside` is None where the caller has no such choice."""
        if fault := self.first_outside(x, bool(allow_outside)):
            row, j, problem = fault
            remedy = "correct it, or widen the bounds" if allow_outside is None else outside_remedy()
            remedy = f"; {remedy}" if np.isfinite(x[row, j]) else ""
            raise InputError(f"Point {first_row + row}, input {self.names[j]!r}: {problem}{remedy}.")

    def checked_unit(self, x: Floats, allow_outside: bool = False, first_row: int = 0) -> Floats:
        """Rows in the user's units as points of the unit cube. Points outside move to the nearest face."""
        from tmsk_dist.inputs.scaling import scale_and_check  # a space alone does not load the compiler

        x = self.filled(x)
        if self.is_plain:
            unit, is_inside = scale_and_check(np.ascontiguousarray(x), self.lower, self._width)
            if is_inside:
                return unit
        self.check_inside(x, allow_outside, first_row)
        return np.clip(self.to_unit(np.clip(x, self.lower, self.upper)), 0.0, 1.0)


def space_from(entries: Sequence[dict[str, Any]], cut: float = CUT) -> Space:
    """Each entry has the keys of a study file's `[[inputs]]`."""
    rows, choices, distributions = resolved(entries, cut)
    columns: dict[str, Any] = {key: [row[key] for row in rows] for key in COLUMNS}
    space = Space(names=[row["name"] for row in rows], **columns).with_details(choices, 0.0, distributions, cut=cut)
    space._entries = entries
    return space


def _holds_codes(x: Any) -> bool:
    return getattr(getattr(x, "dtype", None), "kind", "") == "f"


def _checked_names(names: Sequence[str]) -> tuple[str, ...]:
    for name in names:
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"An input's name must be text that is not blank; got {name!r}.")
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise InputError(f"Input names must differ, but {str(name)!r} appears {count} times; rename one.")
    return tuple(str(name) for name in names)
