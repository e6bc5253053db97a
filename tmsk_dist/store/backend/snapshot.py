"""A store's files in memory."""

from collections.abc import Iterator

from tmsk_dist.store.backend.location import Location


class Snapshot(Location):
    """A file that it does not hold is read from its `origin`, if it has one. Nothing is ever written there."""

    def __init__(self, origin: Location | None = None) -> None:
        self.origin = origin
        self.files: dict[str, bytes] = {}

    def __str__(self) -> str:
        return str(self.origin or "the model")

    def read(self, key: str) -> bytes:
        if key in self.files:
            return self.files[key]
        if self.origin is None:
            raise FileNotFoundError(key)
        return self.origin.read(key)

    def write(self, key: str, data: bytes, durable: bool = True) -> None:
        self.files[key] = data

    def create(self, key: str, data: bytes) -> bool:
        return self.files.setdefault(key, data) == data

    def keys(self, below: str = "") -> Iterator[str]:
        return iter([key for key in list(self.files) if not below or key.startswith(f"{below}/")])

    def delete(self, keys: list[str]) -> None:
        for key in keys:
            self.files.pop(key, None)

    def exists(self, key: str = "") -> bool:
        return key in self.files or any(self.keys(key))
