"""Slots in the driver's own process, for tasks that only wait for other processes. They cost nothing to start."""

import threading
from collections.abc import Callable
from typing import Any

from tmsk_dist.cluster.backlog import Item
from tmsk_dist.cluster.dispatcher import Dispatcher
from tmsk_dist.cluster.station import Station, Task

# As Dask's nannies set them, so that a simulator gives the same numbers here as on a worker.
ENVIRONMENT = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "MKL", "OPENBLAS")} | {"PYTHONHASHSEED": "6640"}


class OwnSlots(Dispatcher, Station):
    def __init__(self, count: int) -> None:
        Dispatcher.__init__(self)
        Station.__init__(self, "the driver", count, environment=ENVIRONMENT)
        self.roster.threads, self.roster.slots = {self.address: count}, count
        self._notes: dict[tuple[str, ...], Any] = {}
        self._wanted: set[int] = set()
        self._timers: list[threading.Timer] = []

    def __enter__(self) -> "OwnSlots":
        return self

    def __exit__(self, *_: object) -> None:
        self.end_slots()
        for timer in self._timers:
            timer.cancel()

    def leave_note(self, keys: list[str], value: Any) -> None:
        self._notes[self.job, *keys] = value

    def tell_each(self, function: Callable[..., Any], *arguments: Any) -> None:
        function(*arguments)

    def note(self, *keys: str) -> Any:
        return self._notes.get(keys[:-1], {}).get(keys[-1])

    def send(self, job: str, number: int, value: Any, is_final: bool) -> None:
        self._news.put({"number": number, "value": value, "is_final": is_final})

    def is_abandoned(self, number: int) -> bool:
        return number not in self._wanted

    def later(self, seconds: float, function: Callable[..., None], *arguments: Any) -> None:
        if not seconds:
            return function(*arguments)
        self._timers.append(timer := threading.Timer(seconds, function, arguments))
        timer.daemon = True
        timer.start()

    def _try(self, item: Item, number: int) -> int:
        def carry_out(*call: Any) -> None:
            try:
                Task(self, self.job, number).carry_out(*call)
            except BaseException as error:
                self._news.put({"number": number, "error": error})
            self._wanted.discard(number)

        self._wanted.add(number)
        threading.Thread(target=carry_out, args=item.backlog.work.task(item.value), daemon=True).start()
        return number

    def _withdraw(self, tries: list[int]) -> None:
        self._wanted.difference_update(tries)

    def _heed(self, news: dict[str, Any]) -> bool:
        if (number := news["number"]) not in self._out:
            return False
        if "error" in news:
            del self._out.pop(number).tries[number]
            raise news["error"]
        self._take(number, news["value"], news["is_final"])
        return True
