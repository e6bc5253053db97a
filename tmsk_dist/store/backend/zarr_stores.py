"""Zarr's view of a store's files. No chunk is read unchecked."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from typing import Self

import google_crc32c
from zarr.abc.buffer import Buffer, BufferPrototype
from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest, Store, SuffixByteRequest
from zarr.buffer import default_buffer_prototype

from tmsk_dist.errors import StoreError
from tmsk_dist.store.backend.location import PARTIAL, Location
from tmsk_dist.terms import verb

METADATA = "zarr.json"


def read_chunk(root: Location, key: str) -> bytes:
    """Zarr itself would read a missing chunk as the fill value, and not say which chunk fails its checksum."""
    try:
        data = root.read(key)
    except OSError as error:
        fault = "is missing" if isinstance(error, FileNotFoundError) else f"cannot be read ({error.strerror})"
    else:
        if len(data) > 4 and google_crc32c.value(data[:-4]) == int.from_bytes(data[-4:], "little"):
            return data
        fault = "is cut short or altered"
    raise StoreError(f"Chunk {key} of {root} {fault}; {verb('run')} makes again what it can.")


class LocatedStore(Store):
    """A plain Zarr store at a location. Every way of reading it goes through `read`."""

    supports_writes = supports_deletes = supports_listing = True

    def __init__(self, root: Location, read_only: bool = False) -> None:
        super().__init__(read_only=read_only)
        self.root = root

    def __str__(self) -> str:
        return str(self.root)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({str(self)!r})"

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and str(other) == str(self)

    def with_read_only(self, read_only: bool = False) -> Self:
        return type(self)(self.root, read_only)

    def read(self, key: str) -> bytes | None:
        try:
            return self.root.read(key)
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    async def get(
        self, key: str, prototype: BufferPrototype | None = None, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        if (data := await asyncio.to_thread(self.read, key)) is None:
            return None
        return (prototype or default_buffer_prototype()).buffer.from_bytes(_part(data, byte_range))

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return await asyncio.gather(*(self.get(key, prototype, byte_range) for key, byte_range in key_ranges))

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread(self.root.exists, key)

    async def set(self, key: str, value: Buffer) -> None:
        self._require_writable()
        await asyncio.to_thread(self.root.write, key, value.to_bytes())

    async def delete(self, key: str) -> None:
        self._require_writable()
        await asyncio.to_thread(self.root.delete, [key])

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        for key in await asyncio.to_thread(sorted, self.root.keys(prefix.rpartition("/")[0])):
            if key.startswith(prefix) and not key.endswith(PARTIAL):
                yield key

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        folder = f"{prefix.rstrip('/')}/".lstrip("/")
        for name in sorted({key.removeprefix(folder).partition("/")[0] async for key in self.list_prefix(folder)}):
            yield name

    def _require_writable(self) -> None:
        if self.read_only:
            raise ValueError("store was opened in read-only mode and does not support writing")  # Zarr's own words


class CheckedStore(LocatedStore):
    """For reading. A chunk is checked whole, even where only a part of it is wanted."""

    def read(self, key: str) -> bytes | None:
        name = key.rpartition("/")[2]
        return super().read(key) if name == METADATA or name.startswith(".") else read_chunk(self.root, key)


class WholeChunkStore(LocatedStore):
    """For writing. Every write covers a whole chunk, so what a dead run left there is never merged in."""

    def read(self, key: str) -> None:
        return None


def _part(data: bytes, request: ByteRequest | None) -> bytes:
    match request:
        case None:
            return data
        case RangeByteRequest():
            return data[request.start : request.end]
        case OffsetByteRequest():
            return data[request.offset :]
        case SuffixByteRequest():
            return data[max(len(data) - request.suffix, 0) :]
    raise TypeError(f"Unexpected byte_range, got {request!r}.")
