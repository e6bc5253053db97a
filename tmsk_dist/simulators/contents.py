"""What a value holds, for telling whether it has changed: what pickle would keep, less what comes and goes."""

import copyreg
import enum
import hashlib
import inspect
import os
import sys
import weakref
from collections.abc import Iterator, MappingView
from functools import cached_property, partial
from types import MappingProxyType, MethodType
from typing import Any

import numpy as np

from tmsk_dist.simulators.generators import is_seeded

# These differ from one process to the next.
FLEETING = (type(os.environ), weakref.WeakKeyDictionary, weakref.WeakValueDictionary, weakref.WeakSet)
SCIPY_CACHES = ("_cache", "_has_canonical_format", "_has_sorted_indices")  # how their attributes' names end


def contents(value: Any, is_of_library: bool) -> list[Any]:
    """Of any object but a function, a class or a module. `is_of_library` says that its class is an installed one."""
    kind = type(value)
    if kind in (list, tuple) or issubclass(kind, set | frozenset | MappingView):
        return list(value)
    if kind in (dict, MappingProxyType):
        return [part for item in value.items() for part in item]
    if is_seeded(kind) or issubclass(kind, FLEETING):
        return []
    if kind in (np.ndarray, np.memmap):
        data = value.tolist() if value.dtype.hasobject else hashlib.sha256(value.tobytes()).digest()
        return [str(value.dtype), value.shape, data]
    if issubclass(kind, enum.Enum):
        return [value.name, value.value]
    if kind is MethodType:
        return [value.__func__, value.__self__]
    if issubclass(kind, property):
        return [value.fget, value.fset]
    if issubclass(kind, cached_property):
        return [value.func]
    if kind is weakref.ref:
        return [value()]
    try:
        return (is_of_library and _library_contents(value)) or _pickled_contents(value)
    except Exception:  # an object's own pickling can raise anything; such an object is refused when it is sent
        return [_attributes(value, getattr(value, "__dict__", {}))] if not is_of_library else []


def _library_contents(value: Any) -> list[Any] | None:
    """Of the objects whose inner state changes as they are used, or with the library's version."""
    pandas, xarray, stats = map(sys.modules.get, ("pandas", "xarray", "scipy.stats"))
    if isinstance(value, np.vectorize):
        return [value.pyfunc, value.otypes, value.excluded, value.signature]
    if not isinstance(value, partial) and inspect.getattr_static(value, "__wrapped__", None) is not None:
        return [value.__wrapped__]  # a cache or a compiler around a function
    if pandas and isinstance(value, pandas.DataFrame):
        return [value.columns, value.index, value.attrs, *(column.to_numpy() for _, column in value.items())]
    if pandas and isinstance(value, pandas.Series):
        return [value.name, value.index, value.attrs, value.to_numpy()]
    if pandas and isinstance(value, pandas.Index):
        return [list(value.names), value.to_numpy()]
    if xarray and isinstance(value, xarray.DataArray | xarray.Dataset):
        return [value.to_dict(data="array")]
    if stats and isinstance(value, stats.distributions.rv_frozen):
        return [value.dist, value.args, sorted(value.kwds.items())]
    family = getattr(stats, str(getattr(value, "__dict__", {}).get("name")), None)
    if stats and type(family) is type(value) and isinstance(family, stats.rv_continuous | stats.rv_discrete):
        return [vars(value)["name"]]
    return None


def _pickled_contents(value: Any) -> list[Any]:
    reduce = copyreg.dispatch_table.get(type(value))
    reduced = reduce(value) if reduce else value.__reduce_ex__(4)
    if isinstance(reduced, str):
        return [reduced]
    parts = [list(part) if isinstance(part, Iterator) else part for part in reduced]
    return [_attributes(value, part) if k == 2 and type(part) is dict else part for k, part in enumerate(parts)]


def _attributes(value: Any, state: dict[Any, Any]) -> list[Any]:
    """By name, without documentation or what has only been cached."""
    kind = type(value)

    def counts(name: str) -> bool:
        is_scipys_cache = kind.__module__.startswith("scipy.") and name.endswith(SCIPY_CACHES)
        return not (name == "__doc__" or is_scipys_cache or isinstance(getattr(kind, name, None), cached_property))

    return [part for name in sorted(state, key=str) if counts(str(name)) for part in (name, state[name])]
