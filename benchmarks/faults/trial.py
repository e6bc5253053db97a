"""Deals faults to one study after another on a cluster, and checks each."""

import random
import re
import shutil
import signal
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from threading import Event
from typing import Any

import psutil

from benchmarks.faults.disk import Disk
from benchmarks.faults.plan import FOR_GOOD, RESUMED, Fault
from benchmarks.faults.processes import Cluster, Started, is_alive, is_frozen, send
from benchmarks.faults.study import Study
from benchmarks.faults.tally import Tally

HANG_SECONDS = 120.0  # without progress: far below the five minutes after which Dask itself drops a silent worker
STOP_SECONDS = 10.0
LINGER_SECONDS = 60.0  # for a process to follow its worker or its driver; Dask gives a closing worker's tasks 30
FREEZE_SECONDS = {"simulator": 8.0, "worker": 20.0, "driver": 15.0}  # at most: beyond what the product waits out
RUN_SECONDS = 0.5
LOOK_SECONDS = 0.2
MOST_HITS = 2  # on one run, since a third makes it a crash by design
MOST_PROBLEMS = 5
EXIT_CODES = {"SIGINT": 130, "SIGTERM": 3, "SIGKILL": -signal.SIGKILL, FOR_GOOD: -signal.SIGKILL, "full": 1}
FULL = re.compile("Error: .*(No space left|File too large)")
STAGE = re.compile(r" (?:Round \d+|Fitting .* points|Predicting \w+: \S+ points)")


class GivenUpError(Exception):
    """The time is up, the user has stopped it, or too much has gone wrong."""


