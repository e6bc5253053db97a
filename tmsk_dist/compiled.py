"""The one way in which this package compiles a loop."""

import errno
import fcntl
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import is_jitted

Function = TypeVar("Function", bound=Callable[..., Any])
# A damaged entry fails to load; a full disk then fails to save; and by then the code is in memory.
CACHE_TRIES = 3
LOCK_SECONDS = 20.0  # for another process to compile a loop; it may be frozen


def compiled(function: Function, **options: Any) -> Function:
    """Compile on first call, release the GIL, and cache the code where some folder is writable.

    A new user waits for this. Each NumPy function, whole-array expression or assignment to a slice adds tenths of a
    second, as does each further set of argument types, so loops leave those to their callers.
    """
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        cached = numba.njit(function, cache=True, **options)
    except (RuntimeError, OSError):  # numba refuses cache=True when it has nowhere to write
        return cast(Function, numba.njit(function, **options))
    if is_jitted(cached):  # unless NUMBA_DISABLE_JIT is set
        _outlast_cache_faults(cached, options)
    return cast(Function, cached)


def compiled_in_any_order(function: Function) -> Function:
    """For plain sums: the compiler may reorder their terms, and so use vector instructions."""
    return compiled(function, fastmath={"reassoc", "contract"})


def compiled_with_fused_products(function: Function) -> Function:
    """For polynomials: a product and a sum may be one instruction, with one rounding."""
    return compiled(function, fastmath={"contract"})


def _outlast_cache_faults(dispatcher: Any, options: dict[str, Any]) -> None:
    """numba passes on whatever goes wrong with its cache, from `compile`, which calls from other loops use too."""
    compile_with_cache = dispatcher.compile
    uncached = []  # their code lasts only as long as they do

    def compile_anyhow(signature: Any) -> Any:
        with _turn_at_cache(dispatcher) as has_turn:
            for _ in range(CACHE_TRIES * has_turn):
                try:
                    return compile_with_cache(signature)
                except numba.NumbaError:
                    raise
                except Exception:  # a damaged pickle can raise anything
                    _clear_cache(dispatcher)
        uncached.append(plain := numba.njit(dispatcher.py_func, **options))
        entry_point = plain.compile(signature)
        dispatcher.add_overload(*plain.overloads.values())
        return entry_point

    dispatcher.compile = compile_anyhow


@contextmanager
def _turn_at_cache(dispatcher: Any) -> Iterator[bool]:
    """Yields False if another process keeps this loop's cache for too long.

    numba numbers a loop's files without a lock. Two kinds of processor that save at once can take the same number,
    and one then loads the other's instructions.
    """
    function, deadline = dispatcher.py_func, time.monotonic() + LOCK_SECONDS
    with ExitStack() as opened:
        is_taken = False
        with suppress(OSError):  # a folder that cannot be written or locked
            path = Path(dispatcher.stats.cache_path, f"{function.__module__}.{function.__name__}.lock")
            lock = opened.enter_context(path.open("ab"))
            while (is_taken := not _try_to_lock(lock.fileno())) and time.monotonic() < deadline:
                time.sleep(0.02)
        yield not is_taken


def _try_to_lock(descriptor: int) -> bool:
    try:
        fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EACCES, errno.EAGAIN):
            return False
        raise
    return True


def _clear_cache(dispatcher: Any) -> None:
    """Also after a save that failed halfway, whose index may name the code of an older source."""
    function = dispatcher.py_func
    with suppress(OSError):
        for path in Path(dispatcher.stats.cache_path).glob(f"*.{function.__name__}-*.nb[ic]"):
            path.unlink(missing_ok=True)
