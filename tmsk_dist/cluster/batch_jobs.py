"""Keeps so many batch jobs in a queue: submits them, outlasts refusals, and replaces those that end.

dask-jobqueue's own scaling tries a job once, and never replaces one that had several processes.
"""

import asyncio
import logging
import math
import re
import time
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count
from typing import Any

from tmsk_dist.cluster.connection import CLOSE_SECONDS, brief
from tmsk_dist.cluster.job_queue import new_job, walltime_seconds
from tmsk_dist.errors import ClusterError
from tmsk_dist.terms import spelt

log = logging.getLogger(__name__)
LOOK_SECONDS = 0.5
SUBMIT_SECONDS = 60.0
PAUSE_SECONDS = (1.0, 60.0)  # after a refusal: the first, and the longest that it doubles to
FIRST_JOB_TRIES = 5  # for a refusal that we cannot read
# A refusal for the number of jobs, or from a controller that is busy or away. `cluster.wait` bounds the wait for these.
PASSING = re.compile(
    r"max\w*(submit|jobs)|grp\w*jobs|submit limit|too many|number of jobs|job (limit|threshold)|would exceed"
    r"|timed out|no answer|unable to contact|connect|temporar|try again",
    re.IGNORECASE,
)
LASTING = re.compile(r"invalid|unrecognized|unknown queue|PerJob|no such file", re.IGNORECASE)
MOST_OF_WALLTIME = 0.8  # the rest may go to starting the workers
MOST_OVERRUNS = 2  # in a row


@dataclass
class _Job:
    handle: Any
    seen: float = math.inf  # when it last had a worker
    tasks: set[Any] = field(default_factory=set)
    began: float = math.inf  # its first task
    first_result: float = math.inf


