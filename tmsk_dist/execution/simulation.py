"""Hands runs to the cluster in batches that follow the simulator's cost, and saves results as they come.

Only a few batches exist at a time, so the graph stays small at any budget. Only the driver writes runs.
"""

import pickle
import time
import uuid
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from tmsk_dist.checks import Ints, require_memory
from tmsk_dist.cluster.work import Work
from tmsk_dist.errors import SimulatorError
from tmsk_dist.execution.shipping import pack
from tmsk_dist.execution.study_cluster import Cluster
from tmsk_dist.execution.tasks import Reply, end_job, load_simulator, run_batch
from tmsk_dist.execution.worker_checks import own_versions
from tmsk_dist.experiment.experiment import Experiment
from tmsk_dist.interrupts import uninterrupted
from tmsk_dist.simulators.returned import Axis, Curve
from tmsk_dist.simulators.spec import Batch, Outcome, Result, SimulatorSpec

BATCH_SECONDS = 1.0
BATCH_COORDINATES, BATCH_RESULTS = 200_000, 2_000_000  # values in one message, each way
GROWTH = 8  # the most by which a batch exceeds the one that it was sized by
FIRST_POINTS = 10  # if the runs at this many points all fail, the study stops
SAVE_SHARE = 0.02  # of the time may go to saving runs, within the two limits below
SAVE_SECONDS = (0.2, 1.5)


