"""Hands runs to the cluster in batches that follow the simulator's cost, and saves results as they come.

Only a few batches exist at a time, so the graph stays small at any budget. Only the driver writes runs.
"""

import math
import pickle
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tmsk_dist.checks import Ints
from tmsk_dist.cluster.work import TASKS_PER_SLOT, Work
from tmsk_dist.errors import SimulatorError
from tmsk_dist.execution.early_stop import FIRST_RUNS, EarlyStop
from tmsk_dist.execution.hosts import end_job, load_simulator
from tmsk_dist.execution.pace import Pace
from tmsk_dist.execution.recording import Recorder
from tmsk_dist.execution.shipping import pack
from tmsk_dist.execution.study_cluster import Cluster
from tmsk_dist.execution.tasks import Reply, run_batch
from tmsk_dist.execution.worker_checks import local_versions
from tmsk_dist.interrupts import uninterrupted
from tmsk_dist.observations.experiment import Experiment
from tmsk_dist.observations.runs import Runs, run_identity
from tmsk_dist.progress import Step
from tmsk_dist.simulators.spec import Batch, SimulatorSpec
from tmsk_dist.terms import spelt

BATCH_COORDINATES, BATCH_RESULTS = 200_000, 2_000_000  # values in one message, each way
FIRST_SCATTERED = 3  # points that are run before the grid's
SAVE_SHARE = 0.005  # of the time may go to saving runs, within the two limits below
SAVE_SECONDS = (0.2, 1.5)


class Order(NamedTuple):
    rows: Ints  # of the queue
    piece_size: int


