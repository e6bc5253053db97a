"""The process in which a simulator runs, so that a crash or a hang costs one run and nothing else.

`fork_server` makes it the leader of a new process group, with three pipes: orders in, results out, and a bell that it
rings when it has finished an order.
"""

import errno
import faulthandler
import logging
import os
import pickle
import signal
import struct
import sys
import time
import traceback
from collections.abc import Callable, Mapping
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from typing import Any

import numpy as np

from tmsk_dist.errors import TmskError
from tmsk_dist.simulators.generators import Generators
from tmsk_dist.simulators.gradients import each_point, split, with_gradient
from tmsk_dist.simulators.returned import as_named, result_of
from tmsk_dist.simulators.spec import Batch, Killed, Outcome, SimulatorSpec, run_generator

LENGTH = struct.Struct("<I")
LONGEST_MESSAGE = 2000
FAULT_FILE = "fault.txt"
EXHAUSTED = (errno.ENOMEM, errno.EMFILE, errno.ENFILE, errno.EAGAIN)
EXHAUSTED_WORDS = ("out of memory", "bad_alloc", "can't start new thread")  # from libraries with no class for it


def main(orders: int, results: int, bell: int, scratch: str) -> None:
    # As a KeyboardInterrupt, it would pass for the simulator's own exception. The host has held it back until now.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
    for pipe in (orders, results, bell):
        os.set_inheritable(pipe, False)
    faulthandler.enable(os.open(os.path.join(scratch, FAULT_FILE), os.O_WRONLY | os.O_CREAT), all_threads=False)
    reader = os.fdopen(orders, "rb")

    def send(*message: Any) -> None:
        body = pickle.dumps(message)
        data = LENGTH.pack(len(body)) + body
        while data:
            data = data[os.write(results, data) :]

    simulator: SimulatorSpec = pickle.load(reader)
    try:
        os.chdir(folder := os.path.abspath(simulator.folder))
        generators = None if simulator.target.startswith("tmsk_dist.") else Generators()  # ours use only `rng`
        if generators is None:  # the driver has given their warnings, once for all workers
            logging.getLogger("tmsk_dist").setLevel(logging.ERROR)
        by_depth = simulator.load()
        if generators is not None:
            generators.adopt(by_depth[0])
        with suppress(OSError):  # a simulator may choose its own folder as it loads
            folder = os.getcwd()
    except BaseException as error:
        is_ours = isinstance(error, TmskError)
        send("fatal", str(error) if is_ours else f"Loading the simulator failed: {_describe(error)}")
        return
    send("ready")
    failures_in_a_row = 0
    with suppress(EOFError, BrokenPipeError):
        while True:
            os.write(bell, b".")
            batch, calls, seconds, suspect_failures = pickle.load(reader)
            deadline = time.monotonic() + seconds
            for runs in calls:
                if generators is not None:
                    identities = [(int(batch.keys[batch.point[run]]), int(batch.replication[run])) for run in runs]
                    generators.seed(f"{simulator.seed} {identities}")
                simulate = by_depth[0 if batch.depth is None else batch.depth[runs[0]]]
                kind, content = _call(simulate, simulator, folder, batch, runs)
                send(kind, content)
                if kind == "exhausted":
                    while True:  # until the host ends it, with all that it has started
                        signal.pause()
                failures_in_a_row = failures_in_a_row + (len(runs) == 1) if kind == "failed" else 0
                if time.monotonic() > deadline or failures_in_a_row == suspect_failures:
                    break
            for stream in (sys.stdout, sys.stderr):
                with suppress(OSError, ValueError):
                    stream.flush()
            send("ready")


