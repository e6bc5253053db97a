"""Files of points to predict at. Large formats are read a block at a time, by whoever needs the block."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from tmsk_dist.checks import Floats, as_floats, listed
from tmsk_dist.config.curve_columns import column_names
from tmsk_dist.config.data_file import input_columns
from tmsk_dist.errors import InputError
from tmsk_dist.grid.labels import distinct_names, input_order
from tmsk_dist.grid.space import OUTSIDE_REMEDY, Space
from tmsk_dist.model.model import Model, completed, evaluate, parts_of, warn
from tmsk_dist.model.readout import Part
from tmsk_dist.model.results import Request
from tmsk_dist.tables import read_table, write_table
from tmsk_dist.tables.writer import Copied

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
        self.path = path
        self.variables: list[Any] = []  # of a dataset: one that holds the points, or one for each input
        self.label_names: list[Any] = []
        try:
            array, names = self._inspect(space)
        except InputError:
            raise
        except Exception as error:  # each format's library has errors of its own
            hint = " NetCDF-4 needs the netcdf extra." if path.suffix.lower() == ".nc" else ""
            raise InputError(f"Cannot read points from {path}: {str(error).splitlines()[0]}{hint}") from None
        self.columns = slice(None) if names is None else input_order(space.names, names, str(path))
        if len(array.shape) != 2 or (isinstance(self.columns, slice) and array.shape[1] != len(space)):
            raise InputError(
                f"{path} must have shape (points, {len(space)}), a column for each input; got {array.shape}."
            )
        self.count = array.shape[0]
        chunks = getattr(array, "encoding", {}).get("preferred_chunks", {})
        self.chunk_rows = chunks.get(array.dims[0], 1) if chunks else (getattr(array, "chunks", None) or (1,))[0]

    def rows(self, block: slice) -> Floats:
        if not self.path.exists():
            raise InputError(f"A worker cannot see {self.path}; put it on a file system that all workers share.")
        return as_floats(np.asarray(self._array(self._open())[block])[:, self.columns], str(self.path))

    def labels(self) -> Labels:
        if not self.label_names:
            return []
        dataset = self._open()
        found = [(str(name), _plain(dataset[name].values)) for name in self.label_names]
        return [(name, own) for name, own in found if name not in dataset.dims or own.tolist() != list(range(len(own)))]

    def _open(self) -> Any:
        """A plain array, or a dataset."""
        import xarray as xr
        import zarr

        if self.path.suffix.lower() == ".npy":
            return np.load(self.path, mmap_mode="r", allow_pickle=False)
        options: dict[str, Any] = {"chunks": None, "cache": False, "create_default_indexes": False}
        if self.path.is_dir():
            node = zarr.open(self.path, mode="r")
            if isinstance(node, zarr.Array):
                return node
            options |= {"engine": "zarr", "consolidated": False}
        return xr.open_dataset(self.path, **options)

    def _array(self, opened: Any) -> Any:
        if not self.variables:
            return opened
        array = opened[self.variables[0]]
        if array.ndim == 1:
            return opened.reset_coords()[self.variables].to_dataarray("input").T
        return array.transpose(..., "input") if "input" in array.dims else array

    def _inspect(self, space: Space) -> tuple[Any, list[Any] | None]:
        """Choose the variables. Returns the array of points, and its columns' names if it has any."""
        opened = self._open()
        if not hasattr(opened, "data_vars"):
            return opened, None
        tables = [name for name, variable in opened.data_vars.items() if variable.ndim == 2]
        columns = [name for name, variable in opened.data_vars.items() if variable.ndim == 1]
        if "x" in tables or (len(tables) == 1 and not set(space.names) <= set(columns)):
            self.variables = ["x" if "x" in tables else tables[0]]
        elif len(tables) < 2 and columns:
            input_order(space.names, [name for name in columns if name in space.names] or columns, str(self.path))
            self.variables = list(space.names)
        if len({opened[name].dims for name in self.variables}) != 1:
            raise InputError(
                f'{self.path} must hold one array "x" over (point, input); it has {list(opened.data_vars)}.'
            )
        array = self._array(opened)
        others = {name: own for name, own in opened.variables.items() if name not in (*self.variables, array.dims[1])}
        self.label_names = [name for name, own in others.items() if own.dims == array.dims[:1]]
        if unused := [name for name in others if name not in self.label_names]:
            log.warning("%s: these variables are not used: %s.", self.path, listed(unused))
        return array, array[array.dims[1]].values.tolist() if array.dims[1] in array.coords else None


def _plain(values: np.ndarray) -> np.ndarray:
    """As 64-bit numbers, or else as text."""
    if values.dtype.kind in "fi":
        return values.astype(f"{values.dtype.kind}8")
    texts = [own.decode(errors="replace") if isinstance(own, bytes) else str(own) for own in values]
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
        source = InMemory(input_columns(table, space), labels=labels)
        if fault := space.first_outside(source.x, allow_outside):
            row, j, problem = fault
            raise table.error(row, space.names[j], f"{problem}; {OUTSIDE_REMEDY}")
    if not source.count:
        raise InputError(f"{path} holds no point; add a row for each.")
    return source


def predict_to_csv(model: Model, points: Path, destination: Path, wanted: Request) -> None:
    if destination.is_file() and points.exists() and destination.samefile(points):
        raise InputError(f"The results would replace the points in {points}; write them to another file.")
    write_results(model, open_points(points, model.space, wanted.allow_outside), destination, wanted)


def _column_names(part: Part, names: list[str], is_unnamed: bool) -> list[str]:
    if part.axis is None:
        return names if is_unnamed else [f"{output}_{name}" for output in part.names for name in names]
    return [f"{part.prefix}{name}{place}" for place in column_names("", part.axis) for name in names]


def write_results(model: Model, source: PointSource, destination: Path, wanted: Request) -> None:
    """Each point with its results and its labels, a block at a time."""
    wanted.check_size(source.count)
    inputs, names, with_success = model.space.names, [], completed(model, wanted)
    warn(model)
    for name, shape in wanted.shapes(source.count, len(inputs)).items():
        parts = inputs if name == "gradient" else range(1, shape[0] + 1) if shape else ()
        names += [f"{name.removesuffix('s')}_{part}" for part in parts] or [name]
    columns = [column for part in parts_of(model) for column in _column_names(part, names, model.outputs is None)]
    columns = [*columns, *["success"] * with_success.success]
    header = [*distinct_names(inputs, columns, "input"), *columns]
    labels = source.labels()
    header += distinct_names([name for name, _ in labels], header, "given")

    def rows() -> Iterator[list[Any]]:
        for block in source.blocks(max(len(inputs), len(columns) // 8), wanted.is_joint):
            x = source.rows(block)
            found = evaluate(model, x, with_success, block.start)
            success = found.pop("success")[:, :1] if with_success.success else x[:, :0]
            values = np.hstack([own.reshape(len(x), -1, own.shape[-1]) for own in found.values()]).transpose(0, 2, 1)
            copied = [[Copied(v) if isinstance(v, str) else v for v in own[block].tolist()] for _, own in labels]
            for row, *others in zip(np.hstack([x, values.reshape(len(x), -1), success]), *copied, strict=True):
                cells = row.tolist()
                if model.space.choices:
                    cells[: len(inputs)] = model.space.written(row[: len(inputs)])
                yield cells + others

    write_table(destination, header, rows())
