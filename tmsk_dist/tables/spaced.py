"""Columns that spaces line up, as Dakota, COMSOL, OpenFOAM, gnuplot, NumPy, R and Fortran write them."""

import re
from collections.abc import Iterator

SPACES = " "  # as a delimiter, any run of white space
COMMENT_MARKS = ("#", "%")
RULE = re.compile(r"(?=.*?[-=_]{3})[-=_+|:\s]++")  # under the names, as in Markdown

_CELL = re.compile(r'"((?:[^"\\]|\\.|"")*)"(?!\S)|(\S+)')
_VECTOR = re.compile(r"\(([-+.\deE]+(?: +[-+.\deE]+)+)\)")  # OpenFOAM's
_TECPLOT_VARIABLES = re.compile(r"(?i)\s*variables\s*=\s*(?=\S)")
_TECPLOT_ZONE = re.compile(r"(?i)\s*zone\s+\w+\s*=")
# Between names that hold spaces themselves, such as "Mass flow (kg/s)".
_NAME_BREAKS = tuple(
    map(re.compile, (r"\s{2,}|\t", r"[,;]", r"(?<!\s)\s++(?![(\[])", r"\s{2,}|\t|(?<=[)\]]) (?=[^\W\d])", r"[\s()]+"))
)


def spaced_cells(line: str) -> list[str]:
    if "(" in line:
        line = _VECTOR.sub(r"\1", line)
    if '"' not in line:
        return line.split()
    return [plain or re.sub(r'\\"|""', '"', quoted) for quoted, plain in _CELL.findall(line)]


def without_tecplot_words(line: str) -> str:
    """Its list of variables is a header, and the line that starts a zone of rows is a note."""
    if variables := _TECPLOT_VARIABLES.match(line):
        return " ".join(re.findall(r'"[^"]*"|[^\s,]+', line[variables.end() :])) + "\n"
    return "\n" if _TECPLOT_ZONE.match(line) and "BLOCK" not in line.upper() else line


def name_readings(line: str) -> Iterator[list[str]]:
    """The ways to split a header, the likeliest first. The rows' width decides among them."""
    plain = spaced_cells(line)
    if not any(name.endswith((",", ";")) or name.startswith("(") for name in plain):
        yield plain
    for pattern in _NAME_BREAKS:
        yield [name.strip() for name in pattern.split(line) if name.strip()]
