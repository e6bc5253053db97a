"""Keeps a simulator's process alive, gives it runs, and turns its hangs, freezes and deaths into failed runs."""

import math
import os
import pickle
import select
import shutil
import signal
import tempfile
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from tmsk_dist.checks import require_descriptors
from tmsk_dist.errors import InputError, SimulatorError
from tmsk_dist.simulators.child import FAULT_FILE, LENGTH
from tmsk_dist.simulators.forking import ForkServer, fork_server
from tmsk_dist.simulators.freezes import Silence, descendants
from tmsk_dist.simulators.spec import OUTSIDE_SIGNALS, Batch, Outcome, Result, SimulatorSpec

POLL_SECONDS = 0.02
SILENT_POLL_SECONDS = 0.5  # hundreds of slots that wait for slow runs would otherwise fill a core
MOST_KILLS = 3
SUSPECT_FAILURES = 4  # exceptions in a row, after which a process that has worked is replaced; it doubles each time
DEATH_SECONDS = 2.0  # a killed process that is stuck in a device's driver is left behind after this
DESCRIPTORS = 16  # while a process is being started
FROZEN = "the simulator's process, or one that it started, was stopped by a signal and not continued"


class Process:
    """One simulator process and its pipes. No method waits for it longer than a moment."""

    def __init__(self, simulator: SimulatorSpec, server: ForkServer) -> None:
        try:
            require_descriptors(DESCRIPTORS, "One more simulator process", "give each worker fewer threads")
        except InputError as error:
            raise SimulatorError(str(error)) from None
        self._unsent, self._unread = bytearray(), bytearray()
        with ExitStack() as ours, ExitStack() as lent:
            self.scratch = tempfile.mkdtemp(prefix="tmsk-")
            ours.callback(shutil.rmtree, self.scratch, ignore_errors=True)
            (orders, self._orders), (self._results, results) = _pipe(lent, ours), _pipe(ours, lent)
            (self._bell, bell), (lifeline, _) = _pipe(ours, lent), _pipe(lent, ours)
            self._forked = server.fork(self.scratch, lifeline, (orders, results, bell))
            ours.callback(self._forked.close)
            self._held = ours.pop_all()
        for pipe in (self._orders, self._results):
            os.set_blocking(pipe, False)
        self.ready, self.silence = False, Silence(self._forked.pid)
        self.calls, self.has_worked, self.failures_in_a_row = 0, False, 0
        self._is_silent, self._patience = False, min(SILENT_POLL_SECONDS, (simulator.timeout or math.inf) / 20)
        self.send(simulator)

    def send(self, order: Any) -> None:
        """What the pipe cannot take now goes out in `messages`."""
        self._unsent += pickle.dumps(order)
        self.silence.end()
        self._write()

    def messages(self) -> Iterator[tuple[Any, ...]]:
        """What has arrived. Waiting on the bell, not on the results, saves a wake-up for every quick run."""
        events = select.poll()  # select() refuses a descriptor from 1,024 up
        events.register(self._bell, select.POLLIN)
        if self._unsent:
            events.register(self._orders, select.POLLOUT)
        if self._is_silent:
            events.register(self._results, select.POLLIN)
        seconds = max(POLL_SECONDS, self._patience * self._is_silent)
        if self._bell in dict(events.poll(1000 * seconds)) and not os.read(self._bell, 1024):
            time.sleep(POLL_SECONDS / 10)  # it is dying
        self.silence.tick()
        self._write()
        self._is_silent = True
        with suppress(BlockingIOError):
            while data := os.read(self._results, 1 << 20):
                self._unread += data
                self._is_silent = False
        unread, used = self._unread, 0
        try:
            while len(unread) - used >= LENGTH.size:
                end = used + LENGTH.size + LENGTH.unpack_from(unread, used)[0]
                if end > len(unread):
                    break
                message, used = pickle.loads(unread[used + LENGTH.size : end]), end
                self.silence.end()
                yield message
        finally:
            del unread[:used]

    def exit_code(self) -> int | None:
        return self._forked.exit_code()

    def cause_of_death(self) -> str:
        code = self._forked.code or 0
        cause = f"exited with code {code}" if code >= 0 else f"died of signal {-code} ({signal.strsignal(-code)})"
        with suppress(OSError, StopIteration):
            lines = Path(self.scratch, FAULT_FILE).read_text(errors="replace").splitlines()
            cause += " in " + next(line.strip().removeprefix("File ") for line in lines if line.startswith("  File"))
        return f"the simulator's process {cause}"

    def kill(self) -> None:
        """End it and everything that it started, even what has left its group."""
        started = descendants(self._forked.pid) if self.exit_code() is None else []
        with suppress(OSError):
            os.killpg(self._forked.pid, signal.SIGKILL)
        for pid in started:
            with suppress(OSError):
                os.kill(pid, signal.SIGKILL)
        self._forked.exit_code(DEATH_SECONDS)
        self._held.close()

    def _write(self) -> None:
        try:
            while self._unsent:
                del self._unsent[: os.write(self._orders, self._unsent)]
                self.silence.end()
        except BlockingIOError:
            pass
        except BrokenPipeError:  # its death shows in exit_code()
            self._unsent.clear()


