"""The files of a store: written whole and durably, and never read unchecked."""

import asyncio
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import google_crc32c
from zarr.core.buffer import Buffer, default_buffer_prototype
from zarr.storage import LocalStore

from tmsk_dist.errors import StoreError

METADATA = "zarr.json"
PARTIAL = ".partial"


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StoreError(
            f"Cannot write {path}: {error.strerror or error}. What was saved is safe; "
            "free space or mend the cause, and run the same command again."
        ) from None


def write_file(path: Path, data: bytes, durable: bool = True) -> None:
    temporary = path.with_name(f"{path.name}.{os.urandom(4).hex()}{PARTIAL}")
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with open(temporary, "wb") as file:
                file.write(data)
                if durable:  # a power cut after the rename must not leave an empty file in a good one's place
                    file.flush()
                    os.fsync(file.fileno())
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)


def read_chunk(root: Path, key: str) -> bytes:
    """Zarr itself would read a missing chunk as the fill value, and not say which chunk fails its checksum."""
    try:
        data = (root / key).read_bytes()
    except OSError as error:
        fault = "is missing" if isinstance(error, FileNotFoundError) else f"cannot be read ({error.strerror})"
    else:
        if len(data) > 4 and google_crc32c.value(data[:-4]) == int.from_bytes(data[-4:], "little"):
            return data
        fault = "is cut short or altered"
    raise StoreError(f"Chunk {key} of {root} {fault}; `tmsk run` makes again what it can.")


class CheckedStore(LocalStore):
    """For reading."""

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Buffer | None:
        name = key.rpartition("/")[2]
        if name == METADATA or name.startswith("."):
            return await super().get(key, prototype, byte_range)
        data = await asyncio.to_thread(read_chunk, self.root, key)
        return (prototype or default_buffer_prototype()).buffer.from_bytes(data)


class WholeChunkStore(LocalStore):
    """For writing. Every write covers a whole chunk, so what a dead run left there is never merged in."""

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Buffer | None:
        return None

    async def set(self, key: str, value: Buffer) -> None:
        await asyncio.to_thread(write_file, self.root / key, value.to_bytes())
