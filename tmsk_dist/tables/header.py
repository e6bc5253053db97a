"""Finding the delimiter and the header row."""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice, pairwise
from pathlib import Path

from tmsk_dist.tables.decoding import empty_file_error
from tmsk_dist.tables.guard import cell_text
from tmsk_dist.tables.messages import line_error, shown
from tmsk_dist.tables.names import folded, match_columns, missing_columns_problem, repeated_column_problem
from tmsk_dist.tables.records import CELL_BREAK, read_record
from tmsk_dist.tables.spaced import COMMENT_MARKS, RULE, SPACES, name_readings, spaced_cells, without_tecplot_words

_DELIMITERS = ",;\t|"
_SEARCHED_LINES = 100
_SAMPLED_ROWS = 10
_COMSOL_NOTE = re.compile(r"% (Model|Version|Date|Table|Dimension|Nodes|Expressions|Description|Length unit)[:,;]")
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
        counted += not _is_blank(line) and not line.startswith(COMMENT_MARKS)
        if counted == _SEARCHED_LINES:
            break
    return head


def find_header(path: Path, head: Sequence[str], required: Sequence[str], optional: Sequence[str]) -> Header:
    """The first row that holds every required name, or with none required, an optional one."""
    wanted = [*required, *optional]
    if _is_netlogo_spreadsheet(head):
        problem = "this is NetLogo's spreadsheet output, with a column for each run; save its table output instead"
        raise line_error(path, 1, problem)
    head = _without_settings(head, wanted)
    header, spaced = _delimited_header(head, required, optional), _spaced_header(head, wanted)
    if spaced and (not header or _merit(spaced, head) > _merit(header, head)):
        header = spaced
    if header is None:
        raise empty_file_error(path)
    check_names(path, header, required)
    _refuse_rows_above(path, head, header)
    return _with_row_names(header, head, wanted)


def _is_netlogo_spreadsheet(head: Sequence[str]) -> bool:
    return any(re.match(r'"?\[run number]"?[,;\t]"?1"?([,;\t]|\s*$)', line) for line in head[:10])


def _delimited_header(head: Sequence[str], required: Sequence[str], optional: Sequence[str]) -> Header | None:
    needed = set(required)
    best: Header | None = None
    best_rank = (-1, False, False, False)
    for candidate in _candidates(head, [*required, *optional]):
        matched = len(needed & candidate.matches.keys()) if needed else min(len(candidate.matches), 1)
        is_comment = head[candidate.first_line - 1].startswith(("#", "%\n"))
        # A line with half of the names or fewer may be metadata, such as "name,My study".
        is_past_header = best is not None and (not needed or 2 * best_rank[0] > len(needed))
        if is_past_header and not candidate.matches and not is_comment and _looks_like_data(candidate.names):
            break
        heads_rows = not matched and _heads_numbers(candidate, head)
        rank = (matched, not is_comment, sum(map(bool, candidate.names)) > 1, heads_rows)
        if rank > best_rank:
            best, best_rank = candidate, rank
        if matched >= max(len(needed), 1) and not is_comment:
            break
    return best


def _spaced_header(head: Sequence[str], wanted: Sequence[str]) -> Header | None:
    """The line above the first row of numbers that has a name for each of them."""
    lines = [(number, line.strip()) for number, line in enumerate(head, 1) if line.strip() and not _is_blank(line)]
    above: list[tuple[int, str]] = []
    for number, line in lines:
        if RULE.fullmatch(line) or line.startswith("```"):
            continue
        cells = [] if line.startswith(COMMENT_MARKS) else spaced_cells(line)
        is_delimited = any(re.search("[,;|]", cell) and not _NUMBER_LIKE.fullmatch(cell) for cell in _unquoted(line))
        if len(cells) > 1 and any(map(_NUMBER_LIKE.fullmatch, cells)) and not is_delimited:
            headers = [
                Header(names, SPACES, place, place, match_columns(names, wanted))
                for place, text in reversed(above)
                if (names := _names_for(len(cells), text, wanted))
            ]
            if headers:
                return max(headers, key=lambda header: len(header.matches))
        above = [(number, line)] if cells else [*above[-_SEARCHED_LINES:], (number, line)]
    return None


def _unquoted(line: str) -> list[str]:
    return re.sub(r'(?<!\S)"[^"]*"(?!\S)', "", line).split()


def _names_for(width: int, line: str, wanted: Sequence[str]) -> list[str] | None:
    """R and pandas leave out the name of the rows' labels."""
    is_comment = line.startswith(COMMENT_MARKS)
    is_name = line.split()[0] in wanted
    readings = list(name_readings(line.lstrip("#% ") if is_comment and not is_name else line))
    fitting = [names for names in readings if len(names) == width]
    fitting += [names for names in readings[:1] if len(names) == width - 1 > 1 and not is_comment]
    return next((names for names in fitting if not any(map(_NUMBER_LIKE.fullmatch, names))), None)


def _rows_below(header: Header, head: Sequence[str]) -> list[tuple[str, list[str]]]:
    """The first few, as lines and as cells."""
    rows = []
    for line in head[header.last_line :]:
        if not (_is_blank(line) or line.lstrip().startswith((*COMMENT_MARKS, "```")) or RULE.fullmatch(line)):
            with suppress(csv.Error):
                rows.append((line, read_record(line, iter(()), header.delimiter)[0].split(CELL_BREAK)))
        if len(rows) == _SAMPLED_ROWS:
            break
    return rows


