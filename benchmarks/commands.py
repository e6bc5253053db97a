"""Runs `tmsk run` as a user would, and watches its time and memory."""

import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil


class Usage(NamedTuple):
    seconds: float
    driver_bytes: int
    largest_bytes: int  # of any process, the driver included
    lines: list[tuple[float, str]]  # what it printed, and when

    def when(self, words: str) -> float:
        return next(at for at, line in self.lines if words in line)


def run_study(study: Path, settings: Sequence[str] = ()) -> Usage:
    command = [sys.executable, "-m", "tmsk_dist", "run", str(study), *(f"--set={one}" for one in settings)]
    start, peaks, ended = time.perf_counter(), {}, threading.Event()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:

        def watch() -> None:
            while not ended.wait(0.25):
                with suppress(psutil.Error, OSError):
                    for one in [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]:
                        peaks[one.pid] = max(peaks.get(one.pid, 0), peak_bytes(one.pid))

        threading.Thread(target=watch, daemon=True).start()
        lines = [(time.perf_counter() - start, line.rstrip()) for line in process.stdout]
    ended.set()
    if process.returncode:
        raise RuntimeError("\n".join(line for _, line in lines))
    return Usage(time.perf_counter() - start, peaks.get(process.pid, 0), max(peaks.values(), default=0), lines)


def peak_bytes(pid: int) -> int:
    """Linux keeps each process's peak; elsewhere this is only a sample."""
    status = Path(f"/proc/{pid}/status")
    for line in status.read_text().splitlines() if status.exists() else ():
        if line.startswith("VmHWM:"):
            return 1024 * int(line.split()[1])
    return psutil.Process(pid).memory_info().rss
