"""Where a store's files are: a local folder, or a URL that fsspec knows. Keys are relative, with "/" between parts."""

import os
import re
import shutil
import time
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from tmsk_dist.errors import InputError, StorageError, StoreError, TmskError
from tmsk_dist.terms import by_caller

PARTIAL = ".partial"
_FIRST_COMMIT = re.compile(r"zarr\.json\.\w+\.partial")  # what is left if it was cut short
_URL = re.compile(r"[a-zA-Z][\w+.:-]+://")
ANSWER_SECONDS = 30.0  # for one request to a service, with its client's retries
SLOWEST_BYTES_PER_SECOND = 2e4  # a large file gets that much longer
CONFLICT_TRIES = 5


class Location(ABC):
    answer_seconds: float | None = None  # in place of ANSWER_SECONDS
    before_change: Callable[[], None] = staticmethod(lambda: None)  # the lock's check that it is still held

    @abstractmethod
    def read(self, key: str) -> bytes:
        """Raises an OSError for a file that is not there or cannot be read."""

    @abstractmethod
    def write(self, key: str, data: bytes, durable: bool = True) -> None:
        """All of it or nothing."""

    @abstractmethod
    def create(self, key: str, data: bytes) -> bool:
        """Write only if nothing has this key, and say whether it now holds this data."""

    @abstractmethod
    def keys(self, below: str = "") -> Iterator[str]: ...

    @abstractmethod
    def delete(self, keys: list[str]) -> None: ...

    @abstractmethod
    def exists(self, key: str = "") -> bool: ...

    def delete_below(self, key: str) -> None:
        self.delete(list(self.keys(key)))

    def is_unused(self) -> bool:
        return all(map(_FIRST_COMMIT.fullmatch, self.keys()))

    def is_same(self, key: str, other: str) -> bool:
        """Whether two spellings name one folder."""
        return key == other

    def refuse_links(self, folder: str) -> None:  # noqa: B027 - only a file system has links
        """Refuses a folder of the store that is reached through a symbolic link, and so may be anywhere."""


class Folder(Location):
    def __init__(self, path: Path) -> None:
        self.path = path

    def __str__(self) -> str:
        return str(self.path)

    def __reduce__(self) -> tuple[Any, ...]:
        return Folder, (self.path,)

    def read(self, key: str) -> bytes:
        return (self.path / key).read_bytes()

    def write(self, key: str, data: bytes, durable: bool = True) -> None:
        self.before_change()
        self.refuse_links(key.rpartition("/")[0])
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

    def create(self, key: str, data: bytes) -> bool:
        with writing(self.path / key):
            self.path.mkdir(parents=True, exist_ok=True)
            with suppress(FileExistsError), open(self.path / key, "xb") as file:
                file.write(data)
                return True
        return False

    def keys(self, below: str = "") -> Iterator[str]:
        for folder, _, names in os.walk(self.path / below):
            start = os.path.relpath(folder, self.path)
            yield from (name if start == "." else f"{start}/{name}" for name in names)

    def delete(self, keys: list[str]) -> None:
        for key in keys:
            self.before_change()
            self.refuse_links(key.rpartition("/")[0])
            with writing(self.path / key):
                (self.path / key).unlink(missing_ok=True)

    def exists(self, key: str = "") -> bool:
        return (self.path / key).exists()

    def delete_below(self, key: str) -> None:
        self.before_change()
        self.refuse_links(key)
        shutil.rmtree(self.path / key, ignore_errors=True)

    def is_unused(self) -> bool:
        return not self.exists() or (self.path.is_dir() and all(map(_FIRST_COMMIT.fullmatch, os.listdir(self.path))))

    def is_same(self, key: str, other: str) -> bool:
        return self.exists(key) and self.exists(other) and (self.path / key).samefile(self.path / other)

    def refuse_links(self, folder: str) -> None:
        while folder:
            if os.path.islink(os.path.join(self.path, folder)):
                raise StoreError(
                    f"{self} is refused, as its folder {folder} is a symbolic link, through which files outside the "
                    "store could be changed. Put the folder itself there, or remove the link."
                )
            folder = folder.rpartition("/")[0]


