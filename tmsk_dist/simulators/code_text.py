"""A function's code as text, without its comments, docstrings, layout or place in the file."""

import ast
import dis
import inspect
import linecache
import warnings
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from types import CodeType
from typing import Any, NamedTuple

Definition = ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda


class Import(NamedTuple):
    name: str
    members: tuple[str, ...]
    level: int  # the dots before the name


def source_text(code: CodeType) -> str | None:
    """None if there is no source, or if the file has been edited since this code was loaded from it."""
    linecache.checkcache(code.co_filename)
    definitions, codes = _parsed("".join(linecache.getlines(code.co_filename)))
    on_line = definitions.get(code.co_firstlineno, [])
    is_as_loaded = compiled_text(code) in map(compiled_text, codes.get(code.co_firstlineno, []))
    return ast.unparse(on_line[0]) if is_as_loaded and len(on_line) == 1 else None


def compiled_text(code: CodeType) -> str:
    """Every function has this, but it changes with the version of Python."""
    steps = [
        (step.opname, _constant(code.co_consts[step.arg or 0]) if step.opcode in dis.hasconst else step.arg)
        for step in dis.get_instructions(code)
    ]
    stars = code.co_flags & (inspect.CO_VARARGS | inspect.CO_VARKEYWORDS)
    signature = code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount, stars
    names = code.co_names, code.co_varnames, code.co_freevars, code.co_cellvars
    return repr((signature, names, steps, code.co_exceptiontable))


def file_text(path: Path) -> str | bytes:
    """Of a whole module. One that is not valid Python, such as a compiled one, stays as it is."""
    content = path.read_bytes()
    try:
        return ast.unparse(_without_docstrings(ast.parse(content)))
    except (SyntaxError, ValueError, RecursionError):
        return content


def nested(code: CodeType) -> Iterator[CodeType]:
    """The code, and that of the functions, classes and comprehensions within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested(constant)


def globals_read(code: CodeType) -> set[str]:
    steps = (step for inner in nested(code) for step in dis.get_instructions(inner))
    return {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}


def imports_within(code: CodeType) -> Iterator[Import]:
    for inner in nested(code):
        steps = [step for step in dis.get_instructions(inner) if step.opname != "EXTENDED_ARG"]
        for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
            if step.opname == "IMPORT_NAME":
                yield Import(step.argval, members.argval or (), level.argval)


def _constant(value: Any) -> Any:
    if isinstance(value, CodeType):
        return compiled_text(value)
    return sorted(map(repr, value)) if isinstance(value, frozenset) else value


@lru_cache(maxsize=16)
def _parsed(text: str) -> tuple[dict[int, list[Definition]], dict[int, list[CodeType]]]:
    """A file's functions by their first line: as written, and as compiled."""
    definitions: dict[int, list[Definition]] = {}
    codes: dict[int, list[CodeType]] = {}
    try:
        with warnings.catch_warnings(action="ignore"):  # they were given when it was loaded
            tree = ast.parse(text)
            module = compile(tree, "", "exec", dont_inherit=True)
    except (SyntaxError, ValueError, RecursionError):
        return definitions, codes
    for code in nested(module):
        codes.setdefault(code.co_firstlineno, []).append(code)
    for node in ast.walk(_without_docstrings(tree)):
        if isinstance(node, Definition):
            first = [*getattr(node, "decorator_list", ()), node][0]
            definitions.setdefault(first.lineno, []).append(node)
    return definitions, codes


def _without_docstrings(tree: ast.Module) -> ast.Module:
    for node in ast.walk(tree):
        is_documented = isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef | ast.AsyncFunctionDef)
        if is_documented and ast.get_docstring(node) is not None:  # type: ignore[arg-type]
            del node.body[0]  # type: ignore[attr-defined]
    return tree
