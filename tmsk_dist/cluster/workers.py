"""The loop's side of a Dask cluster. It outlasts workers that die, freeze or pause, and no wait is endless."""

import asyncio
import logging
import math
import pickle
import time
import uuid
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError, Future, wait
from contextlib import suppress
from typing import Any

import cloudpickle

from tmsk_dist.cluster import mail
from tmsk_dist.cluster.backlog import Backlog, Item
from tmsk_dist.cluster.dispatcher import QUIET_SECONDS, Dispatcher
from tmsk_dist.cluster.leftovers import forget_jobs
from tmsk_dist.cluster.work import TASKS_PER_SLOT, Calls
from tmsk_dist.errors import ClusterError
from tmsk_dist.terms import spelt

log = logging.getLogger(__name__)
REPLY_SECONDS = (5.0, 120.0)  # the least and the most that the scheduler gets to answer
PARTING_SECONDS = 1.0  # for each step of tidying up, so that Ctrl-C takes under ten seconds in all
WORTH_SECONDS = 20.0  # of work for each worker that is asked for
PATIENCE = 1800.0  # seconds without a usable worker, unless the study says otherwise
MOST_ASKED = 100  # questions at once, each on a connection of its own; more workers are asked in groups
MOST_LOSSES = 10  # of work with its worker, in a row
SAVED = "Finished runs are saved"


class Workers(Dispatcher):
    def __init__(self, client: Any, patience: float = PATIENCE, scale: Callable[[int], None] | None = None) -> None:
        """`patience` is the seconds to wait with no worker. `scale` asks a cluster of our own for workers."""
        super().__init__()
        self.client, self.patience, self._scale = client, patience, scale
        self.reply_seconds = min(max(patience, REPLY_SECONDS[0]), REPLY_SECONDS[1])
        self._wanted, self._losses = 1, 0
        self._counted, self._empty_since = -math.inf, math.inf
        self._shared: tuple[Any, mail.Shared] | None = None
        self._noting: Future[Any] | None = None
        client.subscribe_topic(self.job, lambda event: self._news.put(event[1]))
        self.leave_note(["open"], True)

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, *_: object) -> None:
        if self.is_up:
            with suppress(Exception):  # the cluster may be gone
                self.client.unsubscribe_topic(self.job)
                if self._noting:
                    wait([self._noting], PARTING_SECONDS)
                self.leave_note([], {}, PARTING_SECONDS)
                if self._shared:
                    self.tell_each(mail.forget, self.job)
                self.client.run_on_scheduler(forget_jobs, self.job, callback_timeout=PARTING_SECONDS)

    @property
    def is_up(self) -> bool:
        return bool(self.client.status == "running")

    def want_for(self, tasks: int, seconds: float) -> None:
        self._wanted = max(self._wanted, min(tasks, math.ceil(tasks * seconds / WORTH_SECONDS)))

    def slots(self) -> int:
        if not self.is_up:
            raise self.lost_scheduler()
        if time.monotonic() > self._counted + (self.roster.look_seconds if self.roster.slots else 0.2):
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

        async def ask(group: tuple[str, ...]) -> Any:
            return await self.client.run(function, *arguments, workers=list(group), on_error="return")

        self.wait()
        loop, began, quiet = self.client.loop.asyncio_loop, time.monotonic(), QUIET_SECONDS
        groups = [tuple(self.roster.threads)[k::MOST_ASKED] for k in range(min(len(self.roster.threads), MOST_ASKED))]
        asked = {group: asyncio.run_coroutine_threadsafe(ask(group), loop) for group in groups}
        while late := [one[0] for one in asked if not asked[one].done() and self.roster.threads.keys() >= set(one)]:
            if (waited := time.monotonic() - began) > max(self.patience, REPLY_SECONDS[1]):
                raise ClusterError(
                    f"The worker {late[0]} has not {what} in {waited:.0f} s; raise {spelt('cluster.wait')}."
                )
            if waited > quiet:
                log.warning("Waiting until the worker %s has %s.", late[0], what)
                quiet *= 2
            time.sleep(0.01)
            self.slots()
        answered = [future for future in asked.values() if future.done() and not future.exception()]
        return {address: reply for future in answered for address, reply in future.result().items()}

    def tell_each(self, function: Callable[..., Any], *arguments: Any) -> None:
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

    def _gather(
        self, task: Callable[[Any], Any], items: Iterable[Any], on_result: Callable[[Any], None] | None
    ) -> list[Any]:
        work = Calls(task, items, on_result)
        with self.working_on(work):
            self.serve(lambda: work.is_done)
        return [work.results[place] for place in range(len(work.results))]

    def _try(self, item: Item, number: int) -> Any:
        from dask import delayed
        from dask.delayed import Delayed

        *call, last = item.backlog.work.task(item.value)
        item.is_graph, item.avoided = isinstance(last, Delayed), frozenset(self.roster.unwell)
        where = list(self.roster.threads) if item.is_graph else [str(item.worker)]
        if item.avoided or not item.is_graph:
            item.meant_for[number] = where
        # As bytes, since Dask would search the arguments for tasks.
        arguments = self.job, number, item.worker, item.backlog.work.pickled(call if item.is_graph else [*call, last])
        if item.is_graph:
            graph = delayed(mail.deliver)(*arguments, last)
            future = self.client.compute(graph, workers=where if item.avoided else None)
        else:
            priority = item.backlog.work.priority
            key = f"{mail.AWAITED if priority else 'tmsk'}-{uuid.uuid4().hex}"
            # Unless some are unwell, Dask may move it: from a worker that dies, or to one that is idle.
            future = self.client.submit(
                mail.deliver, *arguments, key=key, workers=where,
                allow_other_workers=not item.avoided, priority=priority,
            )  # fmt: skip
        future.add_done_callback(lambda _: self._news.put({"number": number}))
        return future

    def _withdraw(self, tries: list[Any]) -> None:
        self.client.cancel(tries)

    def _heed(self, news: dict[str, Any]) -> bool:
        number, data = news["number"], self._collect(news["key"]) if "key" in news else news.get("data")
        if (item := self._out.get(number)) is None:
            return False
        if data is None:  # a task's result comes before the news of its end
            self._lose(item, number)
            return False
        self._losses = 0
        self._take(number, pickle.loads(data), news["is_final"])
        if not news["is_final"] and number not in item.with_parts:
            item.with_parts.add(number)
            # Not awaited: without this note, a lost worker's runs are only made twice.
            noting = self.client.scheduler.set_metadata(keys=[self.job, "parts", str(number)], value=True)
            self._noting = asyncio.run_coroutine_threadsafe(noting, self.client.loop.asyncio_loop)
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
        if not self.is_up:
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

    def _last_call(self, backlog: Backlog) -> None:
        self.reply_seconds = PARTING_SECONDS
        super()._last_call(backlog)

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
                f"The cluster has had no worker for {self.patience:g} s{self.roster.trouble()}. {SAVED}; check the "
                f"workers' logs, or raise {spelt('cluster.wait')}, and run again."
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

    def _ask(self, question: str, seconds: float | None = None, **arguments: Any) -> Any:
        try:
            call = getattr(self.client.scheduler, question)
            return self.client.sync(call, callback_timeout=seconds or self.reply_seconds, **arguments)
        except (OSError, AttributeError):  # a client that has lost its scheduler has None in its place
            raise self.lost_scheduler() from None


def _same(value: Any) -> Any:
    return value
