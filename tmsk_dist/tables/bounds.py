"""A file of inputs and their bounds: a table with a header, or SALib's parameter file, which has none."""

import csv
import logging
import re
from contextlib import suppress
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
from tmsk_dist.tables.numerals import parse_number, parse_with_any_mark
from tmsk_dist.tables.reader import read_table
from tmsk_dist.tables.records import CELL_BREAK
from tmsk_dist.tables.salib import salib_input
from tmsk_dist.tables.table import Table

log = logging.getLogger(__name__)

REQUIRED, FLAGS = ("name", "lower", "upper"), ("log", "integer")
SALIB_COLUMNS = (*REQUIRED, "group", "dist")
OPTIONAL = (*FLAGS, "distribution", "choices")
UNIFORM = ("", "na", "unif", "uniform")
CALL, ARGUMENT = re.compile(r"(?:(?:scipy\.)?stats\.)?(\w+)\s*\((.*)\)"), re.compile(r"\s*(\w+)\s*=\s*(\S+)\s*")
NUMERAL = re.compile(r"[-+]?((0|[1-9]\d*)(\.\d*)?|\.\d+)([eE][-+]?\d+)?")  # but not a code such as 007
DELIMITERS = ";\t|, "  # a comma may also be a decimal mark, and a space part of a name


def read_bounds(path: Path) -> list[dict[str, Any]]:
    """Each input, with the keys of [[inputs]]."""
    table = _table(path)
    if not len(table):
        raise InputError(f"{table.path} lists no input; add a row for each.")
    if "" in (names := table.text("name")):
        raise table.error(names.index(""), "name", "an input needs a name, but the cell is blank; give it one")
    entries: list[dict[str, Any]] = [{"name": name} for name in names]
    for key, read in {"distribution": _distribution, "choices": _choices}.items():
        for row, text in enumerate(table.text(key) if key in table else ()):
            if text and text.lower() not in UNIFORM:
                entries[row][key] = read(table, row, text)
    _add_bounds(table, entries)
    if "group" in table and (groups := sorted(set(table.text("group")) - {"", "NA", *names})):
        log.warning("%s: the fourth column, SALib's group, is not used: %s.", path, listed(groups))
    table.warn_of_unused(f"inputs are uniform between lower and upper, unless one of {listed(OPTIONAL)} says otherwise")
    return entries


def _table(path: Path) -> Table:
    try:
        return read_table(path, REQUIRED, OPTIONAL)
    except InputError:
        if (plain := _plain_table(path)) is not None:
            return plain
        with suppress(InputError):
            table = read_table(path, ["name"], (*REQUIRED, *OPTIONAL))
            if "distribution" in table or "choices" in table:
                return table
        raise


def _add_bounds(table: Table, entries: list[dict[str, Any]]) -> None:
    """A distribution needs none, and is truncated by any that it has."""
    may_lack = any(len(entry) > 1 for entry in entries)
    given = [key for key in ("lower", "upper") if key in table or not may_lack]
    flags = {key: table.flags(key).tolist() for key in FLAGS if key in table}
    numbers = table.numbers(given, missing=may_lack) if given else np.empty((len(table), 0))
    kinds = table.text("dist") if "dist" in table else [""] * len(table)
    for row, (entry, kind) in enumerate(zip(entries, kinds, strict=True)):
        bounds = {key: bound for key, bound in zip(given, numbers[row].tolist(), strict=True) if not np.isnan(bound)}
        if "choices" in entry and (bounds or "distribution" in entry):
            raise table.error(row, "choices", "an input with choices has no bounds or distribution; blank those cells")
        if len(entry) == 1 and len(bounds) < 2:
            raise table.error(row, "name", "an input needs lower and upper, a distribution, or choices; give one")
        try:
            entry |= bounds if kind.lower() in UNIFORM else salib_input(kind.lower(), list(bounds.values()))
        except InputError as error:
            raise table.error(row, "dist", str(error)) from None
        entry |= {key: values[row] for key, values in flags.items()}


def _distribution(table: Table, row: int, text: str) -> dict[str, Any]:
    call = CALL.fullmatch(text.replace("\u2212", "-"))
    arguments = [ARGUMENT.fullmatch(part) for part in re.split(r"[,;]", call[2]) if part.strip()] if call else []
    values = {argument[1]: parse_number(argument[2], ".") for argument in arguments if argument}
    if not call or len(values) < len(arguments) or None in values.values():
        problem = f"a distribution has SciPy's name and named arguments, but this is {shown(text)}"
        raise table.error(row, "distribution", f"{problem}; write it as in lognorm(s=0.3, scale=100)")
    return {"name": call[1].lower(), **values}


def _choices(table: Table, row: int, text: str) -> list[Any]:
    if len(labels := [label.strip() for label in text.split("|")]) < 2:
        raise table.error(row, "choices", f"choices are separated by |, as in fifo|priority; got {shown(text)}")
    if {label.lower() for label in labels} == {"true", "false"}:  # as text, both would be true to a simulator
        return [label.lower() == "true" for label in labels]
    numerals = [label.replace("\u2212", "-") for label in labels]
    if all(map(NUMERAL.fullmatch, numerals)):
        return [int(numeral) if numeral.lstrip("+-").isdigit() else float(numeral) for numeral in numerals]
    if all(NUMERAL.fullmatch(numeral.replace(",", ".")) for numeral in numerals):
        raise table.error(row, "choices", f"numbers here have decimal points, as in 0.5|1.5; got {shown(text)}")
    return labels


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
        delimiter = next((mark for mark in DELIMITERS if _holds_bounds([_cells(row, mark) for _, row in rows])), None)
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
    numbers = [sum(bool(cell) and parse_with_any_mark(cell) is not None for cell in cells[1:3]) for cells in rows[:2]]
    return 2 in numbers and numbers[0] > 0
