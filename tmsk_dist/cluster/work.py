"""What the loop in `workers` carries out."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any


class Work(ABC):
    """Items for the workers. An item's task must be safe to repeat, even at the same time."""

    what = "tasks"
    advice = ""  # for a long wait
    last_call_seconds = 0.0  # after `stop`, for tasks to hand in what they have

    @abstractmethod
    def draw(self, slots: int) -> Any:
        """The next item, or None if there is none for now."""

    @abstractmethod
    def task(self, item: Any) -> tuple[Any, ...]:
        """A function and its arguments. The last may be a Dask `Delayed`."""

    @abstractmethod
    def take(self, item: Any, value: Any, is_final: bool) -> None: ...

    def tick(self) -> None:  # noqa: B027
        """Called several times a second."""

    def stop(self) -> None:  # noqa: B027
        """Called when the loop is cut short."""


class Calls(Work):
    """A task for each item, with the results kept by place."""

    def __init__(self, task: Callable[[Any], Any], items: Iterable[Any], on_result: Callable[[Any], None]) -> None:
        self._task, self._undrawn, self._on_result = task, enumerate(items), on_result
        self.results: dict[int, Any] = {}

    def draw(self, slots: int) -> Any:
        return next(self._undrawn, None)

    def task(self, item: tuple[int, Any]) -> tuple[Any, ...]:
        return self._task(item[1])

    def take(self, item: tuple[int, Any], value: Any, is_final: bool) -> None:
        self.results[item[0]] = value
        self._on_result(value)
