"""The digest of a function that stores of formats 1 and 2 may hold. It only checks those, so it never changes."""

import copyreg
import dis
import hashlib
import importlib.util
import site
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

# Filled in by Python or by pickling, and so not the same from one moment to the next.
BOOKKEEPING = {"__dict__", "__weakref__", "__doc__", "__module__", "__slotnames__", "__firstlineno__", "_abc_impl"}
DEEPEST = 100  # objects within objects


def is_bytecode_digest(stored: str) -> bool:
    return "/" not in stored


def matches(value: Any, stored: str) -> bool:
    try:
        return digest(value) == stored
    except Exception:  # no store was ever written for such a value
        return False


def digest(value: Any) -> str:
    return Digest(value).text


class Digest:
    """Installed packages count by their names alone. `modules` are the user's own that were met."""

    def __init__(self, value: Any) -> None:
        self.modules: dict[str, ModuleType] = {}
        self._hash, self._seen = hashlib.sha256(), dict[int, Any]()
        self._add(value, 0)
        self.text = self._hash.hexdigest()[:32]

    def _add(self, value: Any, depth: int) -> None:
        self._hash.update(type(value).__name__.encode())
        if value is None or isinstance(value, bool | int | float | complex | str | bytes | range):
            self._hash.update(repr(value).encode(errors="replace"))
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            self._hash.update(f"{value.dtype}{value.shape}".encode() + value.tobytes())
        elif isinstance(value, tuple) or (id(value) not in self._seen and depth < DEEPEST):
            self._seen[id(value)] = value  # which also keeps its id from being used again
            for part in self._parts(value):
                self._add(part, depth + 1)

    def _parts(self, value: Any) -> Iterator[Any]:
        if isinstance(value, set | frozenset):
            yield from sorted(map(digest, value))
        elif isinstance(value, list | tuple):
            yield from (len(value), *value)
        elif isinstance(value, Mapping):
            yield from value.items()
        elif isinstance(value, CodeType):
            yield from _instructions(value)
        elif isinstance(value, ModuleType):
            yield value.__name__
            if self._is_own(value.__name__):
                yield {key: own for key, own in vars(value).items() if not key.startswith("_")}
        elif isinstance(value, MethodType):
            yield from (value.__func__, value.__self__)
        elif isinstance(value, FunctionType | type) and not self._is_own(value.__module__):
            yield from (value.__module__, value.__qualname__, *_cells(value))
        elif isinstance(value, FunctionType):
            yield from (value.__code__, value.__defaults__, value.__kwdefaults__, *_cells(value), *_used(value))
        elif isinstance(value, type):
            yield from (value.__bases__, {key: own for key, own in vars(value).items() if key not in BOOKKEEPING})
        elif isinstance(value, property):
            yield value.fget
        elif hasattr(value, "__wrapped__"):  # a cache or a compiler around a function, whose own state comes and goes
            yield value.__wrapped__
        else:
            yield type(value)
            with suppress(Exception):  # what cannot be pickled is refused when it is sent
                reduced = copyreg.dispatch_table.get(type(value), lambda own: own.__reduce_ex__(4))(value)
                yield (
                    reduced
                    if isinstance(reduced, str)
                    else [list(own) if isinstance(own, Iterator) else own for own in reduced[1:]]
                )

    def _is_own(self, name: str | None) -> bool:
        if name == "__main__" or (module := sys.modules.get(name or "")) is None:
            return True
        if _is_own_file(getattr(module, "__file__", None)):
            self.modules[module.__name__] = module
        return name in self.modules


def _instructions(code: CodeType) -> Iterator[Any]:
    """Without the docstring, and the lines' numbers."""
    yield code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    for step in dis.get_instructions(code):
        if step.opname not in ("NOP", "EXTENDED_ARG"):
            yield step.opname, step.argval


def _cells(function: Any) -> Iterator[Any]:
    for cell in getattr(function, "__closure__", None) or ():
        with suppress(ValueError):  # not yet filled
            yield cell.cell_contents


def _used(function: FunctionType) -> Iterator[Any]:
    """The globals that it reads, and the text of the user's modules that it imports as it runs."""
    codes = [function.__code__]
    for code in codes:
        codes += [own for own in code.co_consts if isinstance(own, CodeType)]
        for step in dis.get_instructions(code):
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and not step.argval.startswith("__"):
                yield function.__globals__.get(step.argval)
            elif step.opname == "IMPORT_NAME":
                with suppress(ImportError, ValueError, OSError):
                    spec = importlib.util.find_spec(step.argval)
                    if spec and spec.origin and _is_own_file(spec.origin):
                        yield Path(spec.origin).read_bytes()


@cache
def _is_own_file(name: str | None) -> bool:
    installed = [*map(sysconfig.get_path, ("stdlib", "purelib", "platlib")), site.getusersitepackages()]
    if not name or not name.endswith(".py") or {"site-packages", "dist-packages"} & set(Path(name).parts):
        return False
    return not any(Path(name).is_relative_to(folder) for folder in [*installed, str(Path(__file__).parents[1])])
