"""The host's side of `fork_server`."""

import os
import select
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress

import psutil

from tmsk_dist.simulators.fork_server import REPORT, USERS_PATH

LOOK_SECONDS = 1.0  # at a server that has not answered; imports from a busy network file system can take minutes
MOST_TRIES = 3  # since a server can be killed or stopped from outside, as any process can

_servers: dict[tuple[tuple[str, str], ...], "ForkServer"] = {}  # by environment
_guard = threading.Lock()


@contextmanager
def fork_server(defaults: Mapping[str, str]) -> Iterator["ForkServer"]:
    """One serves all who ask in the same environment, and ends with the last. `defaults` are for its variables."""
    paths = {USERS_PATH: os.getenv("PYTHONPATH", ""), "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    key = tuple({**defaults, **os.environ, **paths}.items())
    with _guard:
        server = _servers.setdefault(key, ForkServer(dict(key)))
        server.users += 1
    try:
        yield server
    finally:
        with _guard:
            server.users -= 1
            if not server.users:
                _servers.pop(key).close()


class Forked:
    """A simulator's process, as its keeper reports it."""

    def __init__(self, pid: int, reports: int) -> None:
        self.pid, self._reports = pid, reports
        self.code: int | None = None

    def exit_code(self, seconds: float = 0.0) -> int | None:
        """A process that has lost its keeper counts as killed."""
        if self.code is None and _is_readable(self._reports, seconds):
            code = _report(self._reports)
            self.code = -signal.SIGKILL if code is None else code
        return self.code

    def close(self) -> None:
        os.close(self._reports)


class ForkServer:
    def __init__(self, environment: dict[str, str]) -> None:
        self.users, self._environment, self._turn = 0, environment, threading.Lock()
        self._running: tuple[subprocess.Popen[bytes], socket.socket] | None = None

    def start_soon(self) -> None:
        """It loads while the caller does other work. A failure shows at the first fork."""
        with self._turn, suppress(OSError):
            self._running = self._running or self._start()

    def fork(self, scratch: str, lifeline: int, pipes: Sequence[int]) -> Forked:
        with self._turn:
            for _ in range(MOST_TRIES):
                reports, theirs = os.pipe()
                with ExitStack() as unless_forked:
                    unless_forked.callback(os.close, reports)
                    process = self._request(scratch, [lifeline, theirs, *pipes], theirs)
                    while not (is_heard := _is_readable(reports, LOOK_SECONDS)) and _is_going(process):
                        pass
                    if is_heard and (pid := _report(reports)):
                        unless_forked.pop_all()
                        return Forked(pid, reports)
                self.close()
        raise OSError("it could not be forked; look for a limit on processes or memory")

    def close(self) -> None:
        """The processes that it has forked go on."""
        running, self._running = self._running, None
        if running is not None:
            running[1].close()
            running[0].kill()
            running[0].wait()

    def _request(self, scratch: str, pipes: list[int], given_away: int) -> subprocess.Popen[bytes]:
        try:
            self._running = process, requests = self._running or self._start()
            with suppress(ConnectionError):  # its death shows as a report that never comes
                socket.send_fds(requests, [os.fsencode(scratch)], pipes)
        finally:
            os.close(given_away)
        return process

    def _start(self) -> tuple[subprocess.Popen[bytes], socket.socket]:
        ours, theirs = socket.socketpair()
        # An import that SIGINT cuts short would look like a simulator that cannot load.
        blocked = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", "tmsk_dist.simulators.fork_server", str(theirs.fileno())],
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                start_new_session=True,
                env=self._environment,
            )
        except BaseException:
            ours.close()
            raise
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, blocked)
            theirs.close()
        return process, ours


def _is_going(process: subprocess.Popen[bytes]) -> bool:
    return process.poll() is None and psutil.Process(process.pid).status() != psutil.STATUS_STOPPED


def _is_readable(descriptor: int, seconds: float) -> bool:
    events = select.poll()  # select() refuses a descriptor from 1,024 up
    events.register(descriptor, select.POLLIN)
    return bool(events.poll(1000 * seconds))


def _report(descriptor: int) -> int | None:
    data = os.read(descriptor, REPORT.size)
    return REPORT.unpack(data)[0] if data else None
