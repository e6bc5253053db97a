"""What the loop in `workers` carries out."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import cloudpickle

TASKS_PER_SLOT = 2  # one waits behind each running task, so that no worker waits for the driver


class Work(ABC):
    """Items for the workers. An item's task must be safe to repeat, even at the same time."""

    what = "tasks"
    advice = ""  # for a long wait
    last_call_seconds = 0.0  # after `stop`, for tasks to hand in what they have
    priority = 0  # Dask's, among the tasks that wait on a worker
    pickled = staticmethod(cloudpickle.dumps)  # a task; plain pickle is several times quicker, where it will do

    @abstractmethod
    def has_room(self, held: Sequence[Any], threads: int, slots: int) -> bool:
        """Whether a worker that holds these items should get another. It has `threads` of the cluster's `slots`."""

    @abstractmethod
    def draw(self, held: Sequence[Any], threads: int, slots: int) -> Any:
        """That worker's next item, or None if there is none for now."""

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
    """A task for each item, with the results kept by place. Somebody waits for them, so they go before runs."""

    priority = 1

    def __init__(
        self, task: Callable[[Any], Any], items: Iterable[Any], on_result: Callable[[Any], None] | None
    ) -> None:
        """Only a stream, whose results are heeded as they come, queues on the workers. Other tasks are few and long."""
        self._task, self._undrawn, self._on_result = task, enumerate(items), on_result
        self._drawn, self._is_used_up = 0, False
        self.results: dict[int, Any] = {}

    @property
    def is_done(self) -> bool:
        return self._is_used_up and len(self.results) == self._drawn

    def has_room(self, held: Sequence[Any], threads: int, slots: int) -> bool:
        return len(held) < threads * (TASKS_PER_SLOT if self._on_result else 1)

    def draw(self, held: Sequence[Any], threads: int, slots: int) -> Any:
        item = next(self._undrawn, None)
        self._is_used_up = item is None
        self._drawn += item is not None
        return item

    def task(self, item: tuple[int, Any]) -> tuple[Any, ...]:
        return self._task(item[1])

    def take(self, item: tuple[int, Any], value: Any, is_final: bool) -> None:
        self.results[item[0]] = value
        if self._on_result:
            self._on_result(value)
