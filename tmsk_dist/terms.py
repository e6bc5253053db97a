"""Spells settings and actions as the present caller writes them, and says once what several outputs share.

Text that a store keeps, or that a worker makes, must not use the spellings: it is read by either kind of caller.
"""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

MOST_NAMED = 6  # outputs in one message
_SENTENCE_END = re.compile(r"(?<=\.) (?=[A-Z\d])")
_SHARE = re.compile(r"(?<=only )\d+(?=%)")  # warnings that differ in no more than this are one

_is_command = False  # of the whole process, so that its threads agree
_spellings: ContextVar[Mapping[str, str] | None] = ContextVar("spellings", default=None)


@contextmanager
def in_command() -> Iterator[None]:
    """The `tmsk` command is the caller."""
    global _is_command
    before, _is_command = _is_command, True
    try:
        yield
    finally:
        _is_command = before


@contextmanager
def spelling(names: Mapping[str, str]) -> Iterator[None]:
    """The caller writes these settings its own way, such as "runs" for "budget.runs", or "--of" for "output"."""
    token = _spellings.set({**(_spellings.get() or {}), **names})
    try:
        yield
    finally:
        _spellings.reset(token)


def by_caller(python: str, command: str) -> str:
    return command if _is_command else python


def spelt(key: str, otherwise: str = "") -> str:
    """A setting, by a study file's key or a parameter's name. That stands unless the caller has its own."""
    names, outer = _spellings.get() or {}, ".".join(key.split(".")[:2])
    return names[outer] + key[len(outer) :] if outer in names else otherwise or key


def switched_on(name: str) -> str:
    return spelt(name, by_caller(f"{name}=True", f"--{name.replace('_', '-')}"))


def verb(name: str) -> str:
    """One that is both a function and a verb of the command."""
    return by_caller(f"tmsk.{name}", f"`tmsk {name}`")


def named(outputs: Sequence[object]) -> str:
    shown = outputs if len(outputs) <= MOST_NAMED else outputs[: MOST_NAMED - 1]
    more = len(outputs) - len(shown)
    return ", ".join(map(str, shown)) + f" and {more:,} more" * bool(more)


def said_once(warnings: Iterable[tuple[object, str]]) -> list[tuple[str, str]]:
    """From each output's name and warning: each thing that is said, after the names of all that it is said of."""
    sentences: dict[str, dict[object, str]] = {}
    for output, warning in warnings:
        for sentence in filter(None, _SENTENCE_END.split(warning)):
            sentences.setdefault(_SHARE.sub("", sentence), {})[output] = sentence
    groups: dict[tuple[object, ...], list[str]] = {}
    for versions in sentences.values():
        sentence = next(iter(versions.values()))
        if len(shares := {int(share) for text in versions.values() for share in _SHARE.findall(text)[:1]}) > 1:
            sentence = _SHARE.sub(f"{min(shares)}% to {max(shares)}", sentence, count=1)
        groups.setdefault(tuple(versions), []).append(sentence)
    return [(named(outputs), " ".join(texts)) for outputs, texts in groups.items()]


def warning_lines(validation: Mapping[object, Mapping[str, object]]) -> list[str]:
    """Of a status's figures by output."""
    warnings = ((output, str(figures["warning"])) for output, figures in validation.items())
    return [f"Warning for {outputs}: {text}" for outputs, text in said_once(warnings)]
