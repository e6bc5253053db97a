"""The process that simulators' processes are forked from, so that Python and NumPy load once for all of them.

It never loads a simulator, whose threads, files and devices might not survive a fork. For each request it forks a
keeper, and that forks the simulator's process. The keeper reports the process's id and later its exit code, and ends
its whole group when the lifeline closes. A thread would not do for that: a simulator may hold the GIL for ever.
"""

import gc
import importlib
import os
import shutil
import signal
import socket
import struct
import sys
import tempfile
from contextlib import suppress

REPORT = struct.Struct("<i")
USERS_PATH = "TMSK_USERS_PYTHONPATH"
LONGEST_PATH = 4096
PIPES = 5  # the keeper's lifeline and its reports, and then those of `child`
# Apple's numerical libraries do not survive a fork, so there each process loads its own.
PRELOADED = ("tmsk_dist.simulators.child", "numpy.random", "cloudpickle") if sys.platform == "linux" else ()


def serve(requests: socket.socket) -> None:
    # The host's import path was for this process alone. It would break another Python that the simulator starts.
    del os.environ["PYTHONPATH"]
    if users_path := os.environ.pop(USERS_PATH):
        os.environ["PYTHONPATH"] = users_path
    for name in PRELOADED:
        importlib.import_module(name)
    gc.collect()  # or each fork's first collection would copy every page
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    while True:
        scratch, pipes, *_ = socket.recv_fds(requests, LONGEST_PATH, PIPES)
        if not scratch:
            os._exit(0)
        with suppress(OSError):  # the host then finds its pipes closed
            if not os.fork():
                break
        for pipe in pipes:
            os.close(pipe)
    requests.close()
    _keep(os.fsdecode(scratch), *pipes)


def _keep(scratch: str, lifeline: int, reports: int, *pipes: int) -> None:
    """Returns only in the simulator's process."""
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    if not (pid := os.fork()):
        os.setsid()
        os.close(lifeline)
        os.close(reports)
        os.environ["TMPDIR"], tempfile.tempdir = scratch, None
        return importlib.import_module("tmsk_dist.simulators.child").main(*pipes, scratch)
    has_ended = False

    def report(number: int) -> None:
        with suppress(OSError):
            os.write(reports, REPORT.pack(number))

    def look(*_: object) -> None:
        nonlocal has_ended
        with suppress(ChildProcessError):
            if (found := os.waitpid(pid, os.WNOHANG))[0]:
                has_ended = True
                report(os.waitstatus_to_exitcode(found[1]))

    for pipe in pipes:
        os.close(pipe)
    report(pid)
    signal.signal(signal.SIGCHLD, look)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGCHLD])
    look()
    os.read(lifeline, 1)
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    with suppress(OSError):
        os.killpg(pid, signal.SIGKILL)
    if not has_ended:  # it may not have made its group yet
        with suppress(OSError):
            os.kill(pid, signal.SIGKILL)
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(0)


if __name__ == "__main__":
    serve(socket.socket(fileno=int(sys.argv.pop())))
