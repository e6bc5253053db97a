"""The one loop that hands out work and takes in results, wherever the slots are."""

import logging
import queue
import time
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from tmsk_dist.cluster.backlog import Backlog, Item
from tmsk_dist.cluster.leftovers import JOB_PREFIX
from tmsk_dist.cluster.roster import Roster
from tmsk_dist.cluster.work import Work

log = logging.getLogger(__name__)
QUIET_SECONDS = 30.0  # without a result, before the driver says what it is waiting for; it doubles each time


class Dispatcher(ABC):
    def __init__(self) -> None:
        self.job, self.roster = JOB_PREFIX + uuid.uuid4().hex, Roster()
        self.meanwhile: Callable[[], None] = lambda: None  # is called several times a second, while it waits
        self._longest_quiet, self._has_warned = 0.0, False  # between two results
        self._news: queue.SimpleQueue[dict[str, Any]] = queue.SimpleQueue()
        self._out: dict[int, Item] = {}  # by the number of each try
        self._numbered = 0
        self._backlogs: list[Backlog] = []

    @property
    def is_up(self) -> bool:
        return True

    def slots(self) -> int:
        """How many tasks can run at once."""
        return self.roster.slots

    def want_for(self, tasks: int, seconds: float) -> None:  # noqa: B027
        """Ask for as many workers as this many tasks, of so many seconds each, can keep busy."""

    @abstractmethod
    def leave_note(self, keys: list[str], value: Any) -> None:
        """For tasks to read with `Station.note(job, *keys)`."""

    @abstractmethod
    def tell_each(self, function: Callable[..., Any], *arguments: Any) -> None:
        """Every worker that is well gets the call at once, and none is awaited for long."""

    @contextmanager
    def working_on(self, work: Work) -> Iterator[None]:
        """Within this block, every call that waits for the workers also keeps them busy with `work`."""
        self._backlogs.append(backlog := Backlog(work))
        backlog.look_at(self.roster.threads)
        try:
            yield
        except BaseException:
            self._last_call(backlog)
            raise
        finally:
            self._backlogs.remove(backlog)
            with suppress(Exception):  # the cluster may be gone
                self._cancel(backlog.items)

    def serve(self, until: Callable[[], bool]) -> None:
        """Hand out work and take in results."""
        heard, quiet = time.monotonic(), QUIET_SECONDS
        while True:
            self.slots()
            for backlog in reversed(self._backlogs):
                for item in backlog.deal(self.roster):
                    self._numbered += 1
                    item.tries[self._numbered], self._out[self._numbered] = self._try(item, self._numbered), item
            if until():
                return
            self._tick()
            if self._receive(0.1):
                self._longest_quiet = max(self._longest_quiet, time.monotonic() - heard)
                heard, quiet = time.monotonic(), QUIET_SECONDS
            elif time.monotonic() > heard + quiet:
                # A script shows only warnings. A wait that is usual for this simulator is worth only one.
                is_usual = self._has_warned and quiet <= 2 * self._longest_quiet
                self._say_what_is_awaited(logging.INFO if is_usual else logging.WARNING)
                quiet, self._has_warned = 2 * quiet, True

    def catch_up(self) -> None:
        """As `serve`, without waiting."""
        self.serve(self._news.empty)
        self._tick()

    def wake(self) -> None:
        """From any thread: `serve` looks at its condition now."""
        self._news.put({"number": 0})

    @abstractmethod
    def _try(self, item: Item, number: int) -> Any:
        """Start its task. Returns what `_withdraw` needs."""

    @abstractmethod
    def _withdraw(self, tries: list[Any]) -> None: ...

    @abstractmethod
    def _heed(self, news: dict[str, Any]) -> bool:
        """Returns whether it was a result."""

    def _tick(self) -> None:
        self.meanwhile()
        for backlog in self._backlogs:
            backlog.work.tick()

    def _receive(self, seconds: float) -> bool:
        try:
            news = self._news.get(timeout=seconds)
        except queue.Empty:
            return False
        return self._heed(news)

    def _take(self, number: int, value: Any, is_final: bool) -> None:
        item = self._out[number]
        item.backlog.look_at([item.worker])
        if is_final:
            del self._out[number], item.tries[number]
            self._cancel([item])
        item.backlog.work.take(item.value, value, is_final)

    def _cancel(self, items: Iterable[Item]) -> None:
        tries: list[Any] = []
        for item in items:
            tries += item.tries.values()
            for number in item.tries:
                del self._out[number]
            item.backlog.remove(item)
        if tries:
            self._withdraw(tries)

    def _last_call(self, backlog: Backlog) -> None:
        """Keep what has arrived, and what the tasks hand in as they are stopped."""
        with suppress(Exception):
            while not self._news.empty():
                self._receive(0.0)

        def is_out() -> bool:
            return any(item.tries for item in backlog.items)

        with suppress(Exception):
            if is_out() and self.is_up:
                deadline = time.monotonic() + backlog.work.last_call_seconds
                backlog.work.stop()
                while is_out() and (left := deadline - time.monotonic()) > 0:
                    self._receive(left)

    def _say_what_is_awaited(self, level: int) -> None:
        for work, items in ((backlog.work, backlog.items) for backlog in self._backlogs if backlog.items):
            oldest = time.monotonic() - min(item.drawn for item in items)
            log.log(
                level if work.advice else logging.INFO,  # with none, there is nothing for the user to do
                "Waiting for %d %s on %d workers%s; the oldest has been out for %.0f s.%s",
                *(len(items), work.what, len(self.roster.threads), self.roster.trouble(), oldest, work.advice),
            )
