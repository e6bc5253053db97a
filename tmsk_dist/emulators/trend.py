"""The mean of the surface: a known number, or basis functions with coefficients by generalised least squares."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from tmsk_dist.checks import Floats, Ints, as_floats, require_memory, suggestion
from tmsk_dist.emulators.data import Data
from tmsk_dist.errors import InputError
from tmsk_dist.inputs.space import Space

TRENDS = ("constant", "linear")
# Further basis functions that a fit may find a need for. Stores keep these names.
SHARED = "shared"  # a slope on each side of the centre that all inputs have in common
FAR = "far"  # the squared distance from the centre: what small interactions add up to, out where the grid is not
BLOCK_VALUES = 1 << 20


@dataclass(frozen=True, eq=False)
class Trend:
    """`form` is "constant", "linear", or a function from rows in the user's units to further basis columns."""

    form: str | Callable[[Floats], Any] = "constant"
    known_mean: float | None = None
    terms: tuple[str, ...] = ()
    slopes: Floats | None = None  # on the unit cube, taken as known
    monomials: Ints | None = None  # (terms, 2): the inputs whose offsets from the centre are multiplied; -1 for none

    def __post_init__(self) -> None:
        if not callable(self.form) and self.form not in TRENDS:
            raise InputError(f"Unknown trend {self.form!r}; {suggestion(self.form, TRENDS)}")
        if self.known_mean is not None and self.form != "constant":
            raise InputError("A given mean leaves no trend to estimate; give either mean or trend.")

    def to_arrays(self) -> dict[str, Any]:
        """A function is passed on as it is, which a pickle can hold and a store cannot."""
        form = "known" if self.known_mean is not None else "given" if callable(self.form) else self.form
        given = self.form if callable(self.form) else None
        optional = {"slope": self.slopes, "monomials": self.monomials, "given_trend": given}
        return {"trend": "+".join([form, *self.terms])} | {k: part for k, part in optional.items() if part is not None}

    @classmethod
    def from_arrays(cls, arrays: dict[str, Any]) -> "Trend":
        form, *terms = arrays["trend"].split("+")
        if form == "known":
            return cls(known_mean=float(arrays["mean"]))
        return cls(arrays.get("given_trend", form), None, tuple(terms), arrays.get("slope"), arrays.get("monomials"))

    @property
    def is_default(self) -> bool:
        return self.form == "constant" and self.known_mean is None

    @property
    def is_additive(self) -> bool:
        return not callable(self.form) and FAR not in self.terms and self.monomials is None

    @property
    def far_place(self) -> int:
        """Among the coefficients."""
        return 1 + 2 * (SHARED in self.terms)

    def slope_and_vee(self, coefficients: Floats, d: int) -> tuple[Floats, float]:
        """The coefficients of each input's offset from the centre, and of the offset's absolute value."""
        slope, vee = np.zeros(d) + (0.0 if self.slopes is None else self.slopes), 0.0
        if SHARED in self.terms:
            slope, vee = slope + coefficients[1], coefficients[2]
        return slope + (coefficients[-d:] if self.form == "linear" else 0.0), float(vee)

    def one_at_a_time(self, space: Space, coefficients: Floats, unit: Floats, other: Floats) -> Floats:
        """As `Surface.one_at_a_time`."""
        out, d = np.empty(unit.shape), len(space)
        if callable(self.form):
            before = self.columns(space, unit)
            for j in range(d):
                out[:, j] = (self.columns(space, np.where(np.arange(d) == j, other, unit)) - before) @ coefficients
            return out
        (slope, vee), distance = self.slope_and_vee(coefficients, d), abs(unit - 0.5)
        farther = abs(other - 0.5) - distance
        out = slope * (other - unit) + vee * farther
        if self.monomials is not None:
            offset, factors = np.column_stack([unit - 0.5, np.ones(len(unit))]), coefficients[-len(self.monomials) :]
            for (j, k), factor in zip(self.monomials, factors, strict=True):
                step = factor * (other[:, j] - unit[:, j])
                out[:, j] += step * (offset[:, k] + (j == k) * (other[:, j] - 0.5))
                if k not in (j, -1):
                    out[:, k] += factor * (other[:, k] - unit[:, k]) * offset[:, j]
        if FAR in self.terms:
            rate = coefficients[self.far_place] * (4 / d) ** 2
            out += rate * farther * (2 * distance.sum(axis=1, keepdims=True) + farther)
        return out

    def known(self, unit: Floats) -> Floats | float:
        return 0.0 if self.slopes is None else unit @ self.slopes - self.slopes.sum() / 2

    def columns(self, space: Space, unit: Floats) -> Floats:
        columns = [np.ones((len(unit), int(self.known_mean is None)))]
        if self.terms:
            offset = unit - 0.5
            columns += self._term_columns(offset.sum(axis=1), np.abs(offset, out=offset).sum(axis=1), len(space))
        if self.monomials is not None:
            columns.append(monomial_columns(self.monomials, unit))
        elif self.form == "linear":
            columns.append(unit - 0.5)
        elif callable(self.form):
            basis = as_floats(self.form(space.from_unit(unit)), "The trend's result")
            if basis.ndim not in (1, 2) or len(basis) != len(unit) or not np.isfinite(basis).all():
                raise InputError(
                    f"A trend must give finite values of shape ({len(unit)}, functions); got {basis.shape}."
                )
            columns.append(basis)
        return np.column_stack(columns)

    def of_sums(self, total: Floats, radius: Floats, d: int) -> Floats:
        """A constant trend's columns, from each point's sums of its offsets from the centre, and of their sizes."""
        constant = np.ones((len(total), int(self.known_mean is None)))
        return np.column_stack([constant, *self._term_columns(total, radius, d)])

    def offset(self, data: Data) -> float:
        """A level to subtract first, so that a large constant in the outputs costs no digits."""
        if self.known_mean is None and data.observed.any():
            return float(np.median(data.y[data.observed]))
        return self.known_mean or 0.0

    def system_columns(self, data: Data) -> Floats:
        """The data less their known part, then the basis functions at their points."""
        y = data.y - self.offset(data) - self._known_at_data(data)
        return np.column_stack([np.nan_to_num(y), self._columns_at_data(data)])

    def at_data(self, data: Data, coefficients: Floats) -> Floats:
        return self._columns_at_data(data) @ coefficients + self._known_at_data(data)

    def _known_at_data(self, data: Data) -> Floats | float:
        if (slopes := self.slopes) is None:
            return 0.0
        return np.r_[data.sum_over_inputs(lambda j, offset: slopes[j] * offset), self.known(data.scattered)]

    def _columns_at_data(self, data: Data) -> Floats:
        space, count = data.space, len(data.y)
        if self.form == "constant" and self.monomials is None:  # sparsely, since a dense row would cost d
            total = radius = np.zeros(data.grid_size)
            if self.terms:
                total, radius = data.sum_over_inputs(lambda _, t: t), data.sum_over_inputs(lambda _, t: abs(t))
            return np.vstack([self.of_sums(total, radius, len(space)), self.columns(space, data.scattered)])
        width = self.columns(space, data.unit_points(np.arange(1))).shape[1]
        require_memory(80.0 * count * width, f"A trend of {width:,} functions", "use a constant trend")
        blocks = np.array_split(np.arange(count), min(count, 1 + count * len(space) // BLOCK_VALUES))
        return np.vstack([self.columns(space, data.unit_points(rows)) for rows in blocks])

    def _term_columns(self, total: Floats, radius: Floats, d: int) -> list[Floats]:
        return [total, radius] * (SHARED in self.terms) + [(4 * radius / d) ** 2] * (FAR in self.terms)


def monomial_columns(monomials: Ints, unit: Floats) -> Floats:
    return np.column_stack([unit - 0.5, np.ones(len(unit))])[:, monomials].prod(axis=2)


class LeastSquares:
    """The trend's coefficients, from whitened data (the first column) and whitened basis functions (the rest)."""

    def __init__(self, whitened: Floats) -> None:
        functions = whitened[:, 1:]
        size = np.sqrt(np.einsum("ij,ij->j", functions, functions))
        size[size == 0] = 1.0
        q, r, order = linalg.qr(functions / size, mode="economic", pivoting=True, check_finite=False)
        # Functions that repeat others on these points, such as a second constant, are left out.
        rank = int((abs(r.diagonal()) > 1e-11).sum())
        self.used, self.orthonormal = order[:rank], q[:, :rank]
        self.triangle = r[:rank, :rank] * size[self.used]
        self.coefficients = np.zeros(functions.shape[1])
        self.coefficients[self.used] = linalg.solve_triangular(self.triangle, self.orthonormal.T @ whitened[:, 0])
        self.mix = np.r_[1.0, -self.coefficients]  # turns the columns into the data less their trend
        self.residual = whitened @ self.mix
        self.log_determinant = float(2 * np.log(abs(self.triangle.diagonal())).sum())

    def whiten(self, unexplained: Floats) -> Floats:
        """Rows whose squared lengths are the universal-kriging term of the MSE."""
        return linalg.solve_triangular(self.triangle, unexplained[:, self.used].T, trans="T", check_finite=False).T

    def __getstate__(self) -> dict[str, Any]:  # predicting needs none of the data-sized arrays
        return {key: value for key, value in vars(self).items() if key not in ("orthonormal", "residual")}