def _pipe(reader: ExitStack, writer: ExitStack) -> tuple[int, int]:
    """Each end is closed with its stack."""
    ends = os.pipe()
    for stack, end in zip((reader, writer), ends, strict=True):
        stack.callback(os.close, end)
    return ends


class Host:
    """Runs batches through one process at a time, and starts another when that one is lost."""

    def __init__(self, simulator: SimulatorSpec, environment: Mapping[str, str] = {}) -> None:
        """`environment` has defaults for its processes' variables."""
        self.simulator, self._environment, self._held = simulator, environment, ExitStack()
        self._server: ForkServer | None = None
        self.stopping = False  # set from another thread, to abandon the batch in hand
        self._process: Process | None = None
        self._suspect_failures = SUSPECT_FAILURES

    def run(self, batch: Batch, seconds: float, report: Callable[[list[Result]], None]) -> float:
        """Pass results to `report` as they come, with an empty list now and then. Start no call after `seconds`.

        Returns the time taken, less that spent loading the simulator.
        """
        size, count = self.simulator.points_per_call or 1, len(batch.point)
        calls = deque(list(range(first, min(first + size, count))) for first in range(0, count, size))
        kills: Counter[int] = Counter()
        worked = 0.0
        try:
            # A call that has begun to fail is seen through, since the next batch would know nothing of it.
            while calls and not self.stopping and (worked < seconds or kills or len(calls[0]) < size):
                process = self._loaded()
                began = time.monotonic()
                process.send((batch, list(calls), max(seconds - worked, 0.0), self._suspect_failures))
                self._follow(process, calls, kills, report)
                worked += time.monotonic() - began
        except BaseException:
            self.close()
            raise
        return worked

    def load(self) -> None:
        try:
            self._loaded()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._end_process()
        self._server = None
        self._held.close()

    def _end_process(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            process.kill()

    def _loaded(self) -> Process:
        for _ in range(MOST_KILLS):
            if self._process is None or self._process.exit_code() is not None:
                self._end_process()
                self._server = self._server or self._held.enter_context(fork_server(self._environment))
                self._process = Process(self.simulator, self._server)
            process, code = self._process, None
            while code is None and not (process.ready or process.silence.is_frozen or self.stopping):
                code = process.exit_code()
                for kind, *content in process.messages():
                    if kind == "fatal":
                        raise SimulatorError(content[0])
                    process.ready = True
            if code is None and not process.silence.is_frozen:
                return process
            cause = FROZEN if code is None else process.cause_of_death()
            self._end_process()
            if code is not None and -code not in OUTSIDE_SIGNALS:
                break
        raise SimulatorError(f"Loading the simulator failed: {cause}.")

    def _follow(
        self, process: Process, calls: deque[list[int]], kills: Counter[int], report: Callable[[list[Result]], None]
    ) -> None:
        """Take calls off the queue as they end, until the process rests or is lost. Those to repeat go back on."""
        again: list[list[int]] = []
        results: list[Result] = []

        def fail(outcome: int, seconds: float, message: str, from_outside: bool = False) -> None:
            runs = calls.popleft()
            kills[runs[0]] += from_outside
            if from_outside and kills[runs[0]] < MOST_KILLS:
                again.append(runs)
            elif len(runs) > 1:  # narrow a vectorised call down to the points at fault
                again.extend([runs[: len(runs) // 2], runs[len(runs) // 2 :]])
            else:
                results.append((runs[0], int(outcome), seconds, message))

        resting, is_spent, silence, timeout = False, False, process.silence, self.simulator.timeout
        while not resting and not self.stopping:
            code = process.exit_code()
            for kind, *content in process.messages():
                process.calls += kind != "ready"
                if kind == "results":
                    calls.popleft()
                    results += content[0]
                    process.has_worked, process.failures_in_a_row = True, 0
                elif kind == "failed":
                    process.failures_in_a_row += len(calls[0]) == 1
                    fail(*content[0])
                elif kind == "exhausted":
                    is_spent = True
                    if process.calls == 1:  # otherwise earlier runs may be to blame, and a new process tries it again
                        fail(*content[0])
                elif kind == "killed":
                    fail(Outcome.CRASH, 0.0, content[0], from_outside=True)
                elif kind == "fatal":
                    report(results)
                    raise SimulatorError(content[0])
                else:
                    resting = True
            if resting and process.has_worked and process.failures_in_a_row >= self._suspect_failures:
                is_spent, self._suspect_failures = True, 2 * self._suspect_failures
            if is_spent:
                self._end_process()
                resting = True
            silent = silence.seconds
            is_late = timeout is not None and silent > timeout
            if not resting and (code is not None or is_late or silence.is_frozen):
                if calls and code is not None:
                    fail(Outcome.CRASH, silent, process.cause_of_death(), from_outside=-code in OUTSIDE_SIGNALS)
                elif calls and (silence.is_frozen or silence.look()):
                    fail(Outcome.CRASH, silent, FROZEN, from_outside=True)
                elif calls:
                    fail(Outcome.TIMEOUT, silent, f"no result within the timeout of {timeout:g} s")
                self._end_process()
                resting = True
            report(results)
            results = []
        calls.extendleft(reversed(again))
        for run in [run for run, count in kills.items() if not count or not any(run in runs for runs in again)]:
            del kills[run]