def _call(
    simulate: Callable[[Any, Any], Any], simulator: SimulatorSpec, folder: str, batch: Batch, runs: list[int]
) -> tuple[str, Any]:
    try:
        os.chdir(folder)  # the run before may have left it
    except OSError as error:
        return "fatal", f"Each run starts in {folder}, but that cannot be entered ({error.strerror})."
    points, generators = [], []
    for run in runs:
        point = batch.point[run]
        entries = slice(batch.start[point], batch.start[point + 1])
        x = batch.centre.copy()
        x[batch.inputs[entries]] = batch.values[entries]
        points.append(x)
        generators.append(run_generator(simulator.seed, int(batch.keys[point]), int(batch.replication[run])))
    began = time.perf_counter()
    try:
        returned = (
            simulate(np.array(points), generators) if simulator.points_per_call else simulate(points[0], generators[0])
        )
    except Killed as error:
        return "killed", str(error)
    except BaseException as error:
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
            remedy = "free some space and run the study again"
            return "fatal", f"The simulator ran out of disk ({error}); {remedy}."
        kind = "exhausted" if _exhausts_process(error) else "failed"
        return kind, (int(Outcome.EXCEPTION), time.perf_counter() - began, _describe(error))
    seconds = time.perf_counter() - began
    try:
        returned, gradient = split(returned) if simulator.gradient else (returned, None)
    except TypeError as error:
        return "failed", (int(Outcome.WRONG_TYPE), seconds, str(error))
    returned = returned if simulator.points_per_call or isinstance(returned, float) else as_named(returned)
    if simulator.outputs and isinstance(returned, Mapping) and all(name in returned for name in simulator.outputs):
        returned = {name: returned[name] for name in simulator.outputs}  # the others need not even be numbers
    try:
        outputs = _rows(returned, len(runs)) if simulator.points_per_call else [returned]
        gradients = each_point(gradient, len(runs)) if simulator.points_per_call else [gradient]
    except (TypeError, ValueError) as error:
        return "failed", (int(Outcome.WRONG_TYPE), seconds, str(error))
    return "results", [
        with_gradient(result_of(run, seconds / len(runs), output), gradient, simulator.inputs.names, simulator.outputs)
        for run, output, gradient in zip(runs, outputs, gradients, strict=True)
    ]


def _exhausts_process(error: BaseException | None) -> bool:
    """Whether this error, or one behind it, says that later runs in this process would fail too."""
    seen = set()
    while error is not None and id(error) not in seen:
        if (
            isinstance(error, MemoryError | SystemError | BrokenExecutor)
            or (isinstance(error, OSError) and error.errno in EXHAUSTED)
            or (isinstance(error, RuntimeError) and any(words in str(error).lower() for words in EXHAUSTED_WORDS))
        ):
            return True
        seen.add(id(error))
        error = error.__cause__ or error.__context__
    return False


def _rows(returned: Any, count: int) -> list[Any]:
    """A vectorised simulator's result, one entry for each point."""
    returned = as_named(returned) if hasattr(returned, "columns") and isinstance(returned.columns[0], str) else returned
    columns = list(returned.values()) if isinstance(returned, Mapping) else [returned]
    if not columns or any(np.shape(column)[:1] != (count,) for column in columns):
        raise TypeError(
            f"a vectorised simulator must return one value for each of its {count} points; got {returned!r:.200}"
        )
    if isinstance(returned, Mapping):
        return [dict(zip(returned, row, strict=True)) for row in zip(*map(_each, columns), strict=True)]
    return _each(returned)


def _each(column: Any) -> list[Any]:
    return [column.iloc[row] for row in range(len(column))] if hasattr(column, "iloc") else list(column)


def _describe(error: BaseException) -> str:
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if not frame.filename.startswith("<")]
    theirs = [frame for frame in frames if os.path.dirname(frame.filename) != os.path.dirname(__file__)]
    place = f" (at {os.path.basename(theirs[-1].filename)}, line {theirs[-1].lineno})" if theirs else ""
    text = f"{type(error).__name__}: {error}"[:LONGEST_MESSAGE] + place
    return text.encode(errors="replace").decode()
