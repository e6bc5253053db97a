"""Where a store's files are: a local folder, or a URL that fsspec knows. Keys are relative, with "/" between parts."""

import os
import re
import shutil
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from tmsk_dist.errors import InputError, StorageError, StoreError

PARTIAL = ".partial"
_URL = re.compile(r"[a-zA-Z][\w+.:-]+://")


class Location(ABC):
    @abstractmethod
    def read(self, key: str) -> bytes:
        """Raises an OSError for a file that is not there or cannot be read."""

    @abstractmethod
    def write(self, key: str, data: bytes, durable: bool = True) -> None:
        """All of it or nothing."""

    @abstractmethod
    def keys(self, below: str = "") -> Iterator[str]: ...

    @abstractmethod
    def delete(self, keys: list[str]) -> None: ...

    @abstractmethod
    def exists(self, key: str = "") -> bool: ...

    def delete_below(self, key: str) -> None:
        self.delete(list(self.keys(key)))

    def is_unused(self) -> bool:
        return all(key.endswith(PARTIAL) for key in self.keys())


class Folder(Location):
    def __init__(self, path: Path) -> None:
        self.path = path

    def __str__(self) -> str:
        return str(self.path)

    def read(self, key: str) -> bytes:
        return (self.path / key).read_bytes()

    def write(self, key: str, data: bytes, durable: bool = True) -> None:
        path = self.path / key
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

    def keys(self, below: str = "") -> Iterator[str]:
        for folder, _, names in os.walk(self.path / below):
            start = os.path.relpath(folder, self.path)
            yield from (name if start == "." else f"{start}/{name}" for name in names)

    def delete(self, keys: list[str]) -> None:
        for key in keys:
            with writing(self.path / key):
                (self.path / key).unlink(missing_ok=True)

    def exists(self, key: str = "") -> bool:
        return (self.path / key).exists()

    def delete_below(self, key: str) -> None:
        shutil.rmtree(self.path / key, ignore_errors=True)

    def is_unused(self) -> bool:
        return not self.exists() or (self.path.is_dir() and all(p.suffix == PARTIAL for p in self.path.iterdir()))


class Url(Location):
    """Each process takes its credentials from its own environment, so none travels or is stored."""

    def __init__(self, url: str) -> None:
        self.url = url.rstrip("/")
        self.before_change: Callable[[], None] = lambda: None  # the lock's check that it is still held

    def __str__(self) -> str:
        return self.url

    def __reduce__(self) -> tuple[Any, ...]:
        return Url, (self.url,)

    def read(self, key: str) -> bytes:
        with self._reaching():
            return bytes(self._files.cat_file(self._path(key)))

    def write(self, key: str, data: bytes, durable: bool = True) -> None:
        self.before_change()
        self._put(key, data)

    def create(self, key: str, data: bytes) -> bool:
        """Write only if nothing has this key, and say whether that was so."""
        try:
            self._put(key, data, mode="create")
        except FileExistsError:
            return False
        return True

    def keys(self, below: str = "") -> Iterator[str]:
        with suppress(FileNotFoundError), self._reaching():
            start = len(self._path("")) + 1
            yield from (path[start:] for path in self._files.find(self._path(below)))

    def delete(self, keys: list[str]) -> None:
        if keys:
            self.before_change()
            with suppress(FileNotFoundError), self._reaching():
                self._files.rm([self._path(key) for key in keys])

    def exists(self, key: str = "") -> bool:
        with self._reaching():
            return bool(self._files.exists(self._path(key)))

    @cached_property
    def _files(self) -> Any:
        import fsspec

        try:
            return fsspec.url_to_fs(self.url, use_listings_cache=False, skip_instance_cache=True)[0]
        except (ImportError, ValueError) as error:
            remedy = "install tmsk-dist[s3]" if self.url.startswith("s3") else "check it, or install its fsspec package"
            raise InputError(f"Cannot use the URL {self.url} ({error}); {remedy}.") from None

    def _path(self, key: str) -> str:
        return f"{self._files._strip_protocol(self.url)}/{key}".rstrip("/")

    def _put(self, key: str, data: bytes, **options: str) -> None:
        try:
            with self._reaching():
                self._files.pipe_file(self._path(key), data, **options)
        except FileNotFoundError:
            raise StorageError(f"Cannot write to {self.url}, as its bucket does not exist; make it first.") from None

    @contextmanager
    def _reaching(self) -> Iterator[None]:
        """A service that does not answer must never pass for a missing chunk, which would be repaired."""
        try:
            yield
        except (FileNotFoundError, FileExistsError, InputError):
            raise
        except Exception as error:  # each service's library has errors of its own
            raise StorageError(
                f"Cannot use {self.url}: {type(error).__name__}: {error}. What was saved is safe; "
                "check the connection and the credentials, and run the same command again."
            ) from None


def is_url(name: str) -> bool:
    return bool(_URL.match(name))


def locate(name: str | os.PathLike[str], folder: Path = Path()) -> Location:
    """A path is taken from `folder`."""
    if not (isinstance(name, str) and is_url(name)):
        return Folder((folder / Path(name).expanduser()).absolute())
    if "::" in name.partition("://")[0] or "@" in urlsplit(name).netloc or "?" in name:
        raise InputError(  # the URL itself stays out of this message
            "A store's URL must be plain, with no user, password, query or chain; give credentials in the environment."
        )
    return Folder(Path(unquote(urlsplit(name).path))) if name.startswith("file://") else Url(name)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StoreError(
            f"Cannot write {path}: {error.strerror or error}. What was saved is safe; "
            "free space or mend the cause, and run the same command again."
        ) from None