class BatchJobs:
    """All but `scale` and `close` runs in the cluster's event loop."""

    def __init__(self, cluster: Any, client: Any, options: dict[str, Any], most_workers: int) -> None:
        import dask
        from dask.utils import parse_timedelta

        self._cluster, self._client, self._walltime = cluster, client, options.get("walltime")
        self._cores, self._most = options["cores"], math.ceil(most_workers / options["processes"])
        self._grace = parse_timedelta(dask.config.get("distributed.deploy.lost-worker-timeout"))  # for a restart
        self._jobs: dict[str, _Job] = {}
        self._numbers, self._told = count(), set[str]()
        self._wanted = self._refusals = self._overruns = 0
        self._next_try, self._was_accepted, self._closing = 0.0, False, False
        self._arrivals: dict[str, float] = {}
        cluster.scheduler.add_plugin(_arrival_log(self._arrivals))
        self._keeping = asyncio.run_coroutine_threadsafe(self._keep(), cluster.loop.asyncio_loop)

    def scale(self, slots: int) -> None:
        if self._keeping.done():
            self._keeping.result()
        if (jobs := min(self._most, math.ceil(slots / self._cores))) > self._wanted:
            limit = f" with a walltime of {self._walltime}" if self._walltime else ""
            log.info("Asking for %d job%s%s.", jobs, "s" * (jobs > 1), limit)
            self._wanted = jobs

    def close(self) -> None:
        self._closing = True
        with suppress(Exception):  # a job that is being submitted must be cancelled too
            self._keeping.result(CLOSE_SECONDS)
        self._keeping.cancel()
        self._cluster.sync(self._cancel, list(self._jobs))

    async def _keep(self) -> None:
        while not self._closing:
            await self._look()
            if len(self._jobs) < self._wanted and time.monotonic() > self._next_try and not self._closing:
                await self._submit()
            elif not self._closing:
                await asyncio.sleep(LOOK_SECONDS)

    async def _submit(self) -> None:
        name = f"tmsk-{next(self._numbers)}"
        try:
            await asyncio.wait_for(_started(handle := new_job(self._cluster, name)), SUBMIT_SECONDS)
        except Exception as error:
            is_late = isinstance(error, TimeoutError)
            answer = brief(error).rpartition("stderr:")[2].strip() or brief(error)
            self._refused(f"no answer within {SUBMIT_SECONDS:g} s" if is_late else answer)
        else:
            self._jobs[name], self._refusals, self._was_accepted = _Job(handle), 0, True

    def _refused(self, answer: str) -> None:
        self._refusals += 1
        is_hopeless = LASTING.search(answer) or (self._refusals >= FIRST_JOB_TRIES and not PASSING.search(answer))
        if is_hopeless and not self._was_accepted:
            raise ClusterError(f"Cannot submit a job ({answer}); check cluster.options.")
        if (kind := re.sub(r"\d+|\S*/\S*", "", answer)) not in self._told:
            self._told.add(kind)
            meanwhile = f"going on with {len(self._jobs)}, and " * bool(self._jobs)
            log.warning("Warning: the queue refused a job (%s); %strying again.", answer, meanwhile)
        self._next_try = time.monotonic() + min(PAUSE_SECONDS[0] * 2 ** min(self._refusals - 1, 30), PAUSE_SECONDS[1])

    async def _look(self) -> None:
        try:
            held = await asyncio.wait_for(self._client.processing(), SUBMIT_SECONDS)
        except Exception:  # the driver notices a lost scheduler by itself
            return
        now, anywhere = time.monotonic(), set().union(*held.values())
        tasks: dict[str, set[Any]] = {}
        for address, worker in self._cluster.scheduler_info["workers"].items():
            if address in held:
                tasks.setdefault(_job_name(worker["name"]), set()).update(held[address])
        for job_name in self._arrivals.keys() & self._jobs.keys():
            self._jobs[job_name].seen = self._arrivals.pop(job_name)
        for job_name in tasks.keys() & self._jobs.keys():
            job = self._jobs[job_name]
            if job.tasks - anywhere:
                job.first_result = min(job.first_result, now)
            job.seen, job.tasks, job.began = now, tasks[job_name], min(job.began, now if tasks[job_name] else math.inf)
        ended = {job_name: job for job_name, job in self._jobs.items() if job.seen < now - self._grace}
        await self._cancel(list(ended))
        if ended:
            log.info("%d job%s ended, and will be replaced.", len(ended), "s" * (len(ended) > 1))
        for job in ended.values():
            self._judge(job)

    def _judge(self, job: _Job) -> None:
        """A run that is longer than any job would be started again for ever."""
        spent, limit = job.seen - job.began, walltime_seconds(self._walltime, job.handle.config_name)
        if spent <= 0:
            return
        if job.first_result < job.began + 0.99 * spent - LOOK_SECONDS:  # the job's end may itself end a task
            self._overruns = 0
            return
        remedy = (
            f"raise cluster.options.walltime (now {self._walltime}), or set a shorter "
            f"{spelt('simulator.timeout', 'timeout in [simulator]')}"
        )
        self._overruns += spent > MOST_OF_WALLTIME * limit
        if self._overruns >= MOST_OVERRUNS:
            raise ClusterError(f"A run takes longer than a job lasts. Finished runs are saved; {remedy}.")
        log.warning(
            "Warning: a job ended after %.0f s without finishing a run. If runs are that long, %s.", spent, remedy
        )

    async def _cancel(self, names: list[str]) -> None:
        handles = [self._jobs.pop(name).handle for name in names]
        try:
            await asyncio.wait_for(asyncio.gather(*(handle.close() for handle in handles)), CLOSE_SECONDS)
        except OSError as error:  # a timeout is one
            numbers = ", ".join(str(handle.job_id) for handle in handles)
            log.warning("Warning: the jobs %s may be left in the queue (%s); cancel them.", numbers, brief(error))


async def _started(handle: Any) -> None:
    await handle


def _job_name(worker_name: object) -> str:
    """Each process of a job adds a suffix to it."""
    return "-".join(str(worker_name).split("-")[:2])


def _arrival_log(arrivals: dict[str, float]) -> Any:
    """Notes when a job's worker last joined. One that left again between two looks would seem to be still queued."""
    from distributed import SchedulerPlugin

    class ArrivalLog(SchedulerPlugin):
        def add_worker(self, scheduler: Any, worker: str) -> None:
            arrivals[_job_name(scheduler.workers[worker].name)] = time.monotonic()

    return ArrivalLog()
