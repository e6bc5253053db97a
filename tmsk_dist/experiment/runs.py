"""The record of single runs, and their sample statistics."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmsk_dist.checks import Floats, Ints, Mask

COLUMN_TYPES: dict[str, Any] = {
    "point": np.int64,  # a row of the design; held-out point k is -1 - k
    "replication": np.int32,  # negative for a result that was told without being asked for
    "outcome": np.int8,
    "seconds": np.float32,
    "source": np.int32,  # 0 for the simulator, and k for the k-th file told
    "message": object,
    "value": np.float64,  # (runs, outputs)
}


class Statistics(NamedTuple):
    """Of each point's successful runs."""

    replications: Ints
    mean: Floats  # (points, outputs); NaN without a run
    variance: Floats  # NaN without two


class Runs:
    """Rows are only ever added. A failed run that is tried again gets a second row, which supersedes the first."""

    def __init__(self, outputs: Sequence[str] = (), columns: Mapping[str, NDArray[Any]] | None = None) -> None:
        self.outputs = tuple(outputs)
        self._count = 0
        self._columns = {name: np.empty(0, kind) for name, kind in COLUMN_TYPES.items()}
        self._columns["value"] = np.empty((0, len(self.outputs)))
        if columns is not None:
            self.add(**columns)

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self._columns[name][: self._count]

    def name_outputs(self, outputs: Sequence[str]) -> None:
        """Called before the first success is added."""
        self.outputs = tuple(outputs)
        self._columns["value"] = np.full((len(self._columns["point"]), len(self.outputs)), np.nan)

    def add(self, point: Ints, **columns: Any) -> None:
        end = self._count + len(point)
        given = {"point": point, "outcome": 0, "seconds": np.nan, "source": 0, "message": "", **columns}
        for name, column in self._columns.items():
            if end > len(column):
                grown = np.empty((max(end, 2 * len(column)), *column.shape[1:]), column.dtype)
                grown[: self._count] = column[: self._count]
                column = self._columns[name] = grown
            column[self._count : end] = given[name]
        self._count = end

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
        """By point and replication, since no sum may depend on the order of arrival."""
        rows = np.flatnonzero(self["outcome"] == 0)
        return rows[np.argsort(self.identities()[rows])]

    def failed(self) -> Ints:
        return np.flatnonzero(self.current() & (self["outcome"] != 0))

    def spent(self) -> int:
        """The runs that count against the budget."""
        return int((self.current() & (self["replication"] >= 0)).sum())

    def statistics(self, points: int) -> Statistics:
        """Held-out points come last, in reverse, so that a run's `point` indexes the result directly."""
        rows = self.successes()
        point, value = self["point"][rows] % points, self["value"][rows]
        count = np.bincount(point, minlength=points)
        mean, variance = np.full((2, points, len(self.outputs)), np.nan)
        mean[point] = value  # measured from one of its own runs, equal values have a variance of exactly 0
        for k in range(len(self.outputs)):
            deviation = value[:, k] - mean[point, k]
            shift = np.bincount(point, deviation, points) / np.maximum(count, 1)
            mean[:, k] += shift
            squares = np.bincount(point, (deviation - shift[point]) ** 2, points)
            np.divide(squares, count - 1, out=variance[:, k], where=count > 1)
        return Statistics(count, mean, variance)


def run_identity(point: Ints, replication: Ints) -> Ints:
    return (point.astype(np.int64) << 32) + replication
