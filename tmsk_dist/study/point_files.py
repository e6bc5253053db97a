"""Files of points to predict at. Large formats are read a block at a time, by whoever needs the block."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from tmsk_dist.checks import Floats, as_floats, listed
from tmsk_dist.errors import InputError
from tmsk_dist.inputs.labels import input_order
from tmsk_dist.inputs.space import Space, outside_remedy
from tmsk_dist.specification.data_file import input_columns
from tmsk_dist.tables import read_table
from tmsk_dist.tables.arrays import StoredArray, open_arrays

log = logging.getLogger(__name__)

BLOCK_VALUES = 1 << 22
MOST_ROWS = 1 << 15  # in a block
CHECKED_AHEAD = 1 << 24  # values; the rest of a larger file is checked as it is read
Labels = list[tuple[str, np.ndarray]]  # a file's other columns: each one's name, and its entry for each point


class PointSource(ABC):
    count: int
    keep = True  # whether the store keeps a copy of the points
    chunk_rows = 1

    @abstractmethod
    def rows(self, block: slice) -> Floats: ...

    def labels(self) -> Labels:
        return []

    def for_block(self, block: slice) -> "PointSource":
        """What a worker needs to get these rows."""
        return self

    def blocks(self, d: int, whole: bool = False) -> list[slice]:
        """They depend on the source alone, so results do not depend on the cluster."""
        if whole:
            return [slice(0, self.count)]
        size = max(1, min(BLOCK_VALUES // d, MOST_ROWS, max(250, -(-self.count // 16))))
        if self.chunk_rows <= 4 * size or self.chunk_rows * d <= 4 * BLOCK_VALUES:  # read each chunk only once
            size = self.chunk_rows * max(1, size // self.chunk_rows)
        return [slice(first, min(first + size, self.count)) for first in range(0, self.count, size)]


class InMemory(PointSource):
    def __init__(self, x: Floats, first: int = 0, labels: Labels | None = None) -> None:
        self.x, self.first, self.count, self._labels = x, first, len(x), labels or []

    def labels(self) -> Labels:
        return self._labels

    def rows(self, block: slice) -> Floats:
        return self.x[block.start - self.first : block.stop - self.first]

    def for_block(self, block: slice) -> "InMemory":
        return InMemory(self.rows(block), block.start)


class ArrayFile(PointSource):
    keep = False

    def __init__(self, path: Path, space: Space) -> None:
        self.path, self.space = path, space if space.choices else None  # it travels with every task
        self.variables: list[Any] = []  # one that holds the points, or one for each input
        self.columns: list[int] | slice = slice(None)
        self.label_names: list[Any] = []
        with self._reading():
            self._inspect(space)

    def rows(self, block: slice) -> Floats:
        if not self.path.exists():
            raise InputError(f"A worker cannot see {self.path}; put it on a file system that all workers share.")
        with self._reading():
            arrays = open_arrays(self.path)[0]
            parts = [arrays[name].read(block) for name in self.variables]
        space = self.space
        if parts[0].ndim == 2:
            return (space.rows if space else as_floats)(parts[0][:, self.columns], str(self.path))
        columns = [
            space.codes(name, part.tolist()) if space and name in space.choices else as_floats(part, str(self.path))
            for name, part in zip(self.variables, parts, strict=True)
        ]
        return np.column_stack(columns)

    def labels(self) -> Labels:
        arrays = open_arrays(self.path)[0] if self.label_names else {}
        labels = {name: _plain(arrays[name].read()) for name in self.label_names}
        return [
            (str(name), values)
            for name, values in labels.items()
            if name not in arrays[name].dims or values.tolist() != list(range(len(values)))
        ]

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (InputError, MemoryError):
            raise
        except Exception as error:  # each format's library has errors of its own
            hint = " NetCDF-4 needs the netcdf extra." if self.path.suffix.lower() == ".nc" else ""
            problem = str(error).partition("\n")[0]
            raise InputError(f"Cannot read points from {self.path}: {problem}{hint}") from None

    def _inspect(self, space: Space) -> None:
        arrays, chosen = open_arrays(self.path)
        self.variables = [chosen] if chosen else self._variables_in(arrays, space)
        array = arrays[self.variables[0]]
        shape, across = array.data.shape, array.dims[1:2]
        if len(shape) == 1 and not chosen:
            shape = (*shape, len(space))
        elif len(shape) == 2 and across[0] in arrays:
            names = arrays[across[0]].read().tolist()
            if len(names) == shape[1] and not (chosen and set(names).isdisjoint(space.names)):
                self.columns = input_order(space.names, names, str(self.path))
        if len(shape) != 2 or (isinstance(self.columns, slice) and shape[1] != len(space)):
            raise InputError(
                f"{self.path} must have shape (points, {len(space)}), a column for each input; got {shape}."
            )
        self.count, self.chunk_rows = shape[0], array.chunk_rows
        others = [] if chosen else [name for name in arrays if name not in (*self.variables, *across)]
        along = array.dims[:1], shape[:1]
        self.label_names = [name for name in others if (arrays[name].dims, arrays[name].data.shape) == along]
        if unused := [name for name in others if name not in self.label_names]:
            log.warning("%s: these variables are not used: %s.", self.path, listed(unused))

    def _variables_in(self, arrays: dict[Any, StoredArray], space: Space) -> list[Any]:
        tables = [name for name, array in arrays.items() if len(array.dims) == 2]
        columns = [name for name, array in arrays.items() if len(array.dims) == 1]
        if "x" in tables or (len(tables) == 1 and not set(space.names) <= set(columns)):
            return ["x" if "x" in tables else tables[0]]
        if len(tables) < 2 and columns:
            input_order(space.names, [name for name in columns if name in space.names] or columns, str(self.path))
            if len({(arrays[name].dims, arrays[name].data.shape) for name in space.names}) == 1:
                return list(space.names)
        raise InputError(
            f'{self.path} must hold one array "x" over (point, input), or one of the same length for each input; '
            f"it has {listed(list(arrays)) or 'none'}."
        )


def _plain(values: np.ndarray) -> np.ndarray:
    """As 64-bit numbers, or else as text."""
    if values.dtype.kind in "fi":
        return values.astype(f"{values.dtype.kind}8")
    texts = [value.decode(errors="replace") if isinstance(value, bytes) else str(value) for value in values]
    return np.array(texts, dtype=object)


def open_points(path: Path, space: Space, allow_outside: bool) -> PointSource:
    """Refuses a bad file now, before any work is spent on it."""
    source: PointSource
    if path.is_dir() or (path.exists() and path.suffix.lower() in (".npy", ".nc")):
        source = ArrayFile(path, space)
        for block in source.blocks(len(space)):
            if block.start * len(space) >= CHECKED_AHEAD:
                break
            try:
                space.check_inside(source.rows(block), allow_outside, block.start)
            except InputError as error:
                raise InputError(f"{path}: {error}") from None
    else:
        table = read_table(path, space.names)
        labels: Labels = [(name, np.array(texts, dtype=object)) for name, texts in table.other_texts()]
        source = InMemory(input_columns(table, space, missing=bool(space.inactive)), labels=labels)
        if fault := space.first_outside(source.x, allow_outside):
            row, j, problem = fault
            remedy = outside_remedy() if np.isfinite(source.x[row, j]) else "give one or delete the row"
            raise table.error(row, space.names[j], f"{problem}; {remedy}")
    if not source.count:
        raise InputError(f"{path} holds no point; add a row for each.")
    return source