class Trial:
    def __init__(
        self,
        cluster: Cluster,
        disk: Disk,
        questions: Iterator[str],
        runs: int,
        rng: random.Random,
        tally: Tally,
        given_up: Event,
    ) -> None:
        self.cluster, self.disk, self.runs, self.rng, self.tally = cluster, disk, runs, rng, tally
        self.questions, self.given_up = questions, given_up
        self.results: list[tuple[str, Any]] = []  # each with its study's question
        self._study: Study | None = None
        self._driver: Started | None = None
        self._thaws: dict[psutil.Process, float] = {}
        self._doomed: dict[psutil.Process, float] = {}  # by when each must have ended
        self._abandoned: list[Started] = []  # workers that stay frozen until their study ends

    def __enter__(self) -> "Trial":
        return self

    def __exit__(self, *_: object) -> None:
        if self._driver:
            self._driver.end()
        for process in self._doomed:
            send(process, signal.SIGKILL)

    def undisturbed(self, question: str) -> Any:
        self._begin_study(f"undisturbed-{question}", question, 0.0)
        self.finish()
        return self.results.pop()[1]

    def deal(self, step: list[Fault]) -> None:
        for fault in step:
            hit = getattr(self, f"_hit_{fault.target}")
            self._carry_on()
            while not hit(fault.kind):
                self._carry_on()
            self.tally.faults.append(fault)
            self._reread()
        if self._driver:  # the round must end with no help from a later fault
            stage = self._stage()
            self._watch(lambda: self._stage() > stage)
        print(f"{time.strftime('%T')} {len(self.tally.faults)} faults", file=sys.stderr)

    def finish(self) -> None:
        while self._study:
            self._carry_on()
            self._watch(lambda: False)
        while self._doomed:
            time.sleep(LOOK_SECONDS)
            self._tend()

    def _hit_simulator(self, kind: str) -> bool:
        found: list[tuple[psutil.Process, str]] = []

        def find() -> bool:
            for worker in self._well_workers():
                for process in worker.family():
                    run = self._study.run_of(process.pid)
                    if run and self._hits[run] < MOST_HITS and self._is_current(process) and not is_frozen(process):
                        found.append((process, run))
            return bool(found)

        if not (self._pause(0.3) and self._watch(find)):
            return False
        process, run = self.rng.choice(found)
        self._hits[run] += 1
        return self._signal(process, "simulator", kind)

    def _hit_worker(self, kind: str) -> bool:
        if not (self._pause(0.3) and self._watch(lambda: self._stage() and self._well_workers())):
            return False
        worker = self.rng.choice(self._well_workers())
        if kind == FOR_GOOD:
            self._abandoned.append(worker)
        elif kind != RESUMED:
            self._doom([worker, *worker.family()])
        if kind == RESUMED:
            self._missed.add(worker)
        else:
            self.cluster.replace(worker)
        return self._signal(worker, "worker", kind)

    def _hit_driver(self, kind: str) -> bool:
        if not self._reach_a_moment():
            return False
        driver, began = self._driver, time.monotonic()
        self._signal(driver, "driver", kind)
        if kind == RESUMED:
            self._watch(lambda: driver not in self._thaws)
            return True
        if kind == FOR_GOOD:  # it holds the lock, so its user has to kill it
            self._pause(FREEZE_SECONDS["driver"] / 3)
            send(driver, signal.SIGKILL)
        with suppress(psutil.TimeoutExpired):
            driver.wait(HANG_SECONDS)
        seconds = time.monotonic() - began
        if kind == "SIGINT":
            self.tally.ctrl_c_seconds.append(seconds)
        if kind in ("SIGINT", "SIGTERM") and seconds > STOP_SECONDS:
            self.tally.blame("Wrong or late exits", f"{kind} took {seconds:.1f} s; see {driver.log}")
        self._end_driver(EXIT_CODES[kind])
        return True

    def _hit_disk(self, kind: str) -> bool:
        if not self._reach_a_moment():
            return False
        driver = self._driver
        self._watch(lambda: self.disk.fill(driver.pid), EXIT_CODES[kind])
        self.disk.free()
        if driver.returncode == EXIT_CODES[kind] and not FULL.search(driver.output()):
            self.tally.blame("Wrong or late exits", f"the full disk is not named; see {driver.log}")
        return driver.returncode != 0

    def _reach_a_moment(self) -> bool:
        """A random time after the driver has taken the lock, has stored a run, or has begun its next stage."""
        stage, stored = self._stage(), len(self._study.runs)

        def has_lock() -> bool:
            with suppress(psutil.Error):
                return any(file.path.endswith(".zarr.lock") for file in self._driver.open_files())
            return False

        sign = self.rng.choice([has_lock, lambda: len(self._study.runs) > stored, lambda: self._stage() > stage])
        if not (self._watch(sign) and self._pause(2.0)):
            return False
        self._reread()
        return not self._study.is_finished or self._watch(lambda: False)

    def _signal(self, process: psutil.Process, target: str, kind: str) -> bool:
        if kind == RESUMED:
            self._thaws[process] = time.monotonic() + self.rng.uniform(0.5, FREEZE_SECONDS[target])
        return send(process, signal.SIGSTOP if kind in (RESUMED, FOR_GOOD) else signal.Signals[kind])

    def _pause(self, most: float) -> bool:
        end = time.monotonic() + self.rng.uniform(0, most)
        return self._watch(lambda: time.monotonic() > end)

    def _watch(self, condition: Callable[[], object], code: int = 0) -> bool:
        """Until the condition holds (True), or the driver has ended or hung (False)."""
        while self._driver and self._driver.poll() is None:
            self._tend()
            if (commit := self._commit()) != self._last_commit:
                self._last_commit = commit
                self._reread()
            now, progress = time.monotonic(), (len(self._study.runs), self._stage())
            if progress != self._progress:
                self.tally.waits.append(now - self._progressed)
                self._progress, self._progressed = progress, now
            if now > self._progressed + HANG_SECONDS:
                self.tally.blame("Hangs", f"see {self._driver.log}")
                code = -signal.SIGKILL
                break
            if condition():
                return True
            time.sleep(LOOK_SECONDS)
        self._end_driver(code)
        return False

    def _tend(self) -> None:
        if self.given_up.is_set():
            raise GivenUpError
        now = time.monotonic()
        for process in [process for process, due in self._thaws.items() if now > due]:
            send(process, signal.SIGCONT)
            del self._thaws[process]
        self._doomed = {process: due for process, due in self._doomed.items() if is_alive(process)}
        for process in [process for process, due in self._doomed.items() if now > due]:
            self.tally.blame("Processes left", f"{process} in {self.cluster.folder}")
            send(process, signal.SIGKILL)
            del self._doomed[process]

    def _doom(self, processes: list[psutil.Process]) -> None:
        self._doomed |= dict.fromkeys(processes, time.monotonic() + LINGER_SECONDS)

    def _reread(self) -> None:
        if self._study and (lost := self._study.reread()):
            self.tally.blame("Stored runs lost or changed", str(self._study.folder), lost)

    def _carry_on(self) -> None:
        self._tend()
        if self._study is None:
            self._begin_study(f"study-{len(self.results)}", next(self.questions), RUN_SECONDS)
        if self._driver is None:
            self._driver, self._missed = self._study.start(), set(self._thaws)
            self._progress, self._progressed = (len(self._study.runs), 0), time.monotonic()

    def _begin_study(self, name: str, question: str, seconds: float) -> None:
        self._study = Study(self.cluster, self.disk.folder / f"{name}.zarr", question, self.runs, seconds)
        self._hits: Counter[str] = Counter()
        self._last_commit = 0

    def _end_driver(self, code: int) -> None:
        if (driver := self._driver) is None:
            return
        driver.end()
        self._reread()
        if driver.returncode not in (code, 0 if self._study.is_finished else code):
            self.tally.blame("Wrong or late exits", f"code {driver.returncode}, not {code}; see {driver.log}")
        if "Traceback" in driver.output():
            self.tally.blame("Tracebacks", f"see {driver.log}")
        # Where the news of the end cannot arrive, idle simulators stay for ten minutes by design.
        if driver.returncode >= 0:
            told = [worker for worker in self.cluster.workers if worker not in self._missed]
            self._doom([process for worker in told for process in worker.family() if self._is_current(process)])
        self._driver = None
        if self._study.is_finished:
            self._end_study()
        if len(self.tally.problems) >= MOST_PROBLEMS:
            self.given_up.set()

    def _end_study(self) -> None:
        self.results.append((self._study.question, self._study.results()))
        shutil.rmtree(self._study.store)
        for worker in self._abandoned:
            self._doom(worker.family())
            worker.end()
        self._study, self._abandoned = None, []

    def _well_workers(self) -> list[Started]:
        return [worker for worker in self.cluster.joined() if worker not in self._thaws]

    def _is_current(self, simulator: psutil.Process) -> bool:
        with suppress(psutil.Error):
            return simulator.create_time() > self._driver.create_time()
        return False

    def _stage(self) -> int:
        return len(STAGE.findall(self._driver.output()))

    def _commit(self) -> int:
        with suppress(OSError):
            return (self._study.store / "zarr.json").stat().st_mtime_ns
        return 0
