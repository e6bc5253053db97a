"""Work of the driver's own that goes on while the driver keeps the workers busy."""

import ctypes
import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

from tmsk_dist.cluster.dispatcher import Dispatcher
from tmsk_dist.emulators.fitting.runner import Runner, in_turn

Result = TypeVar("Result")


def beside(workers: Dispatcher, function: Callable[[Runner], Result], run: Runner) -> Result:
    """`function(run)` in a thread of its own. Only this one speaks to the cluster, so it makes the calls of `run`."""
    calls: queue.SimpleQueue[tuple[Any, ...]] = queue.SimpleQueue()
    replies: queue.SimpleQueue[list[Any]] = queue.SimpleQueue()
    outcome: Future[Result] = Future()

    def relayed(*arguments: Any) -> list[Any]:
        calls.put(arguments)
        workers.wake()
        return replies.get()

    def work() -> None:
        if not outcome.set_running_or_notify_cancel():
            return
        try:
            outcome.set_result(function(in_turn if run is in_turn else relayed))
        except BaseException as error:
            outcome.set_exception(error)
        workers.wake()

    thread = threading.Thread(target=work, name="tmsk-beside")
    try:
        thread.start()
        while not outcome.done():
            workers.serve(lambda: outcome.done() or not calls.empty())
            if not calls.empty():
                replies.put(run(*calls.get()))
    finally:
        if not outcome.cancel() and not outcome.done():  # a signal reaches only the main thread
            ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread.ident or 0), ctypes.py_object(SystemExit))
            replies.put([])
    return outcome.result()