class Simulation(Work):
    """One study's use of a cluster. Simulators stay loaded from round to round."""

    what = "batches of runs"
    advice = " If a run may hang, set simulator.timeout."
    last_call_seconds = 2.0

    def __init__(
        self,
        cluster: Cluster,
        spec: SimulatorSpec,
        experiment: Experiment,
        save: Callable[[], None],
        check_outputs: Callable[[], None] = lambda: None,
    ) -> None:
        """Runs are added to the `experiment`. `check_outputs` is called once their names are known."""
        self.workers, self.settings, self._are_twins = cluster.workers, cluster.settings, cluster.is_local
        self.spec, self.experiment, self._save, self._check_outputs = spec, experiment, save, check_outputs
        self.job = self.workers.job, uuid.uuid4().hex
        self.centre = experiment.space.from_unit(np.full(len(experiment.space), 0.5))
        self.batch_size = 1.0
        self._call_seconds: float | None = None
        self._first_sent, self._is_stopped = np.inf, False

    def __enter__(self) -> "Simulation":
        """Describe the simulator to the workers. Unless they are this process's twins, each must first load it."""
        notes: dict[str, Any] = {"simulator": pickle.dumps(self.spec)}
        if not self._are_twins:
            parcel = pack(self.settings)
            notes |= {"versions": own_versions(), "digests": parcel.digests, "parcel": pickle.dumps(parcel)}
        self.workers.leave_note([self.job[1]], notes)
        try:
            loads = {} if self._are_twins else self.workers.ask_each("loaded the simulator", load_simulator, self.job)
            for address, reply in loads.items():
                if isinstance(reply, SimulatorError):
                    raise SimulatorError(f"{reply} (on the worker {address})")
        except BaseException:
            self.stop()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def run(self, point: Ints, replication: Ints, advance: Callable[[int], None]) -> None:
        order = _varied_first(point, self.experiment.on_grid)
        self._point, self._replication, self._advance = point[order], replication[order], advance
        self._done = np.zeros(len(point), bool)
        self._waiting: deque[Ints] = deque([np.arange(len(point))])
        runs = self.experiment.runs
        self._has_success = bool((runs["outcome"] == 0).any())
        self._first_row = self._saved = len(runs)
        self._next_save = time.monotonic()
        try:
            self.workers.carry_out(self)
            self._stop_if_hopeless(1)
        finally:
            if len(runs) > self._saved:
                self._save()

    def draw(self, slots: int) -> Ints | None:
        if not self._waiting:
            return None
        self._first_sent, per_call = min(self._first_sent, time.monotonic()), self.spec.points_per_call or 1
        share = -(-sum(map(len, self._waiting)) // slots)
        calls = min(int(self.batch_size), max(1, share // (2 * per_call), int(self.batch_size / 16)))
        return self._next_rows(min(calls * per_call, share))

    def task(self, item: Ints) -> tuple[Any, ...]:
        rows, experiment = item[~self._done[item]], self.experiment
        points, local = np.unique(self._point[rows], return_inverse=True)
        batch = Batch(
            self.centre, *experiment.coordinates(points), experiment.keys(points), local, self._replication[rows]
        )
        return run_batch, self.job, rows, batch

    def take(self, item: Ints, value: Reply, is_final: bool) -> None:
        self._record(value.rows, value.results)
        if value.fatal is not None:
            raise SimulatorError(value.fatal)
        if value.calls:
            self._call_seconds = value.seconds / value.calls
            affordable = BATCH_SECONDS * value.calls / max(value.seconds, 1e-6)
            affordable = min(affordable, BATCH_RESULTS / self._width() / (self.spec.points_per_call or 1))
            self.batch_size = max(1.0, min(affordable, max(GROWTH * value.calls, self.batch_size)))
        if is_final and len(left := item[~self._done[item]]):
            self._waiting.appendleft(left)

    def tick(self) -> None:
        runs, began = self.experiment.runs, time.monotonic()
        # Until a call has ended, the time that the first has taken so far stands in for its cost.
        seconds = self._call_seconds or max(began - self._first_sent, 0.0)
        left = len(self._done) - (len(runs) - self._first_row)
        self.workers.want_for(-(-left // (self.spec.points_per_call or 1)), seconds)
        if len(runs) > self._saved and began >= self._next_save:
            self._save()
            self._saved, now = len(runs), time.monotonic()
            self._next_save = now + float(np.clip((now - began) / SAVE_SHARE, *SAVE_SECONDS))
        self._stop_if_hopeless(FIRST_POINTS)

    def stop(self) -> None:
        if not self._is_stopped and self.workers.client.status == "running":
            self._is_stopped = True
            self.workers.tell_each(end_job, self.job)

    def _next_rows(self, most: int) -> Ints:
        rows = self._waiting.popleft()
        point = self._point[rows[:most]]
        dense = (point < 0) | ~self.experiment.on_grid[np.maximum(point, 0)]
        dense[1:] &= point[1:] != point[:-1]
        fits = max(self.spec.points_per_call or 1, BATCH_COORDINATES // len(self.centre))
        count = int(np.searchsorted(np.cumsum(dense), fits, side="right"))
        if count < len(rows):
            self._waiting.appendleft(rows[count:])
        return rows[:count]

    @uninterrupted()
    def _record(self, rows: Ints, results: list[Result]) -> None:
        runs = self.experiment.runs
        done = self._done[rows].tolist()
        results = [result for result in results if not done[result[0]]]
        if not results:
            return
        places, outcomes, seconds, outputs = (list(column) for column in zip(*results, strict=True))
        if not self._has_success and not all(outcomes):
            self._name_outputs(outputs[outcomes.index(0)])
        values, messages = np.full((len(results), len(runs.outputs)), np.nan), [""] * len(results)
        curves = {name: np.full((len(results), len(axis.coordinates)), np.nan) for name, axis in runs.axes.items()}
        if runs.outputs == ("y",) and not curves and set(map(type, outputs)) == {float}:
            values[:, 0] = outputs
        else:
            for k, output in enumerate(outputs):
                messages[k] = output if outcomes[k] else self._misfit(named := self._named(output))
                if outcomes[k] or messages[k]:
                    outcomes[k] = outcomes[k] or Outcome.WRONG_TYPE
                    continue
                for name, rows_of_curve in curves.items():
                    rows_of_curve[k] = named[name].values
                values[k] = [curves[name][k].mean() if name in curves else named[name] for name in runs.outputs]
        own = rows[places]
        runs.add(
            self._point[own],
            curves,
            value=values,
            replication=self._replication[own],
            outcome=outcomes,
            seconds=seconds,
            message=messages,
        )
        self._done[own] = True
        self._advance(len(own))
        if not self._has_success and not all(outcomes):
            self._has_success = True
            self._check_outputs()

    def _named(self, output: Any) -> dict[str, Any]:
        """A lone result goes under the one name that the study gives, if it does."""
        named, chosen = {"y": output} if isinstance(output, float) else output, self.spec.outputs
        is_lone = isinstance(output, float) or (list(named) == ["y"] and isinstance(named["y"], Curve))
        return {chosen[0]: named["y"]} if is_lone and len(chosen) == 1 else named

    def _name_outputs(self, first: Any) -> None:
        runs, named, budget = self.experiment.runs, self._named(first), self.settings.file.budget.runs
        if not (runs.has_results or runs.axes):
            runs.name_outputs(runs.outputs or list(named), _axes(named))
        # The runs' columns grow by doubling.
        require_memory(24.0 * budget * self._width(), f"{budget:,} runs of {self._width():,} values", "thin the curves")

    def _width(self) -> int:
        return 1 + sum(len(axis.coordinates) for axis in self.experiment.runs.axes.values())

    def _misfit(self, named: dict[str, Any]) -> str:
        problem = self.experiment.runs.misfit(list(named), _axes(named))
        return problem and f"every run {problem}"

    def _stop_if_hopeless(self, points: int) -> None:
        runs = self.experiment.runs
        if not self._has_success and len(np.unique(runs["point"][self._first_row :])) >= points:
            raise SimulatorError(
                f"The first {len(runs) - self._first_row:,} runs all failed: {runs['message'][self._first_row]}. "
                "Mend the simulator or its settings, and run again."
            )


def _axes(named: dict[str, Any]) -> dict[str, Axis]:
    return {name: own.axis for name, own in named.items() if isinstance(own, Curve)}


def _varied_first(point: Ints, on_grid: Any) -> Ints:
    """An order that starts with one run each at points of both kinds, so that early failures mean something."""
    first = np.flatnonzero(np.r_[True, point[1:] != point[:-1]])
    is_grid = (point[first] >= 0) & on_grid[np.maximum(point[first], 0)]
    grid, others = first[is_grid], first[~is_grid][: FIRST_POINTS // 3]
    spread = grid[np.unique(np.linspace(0, len(grid) - 1, 2 * FIRST_POINTS).astype(int))] if len(grid) else grid
    lead = np.r_[spread[:1], others, spread[1:], first[~is_grid][len(others) : 2 * FIRST_POINTS]]
    return np.r_[lead, np.delete(np.arange(len(point)), lead)]