class Url(Location):
    """Each process takes its credentials from its own environment, so none travels or is stored."""

    def __init__(self, url: str) -> None:
        self.url = url.rstrip("/")

    def __str__(self) -> str:
        return self.url

    def __reduce__(self) -> tuple[Any, ...]:
        return Url, (self.url,)

    def read(self, key: str) -> bytes:
        with self._reaching():
            try:
                return bytes(self._ask("cat_file", key))
            except TimeoutError:  # the file may be large, and the line slow
                return bytes(self._ask("cat_file", key, size=self._ask("info", key)["size"]))

    def write(self, key: str, data: bytes, durable: bool = True) -> None:
        self.before_change()
        with self._reaching():
            self._put(key, data)

    def create(self, key: str, data: bytes) -> bool:
        with self._reaching():
            for attempt in range(CONFLICT_TRIES):
                try:
                    self._put(key, data, mode="create")
                    return True
                except OSError as error:
                    if not isinstance(error, FileExistsError) and _status(error) not in (409, 412):
                        raise
                # A request that the client sent twice fails against its own first try. After a conflict between
                # two requests, neither may have been written.
                with suppress(FileNotFoundError):
                    return self.read(key) == data
                time.sleep(0.1 * 2**attempt)
        return False

    def keys(self, below: str = "") -> Iterator[str]:
        with suppress(FileNotFoundError), self._reaching():
            start = len(self._path("")) + 1
            yield from (path[start:] for path in self._ask("find", below))

    def delete(self, keys: list[str]) -> None:
        for key in keys:  # `rm` would take many at once, but reads them as patterns
            self.before_change()
            with suppress(FileNotFoundError), self._reaching():
                self._ask("rm_file", key)

    def exists(self, key: str = "") -> bool:
        with self._reaching():
            return bool(self._ask("exists", key))

    @cached_property
    def _opened(self) -> tuple[Any, str]:
        """The file system, and this URL's path in it."""
        import fsspec

        try:
            return fsspec.url_to_fs(self.url, use_listings_cache=False, skip_instance_cache=True)
        except (ImportError, ValueError) as error:
            remedy = "install tmsk-dist[s3]" if self.url.startswith("s3") else "check it, or install its fsspec package"
            raise InputError(f"Cannot use the URL {self.url} ({error}); {remedy}.") from None

    def _path(self, key: str) -> str:
        return f"{self._opened[1]}/{key}".rstrip("/")

    def _ask(self, method: str, key: str, *arguments: bytes, size: int = 0, **options: Any) -> Any:
        files, seconds = self._opened[0], (self.answer_seconds or ANSWER_SECONDS) + size / SLOWEST_BYTES_PER_SECOND
        if files.async_impl:  # as all object stores are; no other kind takes a limit
            options["timeout"] = seconds
        try:
            return getattr(files, method)(self._path(key), *arguments, **options)
        except TimeoutError:
            raise TimeoutError(f"no answer within {seconds:.0f} s") from None

    def _put(self, key: str, data: bytes, **options: Any) -> None:
        try:
            self._ask("pipe_file", key, data, size=len(data), **options)
        except FileNotFoundError:
            raise StorageError(f"Cannot write to {self.url}, as its bucket does not exist; make it first.") from None

    @contextmanager
    def _reaching(self) -> Iterator[None]:
        """A service that does not answer must never pass for a missing chunk, which would be repaired."""
        try:
            yield
        except (FileNotFoundError, TmskError):
            raise
        except Exception as error:  # each service's library has errors of its own
            raise StorageError(
                f"Cannot use {self.url}: {type(error).__name__}: {error}. What was saved is safe; check the "
                f"connection and the credentials, and {by_caller('try again', 'run the same command again')}."
            ) from None


def _status(error: OSError) -> int | None:
    """The HTTP status behind an error of s3fs."""
    response = getattr(error.__cause__, "response", None)
    return response.get("ResponseMetadata", {}).get("HTTPStatusCode") if isinstance(response, dict) else None


def is_url(name: str) -> bool:
    return bool(_URL.match(name))


def folded(name: str) -> str:
    """Equal for names that a file system may take for one, as that of macOS ignores case and Unicode's forms."""
    return unicodedata.normalize("NFD", unicodedata.normalize("NFD", name).upper().casefold())


def is_within(path: Path, other: Path) -> bool:
    """Whether `path` is that file or folder or lies in it, however either is spelt or linked."""
    path, other = Path(os.path.realpath(path)), Path(os.path.realpath(other))
    if not os.path.exists(other):
        return path.is_relative_to(other)
    return any(os.path.exists(place) and place.samefile(other) for place in (path, *path.parents))


def locate(name: str | os.PathLike[str], folder: Path = Path()) -> Location:
    """A path is taken from `folder`."""
    if not (isinstance(name, str) and is_url(name)):
        return Folder((folder / Path(name).expanduser()).absolute())
    if "::" in name or "@" in urlsplit(name).netloc or "?" in name:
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
            f"Cannot write {path}: {error.strerror or error}. What was saved is safe; free space or fix the cause, "
            f"and {by_caller('try again', 'run the same command again')}."
        ) from None
