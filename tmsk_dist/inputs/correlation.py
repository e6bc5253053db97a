"""A Gaussian copula: the inputs' normal scores have a correlation matrix."""

from collections.abc import Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from tmsk_dist.checks import Floats, Ints, Mask, as_floats, suggestion
from tmsk_dist.errors import InputError
from tmsk_dist.inputs.kinds import are_numbers

if TYPE_CHECKING:
    from tmsk_dist.inputs.space import Space

ROUNDING = 1e-6  # of an entry: what a matrix that was printed and read again may be off
FORMS = 'a matrix with a row for each input, a table labelled by their names, or pairs as in [["a", "b", 0.5]]'


class Correlation(NamedTuple):
    inputs: Ints  # those that are correlated with any other
    matrix: Floats

    def drawn(self, scores: Floats, free: Mask, normal: Floats) -> Floats:
        """The `free` columns given the others' `scores`, from independent `normal` ones. All are over `inputs`."""
        order, held = np.argsort(free, kind="stable"), int((~free).sum())
        factor = np.linalg.cholesky(self.matrix[np.ix_(order, order)])
        known = np.linalg.solve(factor[:held, :held], scores[:, ~free].T).T
        return np.hstack([known, normal[:, free]]) @ factor[held:].T


def correlation_of(given: Any, space: "Space") -> Correlation | None:
    if given is None or isinstance(given, Correlation):
        return given
    names, matrix = _labelled(given, space.names)
    places = {name: j for j, name in enumerate(space.names)}
    for name in names:
        if name not in places:
            raise InputError(f"correlation names the input {name!r}, which does not exist; {suggestion(name, places)}")
    if matrix.shape != (len(names), len(names)):
        raise InputError(f"correlation must be {FORMS}; got the shape {matrix.shape} for {len(names):,} inputs.")
    faults = {
        "must be between -1 and 1": ~(abs(matrix) <= 1 + ROUNDING),
        "must be 1 on the diagonal": np.diag(abs(matrix.diagonal() - 1) > ROUNDING),
        "must be the same both ways": abs(matrix - matrix.T) > ROUNDING,
    }
    for rule, broken in faults.items():
        for a, b in np.argwhere(broken)[:1]:
            raise InputError(f"A correlation {rule}; got {matrix[a, b]:g} for {names[a]!r} and {names[b]!r}.")
    matrix = (matrix + matrix.T) / 2
    np.fill_diagonal(matrix, 1.0)
    kept = sorted(np.flatnonzero(np.count_nonzero(matrix, axis=1) > 1).tolist(), key=lambda k: places[names[k]])
    for name in (names[k] for k in kept):
        if space.levels[places[name]] == 1 or not are_numbers(space.choices.get(name, ())):
            raise InputError(
                f"{name!r} cannot be correlated, since it is fixed or categorical (its choices have no order)."
            )
    matrix = matrix[np.ix_(kept, kept)]
    if kept and (least := np.linalg.eigvalsh(matrix)[0]) < ROUNDING:
        raise InputError(
            f"The correlations must fit together (be positive definite), but the least eigenvalue is {least:.2g}; "
            "move them towards 0, and compute an input that follows from others in the simulator."
        )
    return Correlation(np.array([places[names[k]] for k in kept]), matrix) if kept else None


def _labelled(given: Any, every: tuple[str, ...]) -> tuple[list[Any], Floats]:
    if hasattr(given, "to_pandas"):
        given = given.to_pandas()
    if hasattr(given, "columns") and list(given.columns) != list(range(len(given.columns))):
        names = list(given.columns)
        return names, as_floats(given.loc[names] if set(given.index) == set(names) else given, "correlation")
    if isinstance(given, Mapping):
        given = [(*key, value) if isinstance(key, tuple) else (key, value) for key, value in given.items()]
    rows: Any = given if isinstance(given, list | tuple) else [()]
    if not all(isinstance(row, list | tuple) and row and isinstance(row[0], str) for row in rows):
        return list(every), as_floats(given, "correlation")
    for row in rows:
        if len(row) != 3 or not isinstance(row[1], str) or not isinstance(row[2], Real) or row[0] == row[1]:
            raise InputError(f"correlation must be {FORMS}; got {row!r:.80}.")
    places = {name: k for k, name in enumerate(dict.fromkeys(name for row in rows for name in row[:2]))}
    matrix = np.eye(len(places))
    for a, b, value in rows:
        if (known := matrix[places[a], places[b]]) and abs(known - value) > ROUNDING:
            raise InputError(f"correlation gives {a!r} and {b!r} two values; keep one.")
        matrix[places[a], places[b]] = matrix[places[b], places[a]] = value
    return list(places), matrix