class Simulation(Work):
    """One study's use of a cluster. Simulators stay loaded, and runs stay in flight, from round to round."""

    what = "batches of runs"
    last_call_seconds = 2.0
    pickled = staticmethod(pickle.dumps)

    def __init__(
        self,
        cluster: Cluster,
        simulator: SimulatorSpec,
        experiment: Experiment,
        save: Callable[[bool], None],
        check_outputs: Callable[[], None] = lambda: None,
    ) -> None:
        """Runs are added to the `experiment`. `check_outputs` is called once their names are known.

        `save` is told whether the runs that it has saved have changed.
        """
        self.workers, self.spec, self._cluster = cluster.slots, cluster.spec, cluster
        self.advice = f" If a run may hang, set {spelt('simulator.timeout')}."
        self.simulator, self.experiment, self._save = simulator, experiment, save
        self.job, self.pace = (self.workers.job, uuid.uuid4().hex), Pace(simulator.points_per_call)
        self.centre = experiment.space.from_unit(np.full(len(experiment.space), 0.5))
        self.step = Step("Simulating")  # counts the finished runs
        self.unfinished, self.idle_seconds = 0, 0.0  # the latter of an average slot, for want of runs
        self._recorder = Recorder(experiment.runs, simulator.outputs, self.spec.budget.runs, check_outputs)
        self._early_stop = EarlyStop(experiment.runs)
        self._point, self._replication = np.empty((2, 0), np.int64)
        self._done, self._is_awaited = np.empty((2, 0), bool)
        self._waiting: deque[Ints] = deque()
        self._undrawn, self._awaited, self._saved = 0, 0, len(experiment.runs)
        self._first_sent, self._next_save, self._ticked, self._is_stopped = math.inf, 0.0, math.inf, False

    @contextmanager
    def running(self) -> Iterator[None]:
        """However the block ends, the finished runs are saved and the simulators are stopped."""
        try:
            self._describe()
            with self.workers.working_on(self):
                yield
        finally:
            try:
                self.save()
            finally:
                self.stop()

    def add(self, point: Ints, replication: Ints) -> int:
        """Queue those of these runs that are not in flight, the pending ones last. Returns their number."""
        self._count_idle()
        is_new = ~np.isin(run_identity(point, replication), run_identity(self._point, self._replication)[~self._done])
        point, replication = point[is_new], replication[is_new]
        order = self._in_order(point)
        if not len(self._done):
            self._recorder.open_vote(self._voters(run_identity(point, replication)))
        if len(point):
            self._waiting.append(len(self._done) + np.arange(len(point)))
        self._point, self._replication = np.r_[self._point, point[order]], np.r_[self._replication, replication[order]]
        self._done = np.r_[self._done, np.zeros(len(point), bool)]
        self._is_awaited = np.r_[self._is_awaited, np.zeros(len(point), bool)]
        self.unfinished, self._undrawn = self.unfinished + len(point), self._undrawn + len(point)
        return len(point)

    def wait(self, for_pending: bool = True) -> None:
        """Until the queued runs are made and saved."""
        self._is_awaited = for_pending | ~self.experiment.is_pending(self._point)
        self._awaited = int((self._is_awaited & ~self._done).sum())
        self.workers.serve(lambda: not self._awaited)
        self.save()
        self._stop_if_hopeless()
        if self._is_awaited.all() and not (self.experiment.runs["outcome"] == 0).any():
            self._early_stop.judge(run_identity(self._point, self._replication))

    def save(self) -> None:
        if len(self.experiment.runs) > self._saved or self._recorder.is_rewritten:
            began = time.monotonic()
            self._save(self._recorder.is_rewritten)
            self._recorder.is_rewritten = False
            self._saved, now = len(self.experiment.runs), time.monotonic()
            self._next_save = now + float(np.clip((now - began) / SAVE_SHARE, *SAVE_SECONDS))

    def has_room(self, held: Sequence[Order], threads: int, slots: int) -> bool:
        """Beside a call for each slot, a worker holds some in reserve."""
        call, _, reserve = self.pace.sizes(self._undrawn, threads, slots)
        return len(held) < TASKS_PER_SLOT * threads and self._left(held) < threads * call + reserve

    def draw(self, held: Sequence[Order], threads: int, slots: int) -> Order | None:
        if not self._waiting:
            return None
        self._first_sent = min(self._first_sent, time.monotonic())
        call, batch, _ = self.pace.sizes(self._undrawn, threads, slots)
        to_fill = min(threads * call - self._left(held), math.ceil(self._undrawn * threads / slots))
        rows = self._next_rows(min(max(batch, to_fill), max(call, BATCH_RESULTS // self._recorder.width)))
        self._undrawn -= len(rows)
        return Order(rows, self.pace.piece_size(len(rows), call, threads))

    def task(self, item: Order) -> tuple[Any, ...]:
        rows, experiment = item.rows[~self._done[item.rows]], self.experiment
        points, local = np.unique(self._point[rows], return_inverse=True)
        runs = local, self._replication[rows], None if experiment.depth is None else experiment.depth_of(points)[local]
        batch = Batch(self.centre, *experiment.coordinates(points), experiment.keys(points), *runs)
        return run_batch, self.job, rows, batch, item.piece_size

    def take(self, item: Order, value: Reply, is_final: bool) -> None:
        self._record(value)
        if value.fatal is not None:
            raise SimulatorError(value.fatal)
        if value.calls:
            self.pace.observe(value.calls, value.seconds)
        if is_final and len(left := item.rows[~self._done[item.rows]]):
            self._waiting.appendleft(left)
            self._undrawn += len(left)

    def tick(self) -> None:
        self._count_idle()
        self.workers.want_for(math.ceil(self.unfinished / self.pace.per_call), self.call_seconds)
        if time.monotonic() >= self._next_save:
            self.save()
        self._stop_if_hopeless()

    @property
    def call_seconds(self) -> float:
        """Until a batch has ended, the time that the first has taken so far stands in for it."""
        return self.pace.call_seconds or max(time.monotonic() - self._first_sent, 0.0)

    def stop(self) -> None:
        if not self._is_stopped and self.workers.is_up:
            self._is_stopped = True
            self.workers.tell_each(end_job, self.job)

    def _describe(self) -> None:
        """Send the simulator to the workers. Unless the cluster is local, each must first load it."""
        notes: dict[str, Any] = {"simulator": pickle.dumps(self.simulator)}
        if not (cluster := self._cluster).is_local:
            parcel = pack(self.spec)
            notes |= {"versions": local_versions(), "digests": parcel.digests, "parcel": pickle.dumps(parcel)}
        self.workers.leave_note([self.job[1]], notes)
        loads = {} if cluster.is_local else cluster.workers.ask_each("loaded the simulator", load_simulator, self.job)
        for address, reply in loads.items():
            if isinstance(reply, SimulatorError):
                raise SimulatorError(f"{reply} (on the worker {address})")

    def _in_order(self, point: Ints) -> Ints:
        order = _varied_first(point, self.experiment.on_grid) if len(point) else np.empty(0, int)
        return order[np.argsort(self.experiment.is_pending(point[order]), kind="stable")]

    def _voters(self, queued: Ints) -> Ints:
        """The study's first runs, which settle the outputs' form (see `recording`). Empty where other runs do."""
        experiment, runs = self.experiment, self.experiment.runs
        is_given = (runs["source"] > 0) | (runs["replication"] < 0)
        if is_given.any() or not experiment.rounds or (experiment.rounds > 1 and runs.has_results):
            return queued[:0]
        point, replication = replace(experiment, runs=Runs()).unmade()
        first = self._in_order(point)[:FIRST_RUNS]
        first = first[~experiment.is_pending(point[first])]  # the next round is planned without those
        voters = run_identity(point[first], replication[first])
        return voters[np.isin(voters, np.r_[queued, runs.identities()])]

    def _stop_if_hopeless(self) -> None:
        while (count := self._early_stop.due) <= len(self._done) and self._done[:count].all():
            self.save()  # which marks the failed values
            self._early_stop.judge(run_identity(self._point[:count], self._replication[:count]))

    def _left(self, held: Sequence[Order]) -> int:
        return sum(len(rows) - int(np.count_nonzero(self._done[rows])) for rows, _ in held)

    def _count_idle(self) -> None:
        now, slots = time.monotonic(), self.workers.roster.slots
        self.idle_seconds += max(now - self._ticked, 0.0) * max(1 - self.unfinished / max(slots, 1), 0.0)
        self._ticked = now

    def _next_rows(self, most: int) -> Ints:
        rows = self._waiting.popleft()
        point = self._point[rows[:most]]
        dense = (point < 0) | ~self.experiment.on_grid[np.maximum(point, 0)]
        dense[1:] &= point[1:] != point[:-1]
        fits = max(self.pace.per_call, BATCH_COORDINATES // len(self.centre))
        count = int(np.searchsorted(np.cumsum(dense), fits, side="right"))
        if count < len(rows):
            self._waiting.appendleft(rows[count:])
        return rows[:count]

    @uninterrupted()
    def _record(self, reply: Reply) -> None:
        done = self._done[reply.rows].tolist()
        if results := [result for result in reply.results if not done[result[0]]]:
            rows = reply.rows[[result[0] for result in results]]
            self._done[rows] = True
            self.unfinished, self._awaited = self.unfinished - len(rows), self._awaited - self._is_awaited[rows].sum()
            self.step.advance(len(rows))
            self._recorder.record(self._point[rows], self._replication[rows], results)


def _varied_first(point: Ints, on_grid: Any) -> Ints:
    """An order that starts with one run each at points of both kinds, so that early failures mean something."""
    first = np.flatnonzero(np.r_[True, point[1:] != point[:-1]])
    is_grid = (point[first] >= 0) & on_grid[np.maximum(point[first], 0)]
    grid, others = first[is_grid], first[~is_grid][:FIRST_SCATTERED]
    spread = grid[np.unique(np.linspace(0, len(grid) - 1, FIRST_RUNS).astype(int))] if len(grid) else grid
    lead = np.r_[spread[:1], others, spread[1:], first[~is_grid][len(others) : FIRST_RUNS]]
    return np.r_[lead, np.delete(np.arange(len(point)), lead)]
