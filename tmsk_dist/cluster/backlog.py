"""Which worker gets which item. Dask would count tasks, but one task may fill many slots, or nearly have ended."""

import time
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from tmsk_dist.cluster.roster import Roster
from tmsk_dist.cluster.work import Work


@dataclass(eq=False)
class Item:
    backlog: "Backlog"
    value: Any
    worker: str | None = None  # that it was last given to; None while it waits to be given again
    drawn: float = field(default_factory=time.monotonic)
    tries: dict[int, Any] = field(default_factory=dict)  # futures by number
    meant_for: dict[int, list[str]] = field(default_factory=dict)  # the workers that each try names, by number
    is_graph: bool = False
    with_parts: set[int] = field(default_factory=set)  # the tries that have handed in some results
    avoided: frozenset[str] = frozenset()  # the workers that were unwell at its last try


class Backlog:
    """One piece of work's unfinished items."""

    def __init__(self, work: Work) -> None:
        self.work = work
        self._held: dict[str, list[Item]] = {}
        self._again: deque[Item] = deque()
        self._to_ask: dict[str, None] = {}  # workers that may have room, in turn; so a result costs no look at all

    @property
    def placed(self) -> list[Item]:
        return [item for items in self._held.values() for item in items]

    @property
    def items(self) -> list[Item]:
        return [*self.placed, *self._again]

    def look_at(self, workers: Iterable[str | None]) -> None:
        self._to_ask |= dict.fromkeys(filter(None, workers))

    def deal(self, roster: Roster) -> Iterator[Item]:
        """An item to each worker in turn, while any has room."""
        while self._to_ask:
            worker = next(iter(self._to_ask))
            state = [item.value for item in self._held.get(worker, ())], roster.threads.get(worker, 0), roster.slots
            if worker not in roster.threads or not self.work.has_room(*state):
                del self._to_ask[worker]
                continue
            if not self._again:
                if (value := self.work.draw(*state)) is None:
                    return
                self._again.append(Item(self, value))
            item = self._again.popleft()
            item.worker, self._to_ask[worker] = worker, self._to_ask.pop(worker)
            self._held.setdefault(worker, []).append(item)
            yield item

    def again(self, item: Item) -> None:
        if item.worker is not None:
            self.remove(item)
            self._again.append(item)

    def remove(self, item: Item) -> None:
        if item.worker is None:
            with suppress(ValueError):
                self._again.remove(item)
        else:
            self._held[item.worker].remove(item)
            self.look_at([item.worker])
            item.worker = None
