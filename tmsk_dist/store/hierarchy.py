"""A Zarr hierarchy that changes in atomic commits.

The root's consolidated metadata is the commit: readers, xarray included, see only the arrays and shapes that it
lists. An array grows by rewriting its last chunk, which keeps the rows already committed. An array is replaced by
writing chunks under the other of Zarr's two key separators, so the old ones are whole until the version after
next is written, for readers that opened the store before the commit. A single value has no separator in its key,
so it alternates between Zarr's two encodings of keys.
"""

import itertools
import json
import math
import os
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import Any, Concatenate, NamedTuple, ParamSpec, TypeVar

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.storage import StorePath

from tmsk_dist.compat.migrations import migrate
from tmsk_dist.errors import InputError, StoreError
from tmsk_dist.store import chunks, layout
from tmsk_dist.store.backend.location import PARTIAL, Folder, Location, folded
from tmsk_dist.store.backend.zarr_stores import METADATA, CheckedStore, WholeChunkStore, read_chunk
from tmsk_dist.store.formats import refuse_other_formats
from tmsk_dist.store.metadata import check_metadata, decoding
from tmsk_dist.terms import spelt, verb

CHUNK_VALUES = 1 << 19
WRITE_VALUES = 1 << 21  # handed to Zarr at once, which compresses them on several threads
READERS = 4  # of arrays at once; at a URL, most of the time is spent waiting
_ROW_CHECKSUMS = "row_checksums"  # an attribute: eight hexadecimal digits for each chunk
_GROUP = {"zarr_format": 3, "node_type": "group"}
P = ParamSpec("P")
T = TypeVar("T")


class Rows(NamedTuple):
    """An array whose rows are made on demand."""

    shape: tuple[int, ...]
    make: Callable[[Any], NDArray[Any]]  # from a slice


