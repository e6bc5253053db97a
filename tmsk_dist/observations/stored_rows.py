"""The runs of a large field, which stay in their store until they are read."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from tmsk_dist.checks import Floats, Ints, require_memory

WIDEST_IN_MEMORY = 100_000  # values of one run
BLOCK_VALUES = 1 << 23

Reader = Callable[[slice], Floats]


class _Source:
    def __init__(self) -> None:
        self.read: Reader | None = None
        self.saved, self.unsaved = 0, list[Floats]()
        self.summaries: dict[int, Floats] = {}  # by row, for whoever would otherwise read it again

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"summaries": {}}


class StoredRows:
    """An array whose rows are only ever added. A choice of rows is a view, and only one row or `asarray` reads."""

    def __init__(self, width: int, source: _Source | None = None, rows: Ints | None = None) -> None:
        self.width, self.source, self._rows = width, source or _Source(), rows

    @property
    def rows(self) -> Ints:
        """Their places in the source."""
        return np.arange(self.source.saved + len(self.source.unsaved)) if self._rows is None else self._rows

    @property
    def shape(self) -> tuple[int, int]:
        return len(self), self.width

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, key: Any) -> Any:
        rows, source = self.rows[key], self.source
        if np.ndim(rows):
            return StoredRows(self.width, source, rows)
        if rows >= source.saved:
            return source.unsaved[rows - source.saved]
        assert source.read is not None
        return source.read(slice(int(rows), int(rows) + 1))[0]

    def __iter__(self) -> Iterator[Floats]:
        return (self[row] for row in range(len(self)))

    def __array__(self, dtype: Any = None, copy: Any = None) -> Floats:
        work = f"Holding {len(self):,} runs of {self.width:,} values"
        require_memory(16.0 * len(self) * self.width, work, "that is not built for so large a field; coarsen it")
        out = np.empty(self.shape, dtype)
        for k, row in enumerate(self):
            out[k] = row
        return out

    def append(self, values: Any) -> None:
        """Rows of another such array are taken over unread, if they are the first."""
        source = self.source
        if isinstance(values, StoredRows) and not len(self):
            source.read, source.saved = _Through(values), len(values)
        else:
            source.unsaved += list(np.asarray(values, float))

    def saved_as(self, read: Reader, count: int) -> None:
        """The first so many rows can now be read in this way, so they need not be held."""
        source = self.source
        source.unsaved = source.unsaved[max(count - source.saved, 0) :]
        source.read, source.saved = read, count


class _Through:
    def __init__(self, values: StoredRows) -> None:
        self.values = values

    def __call__(self, rows: slice) -> Floats:
        return np.asarray(self.values[rows])


def row_blocks(rows: Ints, width: int) -> list[Ints]:
    """Of a size that is small beside memory."""
    size = max(1, BLOCK_VALUES // width)
    return [rows[first : first + size] for first in range(0, len(rows), size)]
