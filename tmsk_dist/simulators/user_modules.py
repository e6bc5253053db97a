"""Which modules are the user's own, and the files that an import of one would load."""

import ast
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

IMPORTERS = {"import_module", "__import__"}

# Read at import: sysconfig's first use imports a module, which must not happen inside an import hook that calls it.
INSTALL_FOLDERS = [*map(sysconfig.get_path, ("stdlib", "purelib", "platlib")), site.getusersitepackages()]


@cache
def is_installed(path: str) -> bool:
    return (
        bool({"site-packages", "dist-packages"} & set(Path(path).parts))
        or any(Path(path).is_relative_to(folder) for folder in [*INSTALL_FOLDERS, str(Path(__file__).parents[1])])
        or any(map(_has_install_record, Path(path).parents))
    )


@cache
def _has_install_record(package: Path) -> bool:
    """As `pip install --target` leaves one, in a folder of any name."""
    return package.name.isidentifier() and any(package.parent.glob(f"{package.name}-*.dist-info/RECORD"))


def is_users(namespace: dict[str, Any]) -> bool:
    """Whether the module with these globals is the user's: a script, a notebook, or any that is not installed."""
    name = str(namespace.get("__name__"))
    if name == "__main__":
        return True
    if places := [namespace["__file__"]] if namespace.get("__file__") else list(namespace.get("__path__") or ()):
        return not all(is_installed(str(place)) for place in places)
    package = sys.modules.get(name.rpartition(".")[0])
    return is_users(vars(package)) if isinstance(package, ModuleType) else name not in sys.stdlib_module_names


def module_files(name: str, search: Sequence[str]) -> dict[str, Path]:
    """The files of a module and of the packages above it, by name, found without importing any."""
    files, parts = {}, name.split(".")
    for depth, part in enumerate(parts, 1):
        if not part or (spec := PathFinder.find_spec(part, search)) is None:
            break
        if spec.origin is None:  # a folder without __init__.py
            search = [str(Path(folder, part)) for folder in search]
        else:
            files[".".join(parts[:depth])] = Path(spec.origin)
            search = list(spec.submodule_search_locations or ())
    return files


def imported_files(name: str, members: Iterable[str], level: int, importer: Path, search: Sequence[str]) -> list[Path]:
    """What `from name import members` loads in the file `importer`, with `level` dots before the name."""
    if level:
        search = [str(folder) for folder in importer.absolute().parents[level - 1 : level]]
    names = [".".join(filter(None, (name, member))) for member in ("", *members)]
    return list(dict.fromkeys(path for dotted in names for path in module_files(dotted, search).values()))


def with_imports(files: Iterable[Path], search: Sequence[str]) -> list[Path]:
    """These files, and all that they import from the folders `search`, however indirectly."""
    reached = {path.absolute(): path for path in files}
    for path in (queue := list(reached.values())):
        for statement in _imports(path):
            for imported in imported_files(*statement, path, search):
                if reached.setdefault(imported.absolute(), imported) is imported:
                    queue.append(imported)
    return queue


def _imports(path: Path) -> Iterator[tuple[str, list[str], int]]:
    try:
        tree = ast.parse(path.read_bytes())
    except (OSError, SyntaxError, ValueError):  # loading it will say what is wrong
        return
    for node in ast.walk(tree):
        match node:
            case ast.Import(names=aliases):
                yield from ((alias.name, [], 0) for alias in aliases)
            case ast.ImportFrom(module=module, names=aliases, level=level):
                yield module or "", [alias.name for alias in aliases], level
            case ast.Call(
                func=ast.Name(id=called) | ast.Attribute(attr=called), args=[ast.Constant(value=str(name)), *_]
            ) if called in IMPORTERS:
                yield name.lstrip("."), [], len(name) - len(name.lstrip("."))
