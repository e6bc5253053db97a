"""Hands runs to the cluster in batches that follow the simulator's cost, and saves results as they come.

Only a few batches exist at a time, so the graph stays small at any budget. Only the driver writes runs.
"""

import pickle
import queue
import time
import uuid
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from tmsk_dist.checks import Ints
from tmsk_dist.errors import SimulatorError
from tmsk_dist.execution.shipping import pack
from tmsk_dist.execution.study_cluster import Cluster
from tmsk_dist.execution.tasks import end_job, load_simulator, run_batch
from tmsk_dist.execution.worker_checks import own_versions
from tmsk_dist.experiment.experiment import Experiment
from tmsk_dist.interrupts import uninterrupted
from tmsk_dist.simulators.spec import Batch, Outcome, Result, SimulatorSpec

BATCH_SECONDS = 1.0
BATCH_COORDINATES = 200_000
GROWTH = 8  # the most by which a batch exceeds the one that it was sized by
FIRST_POINTS = 10  # if the runs at this many points all fail, the study stops
SAVE_SHARE = 0.02  # of the time may go to saving runs, within the two limits below
SAVE_SECONDS = (0.2, 1.5)
LAST_CALL_SECONDS = 3.0  # on a stop, for the workers to hand in what they have finished


class Simulation:
    """One study's use of a cluster. Simulators stay loaded from round to round."""

    def __init__(
        self,
        cluster: Cluster,
        spec: SimulatorSpec,
        experiment: Experiment,
        save: Callable[[], None],
        check_outputs: Callable[[], None] = lambda: None,
    ) -> None:
        """Runs are added to the `experiment`. `check_outputs` is called once their names are known."""
        self.workers, self.client, self.spec = cluster.workers, cluster.workers.client, spec
        self.settings, self.experiment, self._save = cluster.settings, experiment, save
        self._check_outputs = check_outputs
        self._are_twins = cluster.is_local
        self.job = f"tmsk-{uuid.uuid4().hex}"
        self.centre = experiment.space.from_unit(np.full(len(experiment.space), 0.5))
        self.batch_size = 1.0
        self._news: queue.SimpleQueue[tuple[int, bytes | None]] = queue.SimpleQueue()
        self._out: dict[int, tuple[Any, Ints]] = {}
        self._numbered = 0
        self._call_seconds: float | None = None
        self._first_sent = np.inf
        self.client.subscribe_topic(self.job, lambda event: self._news.put((event[1]["number"], event[1]["results"])))

    def __enter__(self) -> "Simulation":
        try:
            self._start(self._are_twins)
        except BaseException:
            self.__exit__()
            raise
        return self

    def _start(self, are_twins: bool) -> None:
        """Describe the simulator to the workers. Unless they are this process's twins, each must first load it."""
        notes: dict[str, Any] = {"simulator": pickle.dumps(self.spec)}
        if not are_twins:
            parcel = pack(self.settings)
            notes |= {"versions": own_versions(), "digests": parcel.digests, "parcel": pickle.dumps(parcel)}
        self.client.set_metadata([self.job], notes)
        for address, reply in {} if are_twins else self.client.run(load_simulator, self.job, on_error="return").items():
            if isinstance(reply, SimulatorError):
                raise SimulatorError(f"{reply} (on the worker {address})")

    def __exit__(self, *_: object) -> None:
        if self.client.status != "running":
            return
        with suppress(Exception):  # the cluster may be gone, and its simulators with it
            self.client.cancel([future for future, _ in self._out.values()])
            self.client.unsubscribe_topic(self.job)
            self._end_job()
            self.client.sync(self.client.scheduler.set_metadata, keys=[self.job], value={}, callback_timeout=5.0)

    def run(self, point: Ints, replication: Ints, advance: Callable[[int], None]) -> None:
        order = _varied_first(point, self.experiment.on_grid)
        self._point, self._replication, self._advance = point[order], replication[order], advance
        self._done = np.zeros(len(point), bool)
        self._waiting: deque[Ints] = deque([np.arange(len(point))])
        runs = self.experiment.runs
        self._has_success = bool((runs["outcome"] == 0).any())
        self._first_row = saved = len(runs)
        next_save = time.monotonic()
        try:
            while self._waiting or self._out:
                self._submit()
                with suppress(queue.Empty):
                    self._receive(*self._news.get(timeout=0.1))
                if len(runs) > saved and (began := time.monotonic()) >= next_save:
                    self._submit()
                    self._save()
                    saved, now = len(runs), time.monotonic()
                    next_save = now + float(np.clip((now - began) / SAVE_SHARE, *SAVE_SECONDS))
                self._stop_if_hopeless(FIRST_POINTS)
            self._stop_if_hopeless(1)
        finally:
            try:
                self._collect()
            finally:
                if len(runs) > saved:
                    self._save()

    def _collect(self) -> None:
        """Stop the batches that are out, and keep the runs that they have finished."""
        with suppress(Exception):
            while not self._news.empty():
                self._receive(*self._news.get())
        with suppress(Exception):
            if self._out and self.client.status == "running":
                deadline = time.monotonic() + LAST_CALL_SECONDS
                self._end_job()
                while self._out:
                    self._receive(*self._news.get(timeout=max(deadline - time.monotonic(), 0.0)))

    def _end_job(self) -> None:
        self.client.run(end_job, self.job, on_error="ignore", callback_timeout=LAST_CALL_SECONDS)

    def _submit(self) -> None:
        slots, per_call = self.workers.slots(), self.spec.points_per_call or 1
        # Until a call has ended, the time that the first has taken so far stands in for its cost.
        seconds = self._call_seconds or max(time.monotonic() - self._first_sent, 0.0)
        self.workers.want_for(sum(map(len, self._waiting)) // per_call + len(self._out), seconds)
        # One batch waits behind each running one, so that no worker waits for the driver.
        while self._waiting and len(self._out) < 2 * slots:
            self._first_sent = min(self._first_sent, time.monotonic())
            share = -(-sum(map(len, self._waiting)) // slots)
            calls = min(int(self.batch_size), max(1, share // (2 * per_call), int(self.batch_size / 16)))
            rows = self._take(min(calls * per_call, share))
            points, local = np.unique(self._point[rows], return_inverse=True)
            experiment = self.experiment
            batch = Batch(
                self.centre,
                *experiment.coordinates(points),
                experiment.keys(points),
                local,
                self._replication[rows],
            )
            self._numbered += 1
            order = pickle.dumps(batch)  # Dask would search through a tuple for tasks
            future = self.client.submit(run_batch, self.job, self._numbered, order, key=f"simulate-{uuid.uuid4().hex}")
            self._out[self._numbered] = future, rows
            future.add_done_callback(lambda _, number=self._numbered: self._news.put((number, None)))

    def _take(self, most: int) -> Ints:
        rows = self._waiting.popleft()
        point = self._point[rows[:most]]
        dense = (point < 0) | ~self.experiment.on_grid[np.maximum(point, 0)]
        dense[1:] &= point[1:] != point[:-1]
        fits = max(self.spec.points_per_call or 1, BATCH_COORDINATES // len(self.centre))
        count = int(np.searchsorted(np.cumsum(dense), fits, side="right"))
        if count < len(rows):
            self._waiting.appendleft(rows[count:])
        return rows[:count]

    def _receive(self, number: int, early_results: bytes | None) -> None:
        if number not in self._out:
            return
        future, rows = self._out[number]
        if early_results is not None:
            self._record(rows, pickle.loads(early_results))
            self.client.set_metadata([self.job, str(number)], True)
            return
        has_ended, reply = self.workers.result(future)
        if has_ended:
            results = pickle.loads(reply.results)
            self._record(rows, results)
            if reply.fatal is not None:
                raise SimulatorError(reply.fatal)
            calls = len(results) / (self.spec.points_per_call or 1)
            self._call_seconds = reply.seconds / calls if calls else self._call_seconds
            affordable = BATCH_SECONDS * calls / max(reply.seconds, 1e-6)
            self.batch_size = max(1.0, min(affordable, max(GROWTH * calls, self.batch_size)))
        del self._out[number]
        if len(left := rows[~self._done[rows]]):
            self._waiting.appendleft(left)

    @uninterrupted()
    def _record(self, rows: Ints, results: list[Result]) -> None:
        runs = self.experiment.runs
        done = self._done[rows].tolist()
        results = [result for result in results if not done[result[0]]]
        if not results:
            return
        if not runs.outputs:
            first = next((output for _, outcome, _, output in results if not outcome), None)
            if first is not None:
                runs.name_outputs(list(first) if isinstance(first, dict) else ["y"])
        places, outcomes, seconds, outputs = (list(column) for column in zip(*results, strict=True))
        values, messages = np.full((len(results), len(runs.outputs)), np.nan), [""] * len(results)
        if runs.outputs == ("y",) and set(map(type, outputs)) == {float}:
            values[:, 0] = outputs
        else:
            chosen = self.settings.file.simulator.outputs is not None
            for k, output in enumerate(outputs):
                named = (
                    {runs.outputs[0] if chosen and len(runs.outputs) == 1 else "y": output}
                    if isinstance(output, float)
                    else output
                )
                if outcomes[k]:
                    messages[k] = output
                elif named.keys() == set(runs.outputs):
                    values[k] = [named[name] for name in runs.outputs]
                else:
                    outcomes[k] = Outcome.WRONG_TYPE
                    messages[k] = f"every run must give the outputs {list(runs.outputs)}; got {list(named)}"
        own = rows[places]
        runs.add(
            self._point[own],
            replication=self._replication[own],
            outcome=outcomes,
            seconds=seconds,
            message=messages,
            value=values,
        )
        self._done[own] = True
        self._advance(len(own))
        if not self._has_success and not all(outcomes):
            self._has_success = True
            self._check_outputs()

    def _stop_if_hopeless(self, points: int) -> None:
        runs = self.experiment.runs
        if not self._has_success and len(np.unique(runs["point"][self._first_row :])) >= points:
            raise SimulatorError(
                f"The first {len(runs) - self._first_row:,} runs all failed: {runs['message'][self._first_row]}. "
                "Mend the simulator or its settings, and run again."
            )


def _varied_first(point: Ints, on_grid: Any) -> Ints:
    """An order that starts with one run each at points of both kinds, so that early failures mean something."""
    first = np.flatnonzero(np.r_[True, point[1:] != point[:-1]])
    is_grid = (point[first] >= 0) & on_grid[np.maximum(point[first], 0)]
    grid, others = first[is_grid], first[~is_grid][: FIRST_POINTS // 3]
    spread = grid[np.unique(np.linspace(0, len(grid) - 1, 2 * FIRST_POINTS).astype(int))] if len(grid) else grid
    lead = np.r_[spread[:1], others, spread[1:], first[~is_grid][len(others) : 2 * FIRST_POINTS]]
    return np.r_[lead, np.delete(np.arange(len(point)), lead)]
