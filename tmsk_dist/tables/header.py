"""Finding the delimiter and the header row."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from tmsk_dist.tables.decoding import empty_file_error
from tmsk_dist.tables.guard import cell_text
from tmsk_dist.tables.messages import line_error, shown
from tmsk_dist.tables.names import folded, match_columns, missing_columns_problem, repeated_column_problem
from tmsk_dist.tables.records import CELL_BREAK, read_record

_DELIMITERS = ",;\t|"
_SEARCHED_LINES = 100
_EXCEL_DELIMITER_LINE = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)
_NUMBER_LIKE = re.compile(r"[-+]?[\d.,]+([eEdD][-+]?\d+|[-+]\d{3})?")


@dataclass(frozen=True)
class Header:
    names: list[str]
    delimiter: str
    first_line: int
    last_line: int
    matches: dict[str, list[int]]


def read_head(lines: Iterator[str]) -> list[str]:
    """The lines in which to look for the header. Comments and blank lines do not use up the allowance."""
    head, counted = [], 0
    for line in lines:
        head.append(line.lstrip("\ufeff"))
        counted += not _is_blank(line) and not line.startswith("#")
        if counted == _SEARCHED_LINES:
            break
    return head


def find_header(path: Path, head: Sequence[str], required: Sequence[str], optional: Sequence[str]) -> Header:
    """The first row that holds every required name, or with none required, an optional one."""
    needed = set(required)
    best: Header | None = None
    best_rank = (-1, False, False)
    for candidate in _candidates(head, [*required, *optional]):
        found = len(needed & candidate.matches.keys()) if needed else min(len(candidate.matches), 1)
        is_comment = head[candidate.first_line - 1].startswith("#")
        # A line with half of the names or fewer may be metadata, such as "name,My study".
        is_past_header = best is not None and (not needed or 2 * best_rank[0] > len(needed))
        if is_past_header and not candidate.matches and not is_comment and _looks_like_data(candidate.names):
            break
        rank = (found, not is_comment, sum(map(bool, candidate.names)) > 1)
        if rank > best_rank:
            best, best_rank = candidate, rank
        if found >= max(len(needed), 1) and not is_comment:
            break
    if best is None:
        raise empty_file_error(path)
    _check(path, best, required)
    _refuse_rows_above(path, head, best)
    return best


def _looks_like_data(cells: Sequence[str]) -> bool:
    return 2 * sum(bool(_NUMBER_LIKE.fullmatch(cell)) for cell in cells) > sum(map(bool, cells))


def _refuse_rows_above(path: Path, head: Sequence[str], header: Header) -> None:
    """Sorting or joining files can put rows above the header, where they would pass for titles."""
    for number, line in enumerate(head[: header.first_line - 1], 1):
        cells = [cell.strip('" \r\n') for cell in line.split(header.delimiter)]
        if not line.startswith("#") and sum(map(bool, cells)) > 1 and _looks_like_data(cells):
            raise line_error(
                path,
                number,
                f"rows belong below the header (line {header.first_line}), but {shown(line.strip())} is "
                "above it; move the line, or start it with # if it is a note",
            )


def _is_blank(line: str) -> bool:
    return not line.strip(_DELIMITERS + ' \xa0"\r\n')


def _candidates(head: Sequence[str], wanted: Sequence[str]) -> Iterator[Header]:
    """Each line as a header, split by the delimiter that suits it best."""
    delimiters = _DELIMITERS
    folded_wanted = set(map(folded, wanted))
    for index, line in enumerate(head):
        if declared := _EXCEL_DELIMITER_LINE.fullmatch(line.rstrip("\r\n")):
            # Still tries the others: a file that is saved again keeps the line but may change delimiter.
            delimiters = declared[1] + _DELIMITERS
            continue
        if _is_blank(line):
            continue
        readings = []
        for delimiter in dict.fromkeys(delimiters):
            try:
                row, line_count = read_record(line, islice(head, index + 1, None), delimiter)
            except csv.Error:
                continue
            names = [cell_text(cell) for cell in row.split(CELL_BREAK)]
            if line.startswith("#") and folded(names[0]) not in folded_wanted:
                names[0] = names[0].lstrip("# ")  # As numpy.savetxt writes a header.
            matches = {} if folded_wanted.isdisjoint(map(folded, names)) else match_columns(names, wanted)
            readings.append(Header(names, delimiter, index + 1, index + line_count, matches))
        if readings:
            yield max(readings, key=lambda header: (len(header.matches), len(header.names)))


def _check(path: Path, header: Header, required: Sequence[str]) -> None:
    if missing := [name for name in required if name not in header.matches]:
        unclaimed = [name for name in header.names if name and name not in header.matches]
        problem = missing_columns_problem(missing, unclaimed or header.names)
        if not header.matches:
            problem += " (a header row is needed, with commas, semicolons, tabs or | between the names)"
        raise line_error(path, header.first_line, problem)
    for name, positions in header.matches.items():
        if len(positions) > 1:
            raise line_error(path, header.first_line, repeated_column_problem(name, positions))
