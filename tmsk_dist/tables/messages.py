"""Wording that the reader's errors share."""

from pathlib import Path

from tmsk_dist.errors import InputError

_LONGEST_VALUE = 60


def shown(value: str) -> str:
    """Quote a value on one short line."""
    return repr(value if len(value) <= _LONGEST_VALUE else value[:_LONGEST_VALUE] + "...")


def line_error(path: Path, line: int, problem: str) -> InputError:
    return InputError(f"{path}, line {line}: {problem}")