def _heads_numbers(header: Header, head: Sequence[str]) -> bool:
    below = "".join(head[header.last_line : header.last_line + 1])
    cells = [cell.strip('" \r\n') for cell in below.split(header.delimiter)]
    return len(cells) == len(header.names) and _looks_like_data(cells)


def _merit(header: Header, head: Sequence[str]) -> tuple[int, bool]:
    """How many of the names it has, and whether its delimiter splits the rows too."""
    widths = [len(cells) for _, cells in _rows_below(header, head)]
    return len(header.matches), 1 < len(header.names) <= max(widths, default=0)


def _with_row_names(header: Header, head: Sequence[str], wanted: Sequence[str]) -> Header:
    """R's write.table starts each row with a label that has no name above it."""
    rows = _rows_below(header, head)
    if (
        len(header.names) > 1
        and all(len(cells) == len(header.names) + 1 for _, cells in rows)
        and any(cells[-1].strip() for _, cells in rows)
        and len({cells[0] for _, cells in rows}) == len(rows)
        and all(re.match(r'"[^"]*"', line) or _is_label(cells[0], header.delimiter) for line, cells in rows)
    ):
        return replace(header, names=["", *header.names], matches=match_columns(["", *header.names], wanted))
    return header


def _is_label(cell: str, delimiter: str) -> bool:
    """Among commas, a spare cell is likelier to be half of a number."""
    return delimiter.isspace() and (cell.isdigit() or not _NUMBER_LIKE.fullmatch(cell))


def _without_settings(head: Sequence[str], wanted: Sequence[str]) -> list[str]:
    """Blanks out what may look like a table: COMSOL's notes, and a row of settings under their names, as NetLogo's."""
    kept = [without_tecplot_words(line) for line in head]
    for k, (line, following) in enumerate(pairwise(head)):
        if line.startswith("%") and following.startswith("%") and following.strip("% \r\n"):
            kept[k] = "%\n" if _COMSOL_NOTE.match(line) else line
    cells = [[cell.strip('" ') for cell in re.split("[,;\t]", line.strip()) if cell.strip('" ')] for line in head[:20]]
    for k, (names, values, header) in enumerate(zip(cells, cells[1:], cells[2:], strict=False)):
        if (
            1 < len(names) == len(values)
            and all(map(_NUMBER_LIKE.fullmatch, values))
            and not any(map(_NUMBER_LIKE.fullmatch, [*names, *header]))
            and len(header) > 1
            and not match_columns(names, [*wanted, *header])
        ):
            kept[k : k + 2] = "\n", "\n"
    return kept


def _looks_like_data(cells: Sequence[str]) -> bool:
    return 2 * sum(bool(_NUMBER_LIKE.fullmatch(cell)) for cell in cells) > sum(map(bool, cells))


def _refuse_rows_above(path: Path, head: Sequence[str], header: Header) -> None:
    """Sorting or joining files can put rows above the header, where they would pass for titles."""
    for number, line in enumerate(head[: header.first_line - 1], 1):
        cells = [cell.strip('" \r\n') for cell in line.split(header.delimiter)]
        if not line.startswith(COMMENT_MARKS) and sum(map(bool, cells)) > 1 and _looks_like_data(cells):
            problem = f"rows belong below the header (line {header.first_line}), but {shown(line.strip())} is above it"
            raise line_error(path, number, f"{problem}; move the line, or start it with # if it is a note")


def _is_blank(line: str) -> bool:
    return not line.strip(_DELIMITERS + ' \xa0"\r\n')


def _candidates(head: Sequence[str], wanted: Sequence[str]) -> Iterator[Header]:
    """Each line as a header, split by the delimiter that suits it best."""
    delimiters = _DELIMITERS
    folded_wanted = set(map(folded, wanted))
    first_note = next((index for index, line in enumerate(head) if line.lstrip('" ').startswith("%")), len(head))
    for index, line in enumerate(head):
        if declared := _EXCEL_DELIMITER_LINE.fullmatch(line.rstrip("\r\n")):
            # Still tries the others: a file that is saved again keeps the line but may change delimiter.
            delimiters = declared[1] + _DELIMITERS
            continue
        if _is_blank(line) or RULE.fullmatch(line):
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
            elif names[0].startswith("%") and folded(names[0]) not in folded_wanted:
                # Alone, it may be a name such as "% solids".
                bare = names[0].lstrip("% ").strip('"')
                is_mark = folded(bare) in folded_wanted or index > first_note
                names[0] = bare if is_mark else names[0]
            matches = {} if folded_wanted.isdisjoint(map(folded, names)) else match_columns(names, wanted)
            readings.append(Header(names, delimiter, index + 1, index + line_count, matches))
        if readings:
            yield max(readings, key=lambda header: (len(header.matches), len(header.names)))


def check_names(path: Path, header: Header, required: Sequence[str]) -> None:
    if missing := [name for name in required if name not in header.matches]:
        unclaimed = [name for name in header.names if name and name not in header.matches]
        problem = missing_columns_problem(missing, unclaimed or header.names)
        if not header.matches:
            problem += " (a header row is needed, with commas, semicolons, tabs, spaces or | between the names)"
        raise line_error(path, header.first_line, problem)
    for name, positions in header.matches.items():
        if len(positions) > 1:
            raise line_error(path, header.first_line, repeated_column_problem(name, positions))