class Hierarchy:
    def __init__(self, root: Location, attrs: dict[str, Any], nodes: dict[str, dict[str, Any]]) -> None:
        self.root, self.attrs, self.nodes = root, attrs, nodes
        self._committed, self._committed_attrs = dict(nodes), dict(attrs)

    @classmethod
    def open(cls, root: Location) -> "Hierarchy":
        """The last commit. Opening changes nothing."""
        foreign = StoreError(
            f"{root} is not a study's store; check the path, or give {spelt('store', '`store`')} a new one."
        )
        try:
            document = json.loads(root.read(METADATA))
        except (OSError, ValueError, RecursionError) as error:
            if not root.exists():
                raise StoreError(
                    f"There is no store at {root}; check the path, or make it with {verb('run')}."
                ) from None
            if isinstance(error, PermissionError) or root.exists("design/last_node"):
                raise StoreError(
                    f"{root}/{METADATA} is missing or unreadable; restore it, or rescue the runs with "
                    f"xarray.open_zarr('{root}/runs', consolidated=False)."
                ) from None
            raise foreign from None
        attrs = document.get("attributes") if isinstance(document, dict) else None
        if not isinstance(attrs, dict) or attrs.get("format") != layout.FORMAT_NAME:
            raise foreign
        with decoding(root):
            nodes = (document.get("consolidated_metadata") or {}).get("metadata")
            migrate(root, attrs, {} if nodes is None else nodes, layout.FORMAT_VERSION)
        if not isinstance(nodes, dict):
            raise StoreError(f"{root} has lost its list of arrays; restore it with zarr.consolidate_metadata().")
        check_metadata(root, attrs, nodes)
        return cls(root, attrs, nodes)

    @classmethod
    def open_or_new(cls, root: Location) -> "Hierarchy":
        if root.exists(METADATA) or not root.is_unused():
            return cls.open(root)
        refuse_other_formats(str(root))
        if isinstance(root, Folder):
            refuse_inside_a_store(root.path)
        return cls(root, {"format": layout.FORMAT_NAME, "format_version": layout.FORMAT_VERSION}, {})

    def __contains__(self, path: str) -> bool:
        return path in self.nodes

    def shape(self, path: str) -> tuple[int, ...]:
        with decoding(self.root):
            return tuple(self.nodes[path]["shape"])

    def group_attrs(self, path: str) -> dict[str, Any]:
        return dict(self.nodes.get(path, {}).get("attributes", {}))

    def below(self, group: str) -> list[str]:
        return [path for path in self.nodes if path.startswith(group + "/")]

    def arrays(self) -> list[str]:
        return [path for path, node in self.nodes.items() if node["node_type"] == "array"]

    def chunks(self, path: str) -> dict[str, slice]:
        """The name and the rows of each."""
        return dict(_chunks(path, self.nodes[path]))

    def read(self, path: str, rows: slice = slice(None)) -> NDArray[Any]:
        if path not in self.nodes:
            raise StoreError(f"{self.root} has no array {path}; finish the study with {verb('run')}.")
        store, node = StorePath(CheckedStore(self.root, read_only=True), path), self.nodes[path]
        with decoding(self.root):
            if chunks.is_plain(node) and len(only := list(itertools.islice(_chunks(path, node), 2))) == 1:
                values = chunks.decoded(node, read_chunk(self.root, only[0][0]))
                return np.array(values[only[0][1]][rows] if values.ndim else values)
            values = np.asarray(zarr.Array.from_dict(store, node)[rows if self.shape(path) else ()])
        return values.astype(object) if self.nodes[path]["data_type"] == "string" else values

    def damaged_chunks(self, path: str) -> dict[str, slice]:
        """The name and the rows of each chunk that is missing or fails its checksum."""
        damaged, sums = {}, self.nodes[path]["attributes"].get(_ROW_CHECKSUMS)
        for k, (key, rows) in enumerate(_chunks(path, self.nodes[path])):
            try:
                read_chunk(self.root, key)
            except StoreError:
                damaged[key] = rows
            else:
                if sums and _checksum(self.read(path, rows)) != sums[8 * k : 8 * k + 8]:
                    damaged[key] = rows
        return damaged

    def damage(self) -> dict[str, dict[str, slice]]:
        arrays = self.arrays()
        with ThreadPoolExecutor(READERS) as pool:
            damaged = zip(arrays, pool.map(self.damaged_chunks, arrays), strict=True)
            return {path: lost for path, lost in damaged if lost}

    def set_group(self, path: str, attrs: dict[str, Any]) -> None:
        self._add_parents(path)
        self.nodes[path] = {**_GROUP, "attributes": attrs}

    def declare(
        self, path: str, shape: Sequence[int], chunk_rows: int | None = None, variable: layout.Variable | None = None
    ) -> zarr.Array:
        """A new array, or the next version of one, for the caller to fill in whole chunks before the commit."""
        self._describe(path, shape, chunk_rows, variable)
        return self._writable(path)

    def _describe(
        self, path: str, shape: Sequence[int], chunk_rows: int | None, variable: layout.Variable | None
    ) -> None:
        dims, dtype, meaning, true_name = variable or layout.variable(path)
        chunk_shape = [max(n, 1) for n in shape]
        if shape:
            chunk_shape[0] = chunk_rows or min(chunk_shape[0], max(1, CHUNK_VALUES // max(1, math.prod(shape[1:]))))
        self._add_parents(path)
        self.nodes[path] = {
            "zarr_format": 3,
            "node_type": "array",
            "shape": list(shape),
            "data_type": "string" if dtype == "str" else dtype,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunk_shape}},
            "chunk_key_encoding": self._next_keys(path, shape),
            "fill_value": chunks.FILL[dtype[0]],
            "codecs": chunks.codecs_for("string" if dtype == "str" else dtype),
            "attributes": {"long_name": meaning} | ({"true_name": true_name} if true_name else {}),
            "dimension_names": list(dims),
        }

    def put(
        self, path: str, values: Any, chunk_rows: int | None = None, variable: layout.Variable | None = None
    ) -> None:
        """Write an array anew."""
        rows = _as_rows(values)
        self._describe(path, rows.shape, chunk_rows, variable)
        self._fill(path, rows, 0)

    def extend(
        self, path: str, values: Any, chunk_rows: int | None = None, variable: layout.Variable | None = None
    ) -> None:
        """Write the rows that the array lacks. `values` has all of its rows, old and new."""
        rows = _as_rows(values)
        if path not in self.nodes or self.shape(path)[1:] != rows.shape[1:]:
            full_size = max(1, CHUNK_VALUES // max(8, math.prod(rows.shape[1:])))
            self.put(path, rows, chunk_rows or full_size, variable)
        elif rows.shape[0] > (old := self.shape(path)[0]):
            self.nodes[path] = {**self.nodes[path], "shape": list(rows.shape)}
            self._fill(path, rows, old)
        else:
            return
        if isinstance(values, np.ndarray) and values.dtype != object:
            self._note_rows(path, values)

    def copy_node(self, source: "Hierarchy", path: str) -> None:
        """An array's chunks are checked, and not decoded."""
        self.nodes[path] = node = source.nodes[path]
        if node["node_type"] == "array":
            self.nodes[path] = node | {"chunk_key_encoding": self._next_keys(path, node["shape"])}
            for theirs, ours in zip(source.chunks(path), self.chunks(path), strict=True):
                self.root.write(ours, read_chunk(source.root, theirs))

    def clear(self, path: str) -> None:
        """Delete what an older version left under the keys of a declared array, so that it cannot pass for new."""
        self.root.delete([key for key in self.root.keys(path) if key.startswith(_prefix(path, self.nodes[path]))])

    def has_every_chunk(self, path: str) -> bool:
        present = set(self.root.keys(path))  # a network file system's listing may lag
        return all(key in present or self.root.exists(key) for key, _ in _chunks(path, self.nodes[path]))

    def remove(self, path: str) -> None:
        for member in [path, *self.below(path)]:
            self.nodes.pop(member, None)

    def make_room(self, group: str) -> None:
        """Remove this group, and any whose name would share its folder on some file systems."""
        for path in [path for path in self.nodes if folded(path) == folded(group)]:
            self.remove(path)

    def commit(self) -> None:
        # Zarr's reader needs each group's members next to each other.
        listed = dict(sorted(self.nodes.items(), key=lambda item: (item[0].count("/"), item[0].split("/"))))
        consolidated = {"kind": "inline", "must_understand": False, "metadata": listed}
        document = {**_GROUP, "attributes": self.attrs, "consolidated_metadata": consolidated}
        self.root.write(METADATA, json.dumps(document).encode())
        before, self._committed, self._committed_attrs = self._committed, dict(self.nodes), dict(self.attrs)
        self._delete_unlisted(before)
        for path, node in self.nodes.items():
            if node != before.get(path):
                self._publish(path, before.get(path, {}).get("chunk_key_encoding") != node.get("chunk_key_encoding"))

    def rollback(self) -> None:
        self.nodes, self.attrs = dict(self._committed), dict(self._committed_attrs)

    def tidy(self, further: Iterable[str] = ()) -> None:
        """Clear away what a run that died between two commits left behind, in these `further` groups too."""
        keys = list(self.root.keys())
        for path, node in self.nodes.items():
            with suppress(OSError, ValueError):
                if json.loads(self.root.read(f"{path}/{METADATA}")) == node and not self._strays(path, keys):
                    continue
            self._publish(path, sweep=True)
        self.root.delete([key for key in keys if key.endswith(PARTIAL) and key.startswith(METADATA)])
        groups = {"/".join(key.split("/")[:2]) for key in keys if key.count("/") > 1}
        ours = {*layout.GROUPS, *(group.partition("/")[0] for group in further)}
        self._delete_unlisted([*ours, *(path for path in groups if path.partition("/")[0] in ours)])

    def _delete_unlisted(self, paths: Iterable[str]) -> None:
        """Where case is ignored, a listed node may have taken over the folder of one that is gone."""
        unlisted = set(paths) - self.nodes.keys()
        listed = {folded(path): path for path in self.nodes} if unlisted else {}
        for path in unlisted:
            if not (folded(path) in listed and self.root.is_same(path, listed[folded(path)])):
                self.root.delete_below(path)

    def _next_keys(self, path: str, shape: Sequence[int]) -> dict[str, Any]:
        """Those that the committed version of this array does not use."""
        was = self._committed.get(path, {}).get("chunk_key_encoding", {}).get("configuration", {}).get("separator")
        name = "v2" if was == "/" and not shape else "default"
        return {"name": name, "configuration": {"separator": "." if was == "/" else "/"}}

    def _note_rows(self, path: str, values: NDArray[Any]) -> None:
        """An older copy of a growing chunk passes its own checksum, and would give fill values for the newer rows."""
        node = self.nodes[path]
        sums = node["attributes"].get(_ROW_CHECKSUMS, "")[:-8]
        for _, rows in itertools.islice(_chunks(path, node), len(sums) // 8, None):
            sums += _checksum(values[rows].astype(node["data_type"]))
        self.nodes[path] = {**node, "attributes": {**node["attributes"], _ROW_CHECKSUMS: sums}}

    def _publish(self, path: str, sweep: bool) -> None:
        """Bring a node's own folder into line with the commit, for readers that ignore consolidated metadata."""
        self.root.write(f"{path}/{METADATA}", json.dumps(self.nodes[path]).encode(), durable=False)
        if sweep and self.nodes[path]["node_type"] == "array":
            self.root.delete(self._strays(path, self.root.keys(path)))

    def _strays(self, path: str, keys: Iterable[str]) -> list[str]:
        """Files of this array that are neither in the commit nor of the version before it."""
        if (node := self.nodes[path])["node_type"] != "array":
            return []
        listed, prefix = {key for key, _ in _chunks(path, node)}, _prefix(path, node)
        within = (key for key in keys if key.startswith(f"{path}/"))
        return [key for key in within if key.endswith(PARTIAL) or (key.startswith(prefix) and key not in listed)]

    def _add_parents(self, path: str) -> None:
        while path := path.rpartition("/")[0]:
            self.nodes.setdefault(path, {**_GROUP, "attributes": {}})

    def _fill(self, path: str, rows: Rows, first: int) -> None:
        """Write the chunks from that of row `first` on."""
        with decoding(self.root):
            node = self.nodes[path]
            skipped = first // chunks.chunk_shape(node)[0] if first else 0
            some = list(itertools.islice(_chunks(path, node), skipped, skipped + 2)) if chunks.is_plain(node) else []
        if len(some) == 1:
            self.root.write(some[0][0], chunks.encoded(node, rows.make(some[0][1] if rows.shape else ())))
        elif 0 not in rows.shape:
            _fill(self._writable(path), rows, first)

    def _writable(self, path: str) -> zarr.Array:
        metadata: Any = self.nodes[path]
        place = StorePath(WholeChunkStore(self.root), path)
        with decoding(self.root):
            return zarr.Array(zarr.AsyncArray(metadata, place, {"write_empty_chunks": True}))


def decodes(load: Callable[Concatenate[Hierarchy, P], T]) -> Callable[Concatenate[Hierarchy, P], T]:
    """For a function that only reads a store: what it cannot make sense of is a `StoreError`."""

    @wraps(load)
    def checked(store: Hierarchy, /, *arguments: P.args, **keywords: P.kwargs) -> T:
        with decoding(store.root):
            return load(store, *arguments, **keywords)

    return checked


def refuse_inside_a_store(path: Path) -> None:
    """A file there would take the place of the store's own, or be cleared away with what a dead run left."""
    for folder in {*Path(os.path.realpath(path)).parents, *(Path(os.path.realpath(path.parent)) / path.name).parents}:
        try:
            is_store = json.loads((folder / METADATA).read_bytes())["attributes"]["format"] == layout.FORMAT_NAME
        except (OSError, ValueError, LookupError, TypeError, RecursionError):
            continue
        if is_store:
            raise InputError(
                f"{path} is inside the store {folder}, where nothing is overwritten or added; give a path outside it."
            )


def _checksum(values: NDArray[Any]) -> str:
    return f"{zlib.crc32(values.astype(values.dtype.newbyteorder('<')).tobytes()):08x}"


def _as_rows(values: Any) -> Rows:
    if isinstance(values, Rows):
        return values
    array = np.array(values, dtype=object) if isinstance(values, list | tuple) else values
    return Rows(array.shape, array.__getitem__)


def _fill(array: zarr.Array, rows: Rows, first: int) -> None:
    size = array.chunks[0]
    step = size * max(1, WRITE_VALUES // math.prod(array.chunks))
    for start in range(first - first % size, rows.shape[0], step):
        block = slice(start, min(start + step, rows.shape[0]))
        array[block] = np.asarray(rows.make(block), dtype=array.dtype)


def _prefix(path: str, node: dict[str, Any]) -> str:
    """What the keys of this version's chunks start with."""
    if not node["shape"]:
        return f"{path}/{'0' if node['chunk_key_encoding']['name'] == 'v2' else 'c'}"
    return f"{path}/c{node['chunk_key_encoding']['configuration']['separator']}"


def _chunks(path: str, node: dict[str, Any]) -> Iterator[tuple[str, slice]]:
    shape, size = node["shape"], node["chunk_grid"]["configuration"]["chunk_shape"]
    separator = node["chunk_key_encoding"]["configuration"]["separator"]
    if not shape:
        yield _prefix(path, node), slice(None)
        return
    for index in itertools.product(*(range(-(-n // step)) for n, step in zip(shape, size, strict=True))):
        rows = slice(index[0] * size[0], min((index[0] + 1) * size[0], shape[0]))
        yield f"{path}/{separator.join(['c', *map(str, index)])}", rows
