"""Whether a simulator that Python has given is the one that made the stored runs.

The rule: a digest covers the code of each of the user's functions and classes that the simulator reaches, the files of
the user's modules that it imports as it runs, and the values that it reaches. What is installed counts by name.
"""

import hashlib
import importlib.util
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import BuiltinFunctionType, CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

from tmsk_dist.simulators import code_text
from tmsk_dist.simulators.code_text import Import
from tmsk_dist.simulators.contents import contents
from tmsk_dist.simulators.user_modules import IMPORTERS, imported_files, is_installed, is_users, with_imports

PLAIN = {type(None), bool, int, float, complex, str, bytes, range}
DEEPEST = 1000  # objects within objects; pickle gives up sooner
REFLECTION = {"getattr", "vars", "__dict__"}  # code with these may read any name of a module
IMMUTABLE_TYPE = 1 << 8  # among a class's flags: it is written in C
SEPARATOR = "/"


def digest(value: Any) -> str:
    """Two digests in one: with each function by its source, and by its compiled code."""
    graph = ObjectGraph(value)
    return SEPARATOR.join(_graph_digest(graph.nodes, by_source) for by_source in (True, False))


def is_same(one: str, other: str) -> bool:
    """Either half will do: the source outlasts a version of Python, and the compiled code a file edited meanwhile."""
    return any(ours == theirs for ours, theirs in zip(one.split(SEPARATOR), other.split(SEPARATOR), strict=False))


class Node(NamedTuple):
    """An object that was reached."""

    label: bytes  # of its plain parts
    source_label: bytes
    links: list[int]  # to its other parts, by id
    is_ordered: bool


class ObjectGraph:
    """All that a value refers to. `modules` are those of the user that it reaches."""

    def __init__(self, value: Any) -> None:
        self.nodes: dict[int, Node] = {}
        self.modules: dict[str, ModuleType] = {}
        self._kept: list[Any] = []  # so that no id is used again
        self._names: set[str] = set()  # in the code, and among the strings
        self._if_named: list[tuple[str, Any]] = []
        self._imported: set[Path] = set()
        self._follow(["simulator", value])
        while named := [part for part in self._if_named if id(part) not in self.nodes and self._is_named(part[0])]:
            for part in named:
                self._follow(part)
        if self._names & IMPORTERS:  # any string may be a module's name
            for name in self._names:
                self._note_import(Import(name, (), 0), Path())
        files = with_imports(self._imported, _users_folders())
        self._follow({(path.parent.name * (path.stem == "__init__"), path.name, _text(path)) for path in files})

    def _is_named(self, name: str) -> bool:
        return not self._names.isdisjoint({name.rpartition(".")[2], *REFLECTION})

    def _follow(self, start: Any) -> None:
        level = [start]
        for _ in range(DEEPEST):
            level = [part for value in level if id(value) not in self.nodes for part in self._add(value)]

    def _add(self, value: Any) -> list[Any]:
        """Returns the parts that are still to be followed."""
        is_ordered, source = not issubclass(type(value), set | frozenset), None
        if type(value) is CodeType:
            self._names.update(name for inner in code_text.nested(value) for name in _words(inner))
            parts, source = [code_text.compiled_text(value)], code_text.source_text(value)
        else:
            parts = list(self._parts(value))
            self._names.update(part for part in parts if type(part) is str)
        plain = [hex(part) if type(part) is int else repr(part) if type(part) in PLAIN else "" for part in parts]
        label = _hashed("\n".join(plain if is_ordered else sorted(plain)))
        others = [part for part in parts if type(part) not in PLAIN]
        self.nodes[id(value)] = Node(label, _hashed(source) if source else label, list(map(id, others)), is_ordered)
        self._kept += [value, others]
        return others

    def _parts(self, value: Any) -> Iterator[Any]:
        kind = type(value)
        if issubclass(kind, ModuleType):
            yield from self._module_parts(value)
        elif kind is FunctionType:
            yield from self._function_parts(value)
        elif issubclass(kind, type):
            yield from self._class_parts(value)
        else:
            yield kind
            yield from contents(value, self._is_library_class(kind))
            if kind is BuiltinFunctionType:
                yield sys.modules.get(value.__module__)

    def _module_parts(self, module: ModuleType) -> Iterator[Any]:
        namespace = vars(module)
        yield module.__name__
        if not self._note_module(namespace):
            return
        if not (file := namespace.get("__file__") or ".py").endswith(".py"):
            yield _text(Path(file))
            return
        for name, value in sorted(namespace.items()):
            # A package gains a submodule whenever anything imports it, and private names often hold caches.
            is_submodule = issubclass(type(value), ModuleType) and value.__name__ == f"{module.__name__}.{name}"
            if not (is_submodule or name.startswith("_")):
                yield from (name, value)
            elif not _is_bookkeeping(name, value):
                self._if_named.append((f"{module.__name__}.{name}", value))

    def _function_parts(self, function: FunctionType) -> Iterator[Any]:
        code, namespace = function.__code__, function.__globals__
        if self._note_module(namespace):
            yield code
            for name in sorted(code_text.globals_read(code) & namespace.keys() - {"__name__", "__file__", "__doc__"}):
                yield from (name, namespace[name])
            for statement in code_text.imports_within(code):
                self._note_import(statement, Path(namespace.get("__file__") or ""))
        else:
            yield from (namespace.get("__name__"), code.co_qualname)
            if _is_importable(function) and not self._is_users_name(function.__module__):
                return
        yield from (function.__defaults__, function.__kwdefaults__, sorted(vars(function).items()))
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # not yet filled
                yield cell.cell_contents

    def _class_parts(self, kind: type) -> Iterator[Any]:
        yield kind.__name__
        if self._is_library_class(kind):
            yield str(kind.__module__).partition(".")[0]
            return
        yield from (type(kind), kind.__bases__)
        for name, value in sorted(vars(kind).items()):
            if not _is_bookkeeping(name, value):
                yield from (name, value)

    def _is_library_class(self, kind: type) -> bool:
        if kind.__flags__ & IMMUTABLE_TYPE:
            return True
        return not self._is_users_name(kind.__module__) and _is_importable(kind)

    def _is_users_name(self, module: str) -> bool:
        return module not in sys.modules or self._note_module(vars(sys.modules[module]))

    def _note_module(self, namespace: dict[str, Any]) -> bool:
        """Returns whether it is the user's."""
        if not is_users(namespace):
            return False
        name = namespace.get("__name__", "")
        if name != "__main__" and name in sys.modules and str(namespace.get("__file__") or ".py").endswith(".py"):
            self.modules[name] = sys.modules[name]
        return True

    def _note_import(self, statement: Import, importer: Path) -> None:
        """A worker reads such a module from its file, whatever this process holds."""
        search = _users_folders()
        with suppress(ImportError, ValueError):  # an editable install need not be on the path
            spec = None if statement.level else importlib.util.find_spec(statement.name.partition(".")[0])
            if spec and spec.has_location and not is_installed(str(spec.origin)):
                search.append(str(Path(str(spec.origin)).parents[spec.submodule_search_locations is not None]))
        self._imported.update(imported_files(*statement, importer, search))


