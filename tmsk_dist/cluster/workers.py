"""The one loop that submits work to Dask. It outlasts workers that die, freeze or pause, and no wait is endless."""

import asyncio
import logging
import math
import pickle
import queue
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

import cloudpickle

from tmsk_dist.cluster import mail
from tmsk_dist.cluster.backlog import Backlog, Item
from tmsk_dist.cluster.leftovers import JOB_PREFIX, forget_jobs
from tmsk_dist.cluster.roster import Roster
from tmsk_dist.cluster.work import TASKS_PER_SLOT, Calls, Work
from tmsk_dist.errors import ClusterError

log = logging.getLogger(__name__)
COUNT_SECONDS = 2.0  # between looks at the workers
REPLY_SECONDS = (5.0, 120.0)  # the least and the most that the scheduler gets to answer
PARTING_SECONDS = 1.0  # for each step of tidying up, so that Ctrl-C takes under ten seconds in all
QUIET_SECONDS = 30.0  # without a result, before the driver says what it is waiting for; it doubles each time
WORTH_SECONDS = 20.0  # of work for each worker that is asked for
PATIENCE = 1800.0  # seconds without a usable worker, unless the study says otherwise
MOST_LOSSES = 10  # of work with its worker, in a row
SAVED = "Finished runs are saved"


