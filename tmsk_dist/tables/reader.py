"""Reading the rows below a header."""

import csv
import os
import re
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path

import numpy as np

from tmsk_dist.errors import InputError
from tmsk_dist.tables.decoding import Encoding, open_text
from tmsk_dist.tables.guard import cell_text
from tmsk_dist.tables.header import Header, check_names, find_header, read_head
from tmsk_dist.tables.messages import line_error, shown
from tmsk_dist.tables.names import folded
from tmsk_dist.tables.parquet import is_parquet, read_parquet
from tmsk_dist.tables.records import CELL_BREAK, read_record
from tmsk_dist.tables.spaced import COMMENT_MARKS, RULE, SPACES, spaced_cells, without_tecplot_words
from tmsk_dist.tables.table import Table

_CONTENT = re.compile(r"[^\s\0]")


def read_table(path: str | os.PathLike[str], required: Sequence[str], optional: Sequence[str] = ()) -> Table:
    r"""Read a table as people, spreadsheets and programs save it. docs/files.md has the rules.

    Parameters
    ----------
    path : str or path-like
        The file.
    required : sequence of str
        Columns that its header must name.
    optional : sequence of str
        Columns that it may name.

    Returns
    -------
    Table
        `numbers(names)`, `text(name)` and `flags(name)` read its columns, `name in table` says whether one is there,
        and `other_columns` lists those that were not asked for.

    Raises
    ------
    InputError
        If the file is unreadable or ambiguous, or lacks a required column. The message names the line.

    Examples
    --------
    >>> _ = Path("points.csv").write_text("B;A\n1,5;2\n")
    >>> tables.read_table("points.csv", ["a", "b"]).numbers(["a", "b"]).tolist()
    [[2.0, 1.5]]
    """
    path = Path(path)
    if is_parquet(path):
        header, rows = read_parquet(path, [*required, *optional])
        check_names(path, header, required)
        return Table(path, header, rows, np.arange(len(rows)) + 2, Encoding("utf-8"))
    stream, encoding = open_text(path, [*required, *optional])
    with stream:
        head = read_head(stream)
        header = find_header(path, head, required, optional)
        titles = {line.strip() for line in head[: header.first_line - 1]}
        if header.first_line == header.last_line and any(map(str.isalpha, "".join(header.names))):
            titles.add(head[header.first_line - 1].strip())
        records = _records(path, chain(head[header.last_line :], stream), header, titles)
        rows, lines = _data_rows(path, records, header)
    return Table(path, header, rows, np.array(lines, dtype=np.int64), encoding)


def header_names(path: Path, likely: Sequence[str]) -> list[str]:
    """The names in the header, which is known by any of the `likely` ones. The rows are not read."""
    if is_parquet(path):
        return read_parquet(path, (), with_rows=False)[0].names
    stream, _ = open_text(path, likely)
    with stream:
        return find_header(path, read_head(stream), (), likely).names


def _records(path: Path, lines: Iterator[str], header: Header, titles: set[str]) -> Iterator[tuple[int, str]]:
    """Each row with its line number, without comments, blank rows or the titles of a joined file."""
    # One column has no delimiter, so a comma in it is part of a value.
    delimiter = header.delimiter if len(header.names) > 1 else CELL_BREAK
    next_number = header.last_line + 1
    for line in lines:
        number, next_number = next_number, next_number + 1
        line = line.lstrip("\ufeff")
        if line.startswith("```") or (titles and line.strip() in titles):
            continue
        if delimiter == "|" and RULE.fullmatch(line):
            continue
        if delimiter == SPACES:
            line = without_tecplot_words(line)
        if delimiter == SPACES and (RULE.fullmatch(line) or line.lstrip().startswith(COMMENT_MARKS)):
            line = line.lstrip("#% \t")
            if sorted(spaced_cells(line)) != sorted(header.names):  # a repeated header's order is checked later
                continue
        if line.startswith("% ") and delimiter not in line:
            continue
        if line.startswith("#") and _is_comment(path, number, line, header):
            continue
        try:
            row, line_count = read_record(line, lines, delimiter)
        except csv.Error:
            rule = f"a quoted cell must close within {csv.field_size_limit():,} characters"
            problem = f"{rule}, but the one in {shown(line.strip())} does not; close the quote or remove it"
            raise line_error(path, number, problem) from None
        next_number = number + line_count
        if _CONTENT.search(row):
            yield number, row


def _is_comment(path: Path, number: int, line: str, header: Header) -> bool:
    """Tell comments from rows that start with a value such as #N/A or #12."""
    first, *others = line.rstrip("\r\n").split(header.delimiter)
    if line[1:2].strip("# \t\r\n"):
        return not others and len(header.names) > 1
    if len(others) + 1 != len(header.names) or not any(cell.strip()[-1:].isdigit() for cell in others):
        return True
    if folded(first.lstrip("#")) == folded(header.names[0]):
        return True
    problem = f"{shown(line.strip())} may be a comment or a row; delete the line, or quote its first cell"
    raise line_error(path, number, problem)


def _data_rows(path: Path, records: Iterator[tuple[int, str]], header: Header) -> tuple[list[str], list[int]]:
    """The rows that are not a repeated header, checked for their number of cells."""
    names = _without_trailing_blanks(header.names)
    # Under a header of numbers, a row that repeats it is data.
    header_starts = set() if all(map(str.isdigit, names)) else set(map(folded, names))
    rows: list[str] = []
    lines: list[int] = []
    counts: list[int] = []
    for number, row in records:
        may_be_header = folded(cell_text(row.partition(CELL_BREAK)[0])) in header_starts
        if may_be_header and _repeats_header(path, number, row, names):
            continue
        count = row.count(CELL_BREAK) + 1
        if count != len(header.names) and not len(_filled_cells(row)) <= len(names) <= count:
            raise _width_error(path, number, count, header)
        rows.append(row)
        lines.append(number)
        counts.append(count)
    # Spare delimiters must end every row alike: on some rows alone they suggest cells that have shifted.
    if counts and max(counts) > max(min(counts), len(header.names)):
        raise _width_error(path, lines[counts.index(max(counts))], max(counts), header)
    return rows, lines


def _filled_cells(row: str) -> list[str]:
    return _without_trailing_blanks(row.split(CELL_BREAK))


def _without_trailing_blanks(cells: list[str]) -> list[str]:
    end = len(cells)
    while end and not cells[end - 1].strip():
        end -= 1
    return cells[:end]


def _repeats_header(path: Path, number: int, row: str, names: list[str]) -> bool:
    cells = [cell_text(cell) for cell in _filled_cells(row)]
    folded_cells, folded_names = list(map(folded, cells)), list(map(folded, names))
    if sorted(folded_cells) != sorted(folded_names):
        return False
    # Columns "a" and "A" can change places without a change in the folded names.
    if folded_cells != folded_names or (cells != names and sorted(cells) == sorted(names)):
        raise line_error(path, number, "the header is repeated with its columns in another order; split the file here")
    return True


def _width_error(path: Path, number: int, count: int, header: Header) -> InputError:
    expected = len(header.names)
    if count < expected:
        remedy = "complete the row or delete it"
    elif header.delimiter == ",":
        remedy = "remove the extra cells, and quote any text or number that holds a comma"
    elif header.delimiter == SPACES:
        remedy = "remove the extra cells, and quote any text that holds a space"
    else:
        remedy = f"remove the extra cells, and quote any text that holds {header.delimiter!r}"
    problem = f"a row needs {expected:,} cells like the header on line {header.first_line}, but this has {count:,}"
    return line_error(path, number, f"{problem}; {remedy}")
