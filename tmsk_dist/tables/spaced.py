"""Columns that spaces line up, as Dakota, COMSOL, OpenFOAM, gnuplot, NumPy, R and Fortran write them."""

import re
from collections.abc import Iterator

SPACES = " "  # as a delimiter, any run of white space
COMMENT_MARKS = ("#", "%")
RULE = re.compile(r"[-=_+\s]*[-=_]{3}[-=_+\s]*")

_CELL = re.compile(r'"((?:[^"\\]|\\.|"")*)"(?!\S)|(\S+)')
_VECTOR = re.compile(r"\(([-+.\deE]+(?: +[-+.\deE]+)+)\)")  # OpenFOAM's
# Between names that hold spaces themselves, such as "Mass flow (kg/s)".
_NAME_BREAKS = tuple(
    map(re.compile, (r"\s{2,}|\t", r"\s*[,;]\s*", r"\s+(?![\s(\[])", r"\s{2,}|\t|(?<=[)\]]) (?=[^\W\d])", r"[\s()]+"))
)


def spaced_cells(line: str) -> list[str]:
    if "(" in line:
        line = _VECTOR.sub(r"\1", line)
    if '"' not in line:
        return line.split()
    return [plain or re.sub(r'\\"|""', '"', quoted) for quoted, plain in _CELL.findall(line)]


def name_readings(line: str) -> Iterator[list[str]]:
    """The ways to split a header, the likeliest first. The rows' width decides among them."""
    plain = spaced_cells(line)
    if not any(name.endswith((",", ";")) or name.startswith("(") for name in plain):
        yield plain
    for pattern in _NAME_BREAKS:
        yield [name for name in pattern.split(line.strip()) if name]
