"""Splitting lines into cells."""

import csv
from collections.abc import Iterator

from tmsk_dist.tables.spaced import SPACES, spaced_cells

# A row is kept as one string, its cells joined by a character that no text file holds. A string for
# each cell would take several times the memory, and numpy could not parse the row in one call.
CELL_BREAK = "\0"


def read_record(line: str, following: Iterator[str], delimiter: str) -> tuple[str, int]:
    """The row that starts on a line and the number of lines it takes. Raises csv.Error on an open quote."""
    if delimiter == SPACES:
        return CELL_BREAK.join(spaced_cells(line)), 1
    if '"' not in line:
        return line.rstrip("\r\n").replace(delimiter, CELL_BREAK), 1

    def lines() -> Iterator[str]:
        yield line
        for continuation in following:  # noqa: UP028 (`yield from` would close the file with this generator)
            yield continuation
        raise csv.Error("unclosed quote")

    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True)
    return CELL_BREAK.join(next(reader)), reader.line_num