class Workers:
    def __init__(self, client: Any, patience: float = PATIENCE, scale: Callable[[int], None] | None = None) -> None:
        """`patience` is the seconds to wait with no worker. `scale` asks a cluster of our own for workers."""
        self.client, self.patience, self._scale = client, patience, scale
        self.reply_seconds = min(max(patience, REPLY_SECONDS[0]), REPLY_SECONDS[1])
        self.job, self.roster = JOB_PREFIX + uuid.uuid4().hex, Roster()
        self._wanted, self._losses, self._numbered = 1, 0, 0
        self._counted, self._empty_since = -math.inf, math.inf
        self._longest_quiet, self._has_warned = 0.0, False  # between two results
        self._shared: tuple[Any, mail.Shared] | None = None
        self._news: queue.SimpleQueue[dict[str, Any]] = queue.SimpleQueue()
        self._out: dict[int, Item] = {}  # by the number of each try
        self._backlogs: list[Backlog] = []
        client.subscribe_topic(self.job, lambda event: self._news.put(event[1]))
        self.leave_note(["open"], True)

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, *_: object) -> None:
        if self.client.status == "running":
            with suppress(Exception):  # the cluster may be gone
                self.client.unsubscribe_topic(self.job)
                self.leave_note([], {}, PARTING_SECONDS)
                if self._shared:
                    self.tell_each(mail.forget, self.job)
                self.client.run_on_scheduler(forget_jobs, self.job, callback_timeout=PARTING_SECONDS)

    def want_for(self, tasks: int, seconds: float) -> None:
        """Ask for as many workers as this many tasks, of so many seconds each, can keep busy."""
        self._wanted = max(self._wanted, min(tasks, math.ceil(tasks * seconds / WORTH_SECONDS)))

    def slots(self) -> int:
        """How many tasks can run at once."""
        if self.client.status != "running":
            raise self.lost_scheduler()
        if time.monotonic() > self._counted + (COUNT_SECONDS if self.roster.slots else 0.2):
            self._count()
        return self.roster.slots

    def wait(self) -> None:
        """Until there is a worker."""
        began, quiet = time.monotonic(), QUIET_SECONDS
        while not self.slots():
            time.sleep(0.1)
            if (waited := time.monotonic() - began) > quiet:
                log.warning("No worker has come in %.0f s%s; still waiting.", waited, self.roster.trouble())
                quiet *= 4

    def lost_scheduler(self) -> ClusterError:
        return ClusterError(f"The connection to the scheduler was lost. {SAVED}; run again when it is back.")

    def leave_note(self, keys: list[str], value: Any, seconds: float | None = None) -> None:
        """For tasks to read with `mail.note(job, *keys)`."""
        self._ask("set_metadata", seconds, keys=[self.job, *keys], value=value)

    def share(self, value: Any) -> mail.Shared:
        """One value at a time waits on the scheduler."""
        if self._shared is None or self._shared[0] is not value:
            if self._shared:
                self.leave_note([self._shared[1].key], {})
            self._shared = value, mail.Shared(self.job, uuid.uuid4().hex)
            for key, piece in mail.in_pieces(cloudpickle.dumps(value)):
                self.leave_note([self._shared[1].key, key], piece)
        return self._shared[1]

    def ask_each(self, what: str, function: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
        """What each worker returns or raises, outside its slots. Those that fall silent meanwhile are left out."""

        async def ask(address: str) -> Any:
            return await self.client.run(function, *arguments, workers=[address], on_error="return")

        self.wait()
        loop, began, quiet = self.client.loop.asyncio_loop, time.monotonic(), QUIET_SECONDS
        asked = {address: asyncio.run_coroutine_threadsafe(ask(address), loop) for address in self.roster.threads}
        while late := [worker for worker in asked if not asked[worker].done() and worker in self.roster.threads]:
            if (waited := time.monotonic() - began) > max(self.patience, REPLY_SECONDS[1]):
                raise ClusterError(f"The worker {late[0]} has not {what} in {waited:.0f} s; raise cluster.wait.")
            if waited > quiet:
                log.warning("Waiting until the worker %s has %s.", late[0], what)
                quiet *= 2
            time.sleep(0.01)
            self.slots()
        answered = [future for future in asked.values() if future.done() and not future.exception()]
        return {address: reply for future in answered for address, reply in future.result().items()}

    def tell_each(self, function: Callable[..., Any], *arguments: Any) -> None:
        """Every worker that is well gets the call at once, and none is awaited for long."""
        with suppress(Exception):
            well = list(self.roster.threads) if self.roster.unwell else None
            self.client.run(function, *arguments, workers=well, on_error="ignore", callback_timeout=PARTING_SECONDS)

    def map(
        self,
        function: Callable[[Any, Any], Any],
        shared: Any,
        items: Iterable[Any],
        on_result: Callable[[Any], None] | None = None,
    ) -> list[Any]:
        """`function(shared, item)` for each item, in order. Items are drawn as needed, and few exist at a time."""
        handle = self.share(shared)
        return self._gather(lambda item: (mail.with_shared, function, handle, item), items, on_result)

    def compute(self, graph: Callable[[], Any]) -> Any:
        """The value of a Dask `Delayed`. Each try builds it anew, so that it has keys of its own."""
        return self._gather(lambda _: (_same, graph()), [0], None)[0]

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
                    self._try(item)
            if until():
                return
            for backlog in self._backlogs:
                backlog.work.tick()
            if self._receive(0.1):
                self._longest_quiet = max(self._longest_quiet, time.monotonic() - heard)
                heard, quiet = time.monotonic(), QUIET_SECONDS
            elif time.monotonic() > heard + quiet:
                # A script shows only warnings. A wait that is usual for this simulator is worth only one.
                is_usual = self._has_warned and quiet <= 2 * self._longest_quiet
                self._say_what_is_awaited(logging.INFO if is_usual else logging.WARNING)
                quiet, self._has_warned = 2 * quiet, True

    def wake(self) -> None:
        """From any thread: `serve` looks at its condition now."""
        self._news.put({"number": 0})

    def _gather(
        self, task: Callable[[Any], Any], items: Iterable[Any], on_result: Callable[[Any], None] | None
    ) -> list[Any]:
        work = Calls(task, items, on_result)
        with self.working_on(work):
            self.serve(lambda: work.is_done)
        return [work.results[place] for place in range(len(work.results))]

    def _try(self, item: Item) -> None:
        from dask import delayed
        from dask.delayed import Delayed

        number = self._numbered = self._numbered + 1
        *call, last = item.backlog.work.task(item.value)
        item.is_graph, item.avoided = isinstance(last, Delayed), frozenset(self.roster.unwell)
        where = list(self.roster.threads) if item.is_graph else [str(item.worker)]
        if item.avoided or not item.is_graph:
            item.meant_for[number] = where
        # As bytes, since Dask would search the arguments for tasks.
        arguments = self.job, number, cloudpickle.dumps(call if item.is_graph else [*call, last])
        if item.is_graph:
            graph = delayed(mail.deliver)(*arguments, last)
            future = self.client.compute(graph, workers=where if item.avoided else None)
        else:
            # Unless some are unwell, Dask may move it: from a worker that dies, or to one that is idle.
            future = self.client.submit(
                mail.deliver, *arguments, key=f"tmsk-{uuid.uuid4().hex}", workers=where,
                allow_other_workers=not item.avoided, priority=item.backlog.work.priority,
            )  # fmt: skip
        item.tries[number], self._out[number] = future, item
        future.add_done_callback(lambda _: self._news.put({"number": number}))

    def _receive(self, seconds: float) -> bool:
        """Deal with one piece of news. Returns whether it was a result."""
        try:
            news = self._news.get(timeout=seconds)
        except queue.Empty:
            return False
        data = self._collect(news["key"]) if "key" in news else news.get("data")
        if (item := self._out.get(news["number"])) is None:
            return False
        if data is None:  # a task's result comes before the news of its end
            self._lose(item, news["number"])
            return False
        self._losses = 0
        item.backlog.look_at([item.worker])
        if news["is_final"]:
            del self._out[news["number"]], item.tries[news["number"]]
            self._cancel([item])
        item.backlog.work.take(item.value, pickle.loads(data), news["is_final"])
        if not news["is_final"] and news["number"] not in item.with_parts:
            item.with_parts.add(news["number"])
            self.leave_note(["parts", str(news["number"])], True)
        return True

    def _collect(self, key: str) -> bytearray | None:
        data = mail.joined(lambda piece: self._ask("get_metadata", keys=[self.job, key, piece]))
        self.leave_note([key], None)
        return data

    def _lose(self, item: Item, number: int) -> None:
        """A try has ended without a result. If its worker is to blame, the item is tried again."""
        from distributed import KilledWorker

        future = item.tries.pop(number)
        del self._out[number]
        if self.client.status != "running":
            raise self.lost_scheduler()
        error = future.exception(self.reply_seconds) if future.status == "error" else CancelledError()
        if isinstance(error, ImportError):
            raise ClusterError(f"A worker lacks a package ({error}); install the same ones as here.") from None
        if not isinstance(error, KilledWorker | CancelledError | TimeoutError | ConnectionError):
            raise error
        self._losses += 1 + MOST_LOSSES // 3 * isinstance(error, KilledWorker)  # Dask has tried that one thrice
        if self._losses > MOST_LOSSES + TASKS_PER_SLOT * self.roster.slots + len(self._out):
            raise ClusterError(
                f"The workers keep dying ({type(error).__name__}). {SAVED}; give them more memory, and run again."
            )
        self._counted = -math.inf
        if not item.tries:
            item.backlog.again(item)

    def _cancel(self, items: Iterable[Item]) -> None:
        futures: list[Any] = []
        for item in items:
            futures += item.tries.values()
            for number in item.tries:
                del self._out[number]
            item.backlog.remove(item)
        if futures:
            self.client.cancel(futures)

    def _last_call(self, backlog: Backlog) -> None:
        """Keep what has arrived, and what the tasks hand in as they are stopped."""
        self.reply_seconds = PARTING_SECONDS
        with suppress(Exception):
            while not self._news.empty():
                self._receive(0.0)

        def is_out() -> bool:
            return any(item.tries for item in backlog.items)

        with suppress(Exception):
            if is_out() and self.client.status == "running":
                deadline = time.monotonic() + backlog.work.last_call_seconds
                backlog.work.stop()
                while is_out() and (left := deadline - time.monotonic()) > 0:
                    self._receive(left)

    def _count(self) -> None:
        if self._scale is not None:
            self._scale(self._wanted)  # this also replaces those that have reached their walltime
        workers, now = self._ask("identity", n_workers=-1)["workers"], time.monotonic()
        self.roster.update(workers, now - self._counted if math.isfinite(self._counted) else 0.0)
        self._counted = now
        self._copy_stranded()
        for backlog in self._backlogs:
            backlog.look_at(self.roster.threads)
        if not self.roster.slots and self._empty_since == math.inf:
            log.info("Waiting for a worker%s.", self.roster.trouble())
        self._empty_since = math.inf if self.roster.slots else min(self._empty_since, now)
        if now - self._empty_since > self.patience:
            raise ClusterError(
                f"The cluster has had no worker for {self.patience:g} s{self.roster.trouble()}. {SAVED}; "
                "check the workers' logs, or raise cluster.wait, and run again."
            )

    def _copy_stranded(self) -> None:
        """Work on an unwell worker is tried elsewhere too. That worker may only be slow, so the first result wins."""
        items, well = [item for backlog in self._backlogs for item in backlog.placed], self.roster.threads.keys()
        # Dask moves a task from a worker that dies. If it finds no other just then, it holds the task for ever.
        orphans = {number for item in items for number, where in item.meant_for.items() if not well & where}
        held = self._ask("processing") if self.roster.unwell or orphans else {}
        stuck, going = ({key for worker in kind for key in held.get(worker, ())} for kind in (self.roster.unwell, well))
        for item in items:
            is_stranded = all(
                future.key in stuck or (number in orphans and future.key not in going and not future.done())
                for number, future in item.tries.items()
            )
            if is_stranded or (item.is_graph and self.roster.unwell.keys() - item.avoided):
                item.backlog.again(item)

    def _say_what_is_awaited(self, level: int) -> None:
        for work, items in ((backlog.work, backlog.items) for backlog in self._backlogs if backlog.items):
            oldest = time.monotonic() - min(item.drawn for item in items)
            log.log(
                level,
                "Waiting for %d %s on %d workers%s; the oldest has been out for %.0f s.%s",
                *(len(items), work.what, len(self.roster.threads), self.roster.trouble(), oldest, work.advice),
            )

    def _ask(self, question: str, seconds: float | None = None, **arguments: Any) -> Any:
        try:
            call = getattr(self.client.scheduler, question)
            return self.client.sync(call, callback_timeout=seconds or self.reply_seconds, **arguments)
        except (OSError, AttributeError):  # a client that has lost its scheduler has None in its place
            raise self.lost_scheduler() from None


def _same(value: Any) -> Any:
    return value
