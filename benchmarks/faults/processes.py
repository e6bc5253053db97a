"""A Dask cluster on loopback, and the drivers that use it. Only processes that descend from here are signalled."""

import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil

CHECKOUT = Path(__file__).resolve().parents[2]
LOOPBACK = ("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard")


class Started(psutil.Popen):
    """A Python module in a session of its own, with its output in a file."""

    def __init__(self, folder: Path, name: str, *arguments: object) -> None:
        self.log = folder / f"{name}.log"
        environment = {key: value for key, value in os.environ.items() if not key.startswith(("TMSK_", "DASK_"))}
        with self.log.open("w") as log:
            super().__init__(
                [sys.executable, "-m", *map(str, arguments)],
                cwd=folder,
                env=environment | {"PYTHONPATH": str(CHECKOUT), "TMPDIR": str(folder), "OPENBLAS_NUM_THREADS": "1"},
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    def output(self) -> str:
        return self.log.read_text(errors="replace")

    def family(self) -> list[psutil.Process]:
        with suppress(psutil.Error):
            return [child for child in self.children(recursive=True) if is_alive(child)]
        return []

    def end(self) -> None:
        send(self, signal.SIGKILL)
        self.wait()


class Cluster:
    """Workers have no nanny, so a lost one comes back at another address, as a batch job does."""

    def __init__(self, folder: Path, workers: int, threads: int) -> None:
        self.folder, self.size, self.threads, self.file = folder, workers, threads, folder / "scheduler.json"
        self.started: list[Started] = []
        self.workers: list[Started] = []  # those that are meant to stay

    def __enter__(self) -> "Cluster":
        self._start("scheduler", "--port", 0)
        for _ in range(self.size):
            self._add_worker()
        return self

    def __exit__(self, *_: object) -> None:
        for process in self.started:
            for member in process.family():
                send(member, signal.SIGKILL)
            process.end()

    def replace(self, worker: Started) -> None:
        self.workers.remove(worker)
        self._add_worker()

    def joined(self) -> list[Started]:
        return [worker for worker in self.workers if "Registered to" in worker.output()]

    def _add_worker(self) -> None:
        self.workers.append(self._start("worker", "--no-nanny", "--nthreads", self.threads, "--memory-limit", 0))

    def _start(self, role: str, *options: object) -> Started:
        name, module = f"{role}-{len(self.started)}", f"distributed.cli.dask_{role}"
        self.started.append(Started(self.folder, name, module, *LOOPBACK, "--scheduler-file", self.file, *options))
        return self.started[-1]


def send(process: psutil.Process, number: int) -> bool:
    """Whether it was there to be signalled. psutil refuses an id that has passed to another process."""
    with suppress(psutil.NoSuchProcess):
        if is_alive(process):
            process.send_signal(number)
            return True
    return False


def is_alive(process: psutil.Process) -> bool:
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def is_frozen(process: psutil.Process) -> bool:
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_STOPPED
    return False
