"""The one way in which this package compiles a loop."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function, **options: Any) -> Function:
    """Compile on first call, release the GIL, and cache the code where some folder is writable."""
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(function, cache=True, **options))
    except RuntimeError:  # numba refuses cache=True when it has nowhere to write
        return cast(Function, numba.njit(function, **options))


def compiled_in_any_order(function: Function) -> Function:
    """For plain sums: the compiler may reorder their terms, and so use vector instructions."""
    return compiled(function, fastmath={"reassoc", "contract"})
