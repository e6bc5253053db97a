"""Zarr's view of a store's files. No chunk is read unchecked."""

import asyncio
from collections.abc import AsyncIterator
from functools import partial
from typing import Any, Self

import google_crc32c
from zarr.core.buffer import Buffer, default_buffer_prototype
from zarr.storage import MemoryStore

from tmsk_dist.errors import StoreError
from tmsk_dist.store.backend.location import Location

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
    raise StoreError(f"Chunk {key} of {root} {fault}; `tmsk run` makes again what it can.")


class _Located(MemoryStore):
    """An empty store, but for the methods that are given here and below."""

    def __init__(self, root: Location, read_only: bool = False) -> None:
        super().__init__(read_only=read_only)
        self.root = root

    def __str__(self) -> str:
        return str(self.root)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and str(other) == str(self)

    def with_read_only(self, read_only: bool = False) -> Self:
        return type(self)(self.root, read_only)


class CheckedStore(_Located):
    """For reading."""

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Buffer | None:
        name = key.rpartition("/")[2]
        read = self.root.read if name == METADATA or name.startswith(".") else partial(read_chunk, self.root)
        try:
            data = await asyncio.to_thread(read, key)
        except (FileNotFoundError, NotADirectoryError):
            return None
        return (prototype or default_buffer_prototype()).buffer.from_bytes(data)

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread(self.root.exists, key)

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        for key in await asyncio.to_thread(list, self.root.keys(prefix.rstrip("/"))):
            yield key


class WholeChunkStore(_Located):
    """For writing. Every write covers a whole chunk, so what a dead run left there is never merged in."""

    async def set(self, key: str, value: Buffer, byte_range: Any = None) -> None:
        await asyncio.to_thread(self.root.write, key, value.to_bytes())