def _graph_digest(nodes: dict[int, Node], by_source: bool) -> str:
    """Colour refinement (Weisfeiler-Leman): each node's hash takes in its parts', until no more nodes differ.

    So cycles, the order within sets, and whether equal objects are one and the same make no difference.
    """
    hashes = {key: node.source_label if by_source else node.label for key, node in nodes.items()}
    distinct = 0
    while distinct < (distinct := len(set(hashes.values()))):
        before = hashes.copy()
        for key, node in nodes.items():
            parts = [before.get(link, b"") for link in node.links]
            hashes[key] = _hashed(before[key] + b"".join(parts if node.is_ordered else sorted(parts)))
    return _hashed(b"".join(sorted(set(hashes.values())))).hex()


def _hashed(data: str | bytes) -> bytes:
    return hashlib.sha256(data.encode(errors="backslashreplace") if isinstance(data, str) else data).digest()[:16]


def _text(path: Path) -> str | bytes:
    try:
        return code_text.file_text(path)
    except OSError:  # such as a module in an archive
        return ""


def _words(code: CodeType) -> list[str]:
    return [*code.co_names, *(constant for constant in code.co_consts if isinstance(constant, str))]


def _users_folders() -> list[str]:
    return [folder for folder in map(str, sys.path) if not is_installed(str(Path(folder).absolute()))]


def _is_importable(value: Any) -> bool:
    holder: Any = sys.modules.get(value.__module__)
    for name in value.__qualname__.split("."):
        holder = getattr(holder, "__dict__", {}).get(name)
    return holder is value


def _is_bookkeeping(name: str, value: Any) -> bool:
    """What Python and libraries note on a class or a module. Pydantic keeps the user's defaults there too."""
    is_special = name.startswith("__") and name.endswith("__") and name != "__pydantic_fields__"
    is_code = callable(value) or issubclass(type(value), classmethod | property)
    return name == "_abc_impl" or name.startswith("__annotate") or (is_special and not is_code)
