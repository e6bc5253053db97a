"""The record of single runs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tmsk_dist.checks import Floats, Ints, Mask
from tmsk_dist.errors import InputError
from tmsk_dist.observations.outputs import Outputs
from tmsk_dist.observations.stored_rows import WIDEST_IN_MEMORY, StoredRows, row_blocks
from tmsk_dist.simulators.returned import Axis
from tmsk_dist.simulators.spec import Outcome

COLUMN_TYPES: dict[str, Any] = {
    "point": np.int64,  # a row of the design; held-out point k is -1 - k
    "replication": np.int32,  # negative for a result that was told without being asked for
    "outcome": np.int8,
    "seconds": np.float32,
    "source": np.int32,  # 0 for the simulator, and k for the k-th file told
    "message": object,
    "value": np.float64,  # (runs, outputs)
}
GRADIENT = "gradient_"  # and the output's place: the name of its column


class Runs:
    """Rows are only ever added. A failed run that is tried again gets a second row, which supersedes the first.

    An output that is a curve has the average of its values in `value`, and those in a column of its own. A successful
    run has NaN for any value that it lacks. An output gets a column for its gradients with the first that comes.
    """

    def __init__(
        self,
        outputs: Sequence[str] = (),
        columns: Mapping[str, NDArray[Any]] | None = None,
        axes: Mapping[str, Axis] | None = None,
    ) -> None:
        self._count = 0
        self._columns: dict[str, Any] = {name: np.empty(0, kind) for name, kind in COLUMN_TYPES.items()}
        self.name_outputs(outputs, axes)
        if columns is not None:
            self.add(curves={}, gradients={}, **columns)

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self._columns[name][: self._count]

    def name_outputs(self, outputs: Sequence[str], axes: Mapping[str, Axis] | None = None) -> None:
        """Called before the first success is added. `axes` are those of the outputs that are curves."""
        self.outputs = Outputs(outputs, axes)
        widths = {"value": len(outputs)} | {self.column_of(name): self.outputs.shape(name)[0] for name in self.axes}
        self._columns = {name: self._columns[name] for name in COLUMN_TYPES} | {
            name: self._blank(width, may_be_stored=name != "value") for name, width in widths.items()
        }

    def _blank(self, width: int, may_be_stored: bool = False) -> Any:
        """A column with NaN for the rows so far."""
        if not may_be_stored or width <= WIDEST_IN_MEMORY:
            return np.full((len(self._columns["point"]), width), np.nan)
        column = StoredRows(width)
        column.append(np.broadcast_to(np.nan, (self._count, width)))
        return column

    @property
    def columns(self) -> dict[str, Any]:
        return {name: self[name] for name in self._columns}

    @property
    def has_large_field(self) -> bool:
        return any(axis.size > WIDEST_IN_MEMORY for axis in self.axes.values())

    def gradient_column(self, output: str) -> str:
        return f"{GRADIENT}{self.outputs.index(output)}"

    @property
    def gradients(self) -> dict[str, Floats]:
        """By output, over the runs and the inputs."""
        return {name: self[column] for name in self.outputs if (column := self.gradient_column(name)) in self._columns}

    @property
    def axes(self) -> dict[str, Axis]:
        return self.outputs.axes

    def column_of(self, curve: str) -> str:
        return f"curve_{self.outputs.index(curve)}"

    @property
    def has_results(self) -> bool:
        """Until it has, it is not known which outputs are curves."""
        return bool(self.has_values().any())

    def has_values(self) -> Mask:
        return np.isin(self["outcome"], (Outcome.OK, Outcome.FAILED_VALUE))

    def clear(self) -> None:
        """Drops all rows, so that the first few runs can be added again with other outputs."""
        self._count = 0
        self.name_outputs(())

    def curve(self, name: str) -> Floats:
        return self[self.column_of(name)]

    def expect(self, outputs: Sequence[str], axes: Mapping[str, Axis], source: str) -> None:
        """Refuses results of another form than those so far."""
        if not (self.has_results or self.axes):
            self.name_outputs(self.outputs or outputs, axes)
        if problem := self.misfit(outputs, axes):
            raise InputError(f"{source} {problem}.")

    def misfit(self, outputs: Sequence[str], axes: Mapping[str, Axis]) -> str:
        return misfit(self.outputs, self.axes, outputs, axes)

    def subset(self, rows: Mask) -> "Runs":
        return Runs(self.outputs, {name: self[name][rows] for name in self._columns}, self.axes)

    def add(
        self, point: Ints, curves: Mapping[str, Floats] = {}, gradients: Mapping[str, Floats] = {}, **columns: Any
    ) -> None:
        columns |= {self.column_of(name): values for name, values in curves.items()}
        columns |= {self.gradient_column(name): values for name, values in gradients.items()}
        for name in [name for name in columns if name.startswith(GRADIENT) and name not in self._columns]:
            self._columns[name] = self._blank(columns[name].shape[1])
        end = self._count + len(point)
        given = {"point": point, "outcome": 0, "seconds": np.nan, "source": 0, "message": "", **columns}
        for name, column in self._columns.items():
            if isinstance(column, StoredRows):
                column.append(given[name])
                continue
            if end > len(column):
                grown = np.empty((max(end, 2 * len(column)), *column.shape[1:]), column.dtype)
                grown[: self._count] = column[: self._count]
                column = self._columns[name] = grown
            column[self._count : end] = given.get(name, np.nan) if name.startswith(GRADIENT) else given[name]
        self._count = end

    def mark_failed(self, values: Sequence[float], first: int = 0) -> bool:
        """Runs from row `first` on that gave one of these values count as failed, and no others do for that reason.

        Their values are kept, so this can be undone. Returns whether any run changed.
        """
        outcome, message = self["outcome"][first:], self["message"][first:]
        was = outcome == Outcome.FAILED_VALUE
        has_one = np.asarray(np.isin(self["value"][first:], values).any(axis=1))
        for curve in map(self.curve, self.axes if len(values) else ()):
            for rows in row_blocks(np.arange(len(has_one)), curve.shape[1]):
                has_one[rows] |= np.isin(np.asarray(curve[first + rows]), values).any(axis=1)
        now = (was | (outcome == Outcome.OK)) & has_one
        if first == 0 and (was & ~now).any():  # a retry has taken the place of some
            identities = self.identities()
            _, last = np.unique(identities[::-1], return_index=True)
            now |= was & ~np.isin(np.arange(len(was)), len(was) - 1 - last)
        outcome[was & ~now], message[was & ~now] = Outcome.OK, ""
        outcome[now], message[now] = Outcome.FAILED_VALUE, "it gave one of simulator.failed_values"
        return bool((was != now).any())

    def identities(self) -> Ints:
        return run_identity(self["point"], self["replication"])

    def current(self) -> Mask:
        """The rows that no later row supersedes."""
        current = self["outcome"] == 0
        failed = np.flatnonzero(~current)[::-1]
        if len(failed):
            identities = self.identities()
            distinct, last = np.unique(identities[failed], return_index=True)
            current[failed[last[~np.isin(distinct, identities[current])]]] = True
        return current

    def successes(self) -> Ints:
        """The successful rows by point and replication, since no sum may depend on the order of arrival."""
        rows = np.flatnonzero(self["outcome"] == 0)
        return rows[np.argsort(self.identities()[rows])]

    def failed(self) -> Ints:
        return np.flatnonzero(self.current() & (self["outcome"] != 0))

    def without_values(self) -> list[str]:
        """The outputs that no successful run of the design has a value of."""
        values = self["value"][(self["outcome"] == 0) & (self["point"] >= 0)]
        return [name for name, column in zip(self.outputs, values.T, strict=True) if np.isnan(column).all()]

    def counted(self) -> Mask:
        """The runs that count against the budget."""
        return self.current() & (self["replication"] >= 0)

    def spent(self) -> int:
        return int(self.counted().sum())


def misfit(names: Sequence[str], axes: Mapping[str, Axis], given: Sequence[str], given_axes: Mapping[str, Axis]) -> str:
    """How the given outputs differ from the first, if they do."""
    if set(names) != set(given):
        return f"must give the outputs {list(names)}; got {list(given)}; give NaN for one that a run lacks"
    for name in given if axes or given_axes else ():
        wanted, axis = axes.get(name), given_axes.get(name)
        if not (wanted.matches(axis) if wanted and axis else wanted is axis):
            remedy = "pad a curve with NaN where it stops early, or interpolate it to the same coordinates in every run"
            return f"must give {name!r} as {wanted or 'a number'}; got {axis or 'a number'}; {remedy}"
    return ""


def run_identity(point: Ints, replication: Ints) -> Ints:
    return (point.astype(np.int64) << 32) + replication
