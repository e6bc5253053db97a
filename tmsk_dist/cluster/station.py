"""What a task may ask of the place where it runs: a Dask worker, or the driver itself."""

import queue
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from typing import Any, NamedTuple


class Station(ABC):
    def __init__(
        self, address: str, threads: int, folder: str | None = None, environment: Mapping[str, str] = {}
    ) -> None:
        """`folder` is for scratch files, and `environment` has defaults for the processes that tasks start."""
        self.address, self.threads, self.folder, self.environment = address, threads, folder, environment
        self._pieces: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._is_unstarted = threading.Lock()

    @abstractmethod
    def note(self, *keys: str) -> Any:
        """What the driver has left under these keys, or None."""

    @abstractmethod
    def send(self, job: str, number: int, value: Any, is_final: bool) -> None: ...

    @abstractmethod
    def is_abandoned(self, number: int) -> bool:
        """Whether the calling task is no longer wanted, as when its driver was killed. It never waits."""

    def is_needed(self) -> bool:
        """Whether a task that somebody waits for cannot start until the calling one ends."""
        return False

    @abstractmethod
    def later(self, seconds: float, function: Callable[..., None], *arguments: Any) -> None:
        """Call it after so long, without waiting for that."""

    def in_slot(self, piece: Callable[[], None]) -> None:
        """A thread for each slot takes these in turn, so no more go at once than there are slots."""
        self._pieces.put(piece)
        if self._is_unstarted.acquire(blocking=False):
            self.later(0.0, self._start_slots)

    def end_slots(self) -> None:
        for _ in range(self.threads):
            self._pieces.put(None)

    def _start_slots(self) -> None:
        def serve() -> None:
            while piece := self._pieces.get():
                piece()

        for _ in range(self.threads):
            threading.Thread(target=serve, name="tmsk-slot", daemon=True).start()


class Task(NamedTuple):
    station: Station
    job: str
    number: int
    is_moved: bool = False  # from the worker that it was given to

    def carry_out(self, function: Callable[..., Any], *arguments: Any) -> None:
        _current.set(self)
        self.station.send(self.job, self.number, function(*arguments), is_final=True)

    def send_part(self, value: Any) -> None:
        """Hand in some of its results before it ends."""
        self.station.send(self.job, self.number, value, is_final=False)

    def has_sent_parts(self) -> bool:
        """Dask starts a lost worker's task again from the top, though the driver may have part of its results."""
        return self.is_moved and bool(self.station.note(self.job, "parts", str(self.number)))

    def is_abandoned(self) -> bool:
        return self.station.is_abandoned(self.number)


_current: ContextVar[Task] = ContextVar("task")
current_task = _current.get
