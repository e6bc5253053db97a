"""A file of inputs and their bounds: a table with a header, or SALib's parameter file, which has none."""

import csv
import logging
from pathlib import Path
from typing import Any

import numpy as np

from tmsk_dist.checks import listed
from tmsk_dist.errors import InputError
from tmsk_dist.tables.decoding import open_text
from tmsk_dist.tables.guard import cell_text
from tmsk_dist.tables.header import Header
from tmsk_dist.tables.messages import line_error, shown
from tmsk_dist.tables.names import match_columns
from tmsk_dist.tables.numerals import parse_number
from tmsk_dist.tables.reader import read_table
from tmsk_dist.tables.records import CELL_BREAK
from tmsk_dist.tables.table import Table

log = logging.getLogger(__name__)

REQUIRED, FLAGS = ("name", "lower", "upper"), ("log", "integer")
SALIB_COLUMNS = (*REQUIRED, "group", "dist")
IS_LOG = {"": False, "na": False, "unif": False, "logunif": True}  # SALib's other distributions have no bounds here
DELIMITERS = ";\t|, "  # a comma may also be a decimal mark, and a space part of a name


def read_bounds(path: Path) -> dict[str, Any]:
    """The arguments of a `Space`."""
    try:
        table = read_table(path, REQUIRED, FLAGS)
    except InputError:
        if (plain := _plain_table(path)) is None:
            raise
        table = plain
    if not len(table):
        raise InputError(f"{table.path} lists no input; add a row for each.")
    flags = {key: table.flags(key) for key in FLAGS if key in table}
    if "dist" in table:
        flags["log"] = _log_scales(table)
    lower, upper = table.numbers(["lower", "upper"]).T
    if "" in (names := table.text("name")):
        raise table.error(names.index(""), "name", "an input needs a name, but the cell is blank; give it one")
    if "group" in table and (groups := sorted(set(table.text("group")) - {"", "NA", *names})):
        log.warning("%s: the fourth column, SALib's group, is not used: %s.", path, listed(groups))
    table.warn_of_unused("inputs are uniform between lower and upper, unless a column log or integer says otherwise")
    return {"names": names, "lower": lower, "upper": upper, **flags}


def _log_scales(table: Table) -> np.ndarray:
    distributions = table.text("dist")
    for row, text in enumerate(distributions):
        if text.lower() not in IS_LOG:
            problem = f"an input is unif or logunif between two bounds, but this is {shown(text)}"
            raise table.error(row, "dist", f"{problem}; give the range that the surface should cover, with unif")
    return np.array([IS_LOG[text.lower()] for text in distributions])


def _plain_table(path: Path) -> Table | None:
    """Rows without a header, or under one that spaces separate. None if the file starts in another way."""
    stream, encoding = open_text(path)
    with stream:
        lines = [(number, line.strip("\ufeff \xa0\r\n")) for number, line in enumerate(stream, 1)]
    lines = [
        (number, line) for number, line in lines if line.strip(DELIMITERS) and not line.startswith(("```", "sep="))
    ]
    rows = [(number, line) for number, line in lines if not line.startswith("#")]
    header = _spaced_header([(number, line) for number, line in lines if not rows or number <= rows[0][0]])
    if header:
        rows = [(number, line) for number, line in rows if number > header.last_line]
    else:
        if any(len(match_columns(_cells(line, mark), REQUIRED)) > 1 for _, line in rows for mark in DELIMITERS):
            return None
        delimiter = next((mark for mark in DELIMITERS if _holds_bounds([_cells(own, mark) for _, own in rows])), None)
        if delimiter is None:
            return None
        header = Header(list(SALIB_COLUMNS), delimiter, 1, 0, match_columns(SALIB_COLUMNS, SALIB_COLUMNS))
    most, records = len(header.names), []
    least = most if header.last_line else len(REQUIRED)
    for number, line in rows:
        cells = _cells(line, header.delimiter)
        if len(cells) < least or any(cells[most:]):
            problem = f"a row holds {', '.join(header.names[:least])}{', and perhaps group and dist' * (least < most)}"
            raise line_error(path, number, f"{problem}, but this is {shown(line)}; correct it, or add a header")
        records.append(CELL_BREAK.join(cells + [""] * (most - len(cells))))
    # Such files come from programs, so as with commas, 3.142 has a decimal point.
    header = Header(header.names, ";" if header.delimiter == ";" else ",", header.first_line, 0, header.matches)
    return Table(path, header, records, np.array([number for number, _ in rows], dtype=np.int64), encoding)


def _spaced_header(lines: list[tuple[int, str]]) -> Header | None:
    for number, line in lines:
        names = _cells(line.lstrip("# "), " ")
        matches = match_columns(names, (*REQUIRED, *FLAGS))
        # A comment that merely mentions the names is no header.
        is_header = not line.startswith("#") or len(matches) == len(names)
        if is_header and matches.keys() >= set(REQUIRED):
            return Header(names, " ", number, number, matches)
    return None


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split())
    try:
        return [cell_text(cell) for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:
        return []


def _holds_bounds(rows: list[list[str]]) -> bool:
    """One bad cell in the first row does not make it a header."""
    numbers = [
        sum(bool(cell) and any(parse_number(cell, mark) is not None for mark in ".,") for cell in cells[1:3])
        for cells in rows[:2]
    ]
    return 2 in numbers and numbers[0] > 0
