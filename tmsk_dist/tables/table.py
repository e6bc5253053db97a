"""The rows of a file, read by column name."""

import logging
import re
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from tmsk_dist.checks import FLAG_WORDS, listed
from tmsk_dist.errors import InputError
from tmsk_dist.tables.decoding import Encoding
from tmsk_dist.tables.guard import cell_text
from tmsk_dist.tables.header import Header
from tmsk_dist.tables.messages import line_error, shown
from tmsk_dist.tables.names import missing_columns_problem, repeated_column_problem
from tmsk_dist.tables.numbers import read_numbers
from tmsk_dist.tables.records import CELL_BREAK

log = logging.getLogger(__name__)

# pandas writes a column of ones, zeros and blanks as floats.
_FLAGS = FLAG_WORDS | {"1.0": True, "1,0": True, "0.0": False, "0,0": False}
_TOTAL_LABEL = re.compile(r"[\s\0]*((grand )?totals?|sum|summe|gesamt):?\s*\0", re.IGNORECASE)


class Table:
    """What `read_table` returns. Rows count from 0; `lines` gives the line on which each starts."""

    def __init__(
        self, path: Path, header: Header, rows: list[str], lines: NDArray[np.int64], encoding: Encoding
    ) -> None:
        self.path = path
        self.lines = lines
        self._header = header
        self._rows = rows
        self._encoding = encoding
        claimed = {positions[0] for positions in header.matches.values()}
        others: dict[str, list[int]] = {}
        for position, name in enumerate(header.names):
            if name and position not in claimed:
                others.setdefault(name, []).append(position)
        self.other_columns = list(others)
        self._positions = others | header.matches

    def __len__(self) -> int:
        return len(self._rows)

    def __contains__(self, name: object) -> bool:
        return name in self._header.matches

    @property
    def names(self) -> list[str]:
        """Of the columns that have one, in the file's order. Those that were asked for are spelled as they were."""
        return sorted(self._positions, key=self._positions.__getitem__)

    def unnamed_columns(self) -> list[str]:
        """Those that hold anything, called by their places."""
        return [name for position, name in self._others() if not self._header.names[position]]

    def blanked(self, rows: NDArray[np.bool_]) -> "Table":
        """The same table with nothing in these rows."""
        blank = CELL_BREAK * (len(self._header.names) - 1)
        kept = [blank if is_blanked else row for row, is_blanked in zip(self._rows, rows.tolist(), strict=True)]
        return Table(self.path, self._header, kept, self.lines, self._encoding)

    def cells(self, names: Sequence[str], most_rows: int | None = None) -> list[list[str]]:
        """Each column's text, with no check of its encoding or of a repeated name."""
        rows = [row.split(CELL_BREAK) for row in self._rows[:most_rows]]
        return [[cell_text(row[self._positions[name][0]]) for row in rows] for name in names]

    def text(self, name: str) -> list[str]:
        """A column's text, without surrounding spaces or the writer's formula guard."""
        texts = self._cells(self._position(name))
        self._encoding.report_guess(self.path, zip(self.lines, texts, strict=True))
        return texts

    def numbers(self, names: Sequence[str], missing: bool = False) -> NDArray[np.float64]:
        """Columns as an array of (rows, names). Only `missing` lets blanks, NaN and infinities through."""
        positions = [self._position(name) for name in names]
        spelled_by_file = (name for name in names if name not in self)
        self._encoding.report_guess(self.path, ((self._header.first_line, name) for name in spelled_by_file))

        def error(row: int, position: int, problem: str) -> InputError:
            return self.error(row, names[positions.index(position)], problem)

        values = read_numbers(self._rows, positions, self._header.delimiter, error)
        self._refuse_totals(values)
        if not missing and not (finite := np.isfinite(values)).all():
            row, column = divmod(int(finite.argmin()), len(names))
            cell = self._rows[row].split(CELL_BREAK)[positions[column]].strip()
            content = f"holds {shown(cell)}" if cell else "is blank"
            problem = f"a finite number is needed, but the cell {content}; give one or delete the row"
            raise self.error(row, names[column], problem)
        return values

    def blanks(self, names: Sequence[str]) -> NDArray[np.bool_]:
        """Which cells of these columns are empty, as (rows, names)."""
        positions = [self._position(name) for name in names]
        rows = (row.split(CELL_BREAK) for row in self._rows)
        is_blank = [[k >= len(cells) or not cell_text(cells[k]) for k in positions] for cells in rows]
        return np.array(is_blank, dtype=np.bool_).reshape(len(self), len(names))

    def flags(self, name: str) -> NDArray[np.bool_]:
        """A column of true/false, yes/no or 1/0, in which a blank is false."""
        values = []
        for row, text in enumerate(self._cells(self._position(name))):
            if text.lower() not in _FLAGS:
                raise self.error(row, name, f"{shown(text)} is not a flag; write true/false, yes/no or 1/0")
            values.append(_FLAGS[text.lower()])
        return np.array(values, dtype=np.bool_)

    def other_texts(self) -> list[tuple[str, list[str]]]:
        """The name and the text of each column that was not asked for. Doubt about its encoding is only a warning."""
        columns = [(name, self._cells(position)) for position, name in self._others()]
        for name, texts in columns:
            try:
                self._encoding.report_guess(
                    self.path, [(self._header.first_line, name), *zip(self.lines, texts, strict=True)]
                )
            except InputError as doubt:
                log.warning("%s", doubt)
        return columns

    def warn_of_unused(self, remedy: str, used: Collection[str] = ()) -> None:
        """Name the columns that were neither asked for nor `used`."""
        if unused := [name for _, name in self._others() if name not in used]:
            log.warning("%s: these columns are not used: %s; %s.", self.path, listed(unused), remedy)

    def error(self, row: int, column: str, problem: str) -> InputError:
        """An error that points at a cell, for the caller to raise."""
        return InputError(f"{self.path}, line {self.lines[row]}, column {shown(column)}: {problem}")

    def _refuse_totals(self, values: NDArray[np.float64]) -> None:
        """A spreadsheet's row of totals would pass for one more input, run or point."""
        if len(self) < 3 or not _TOTAL_LABEL.match(self._rows[-1]):
            return
        with np.errstate(all="ignore"):
            adds_up = np.isclose(np.nansum(values[:-1], axis=0), values[-1], rtol=1e-3, atol=0)
        if adds_up.all() and values[-1].any():
            problem = "this row holds the totals of those above; delete it, or move it up if it is data"
            raise line_error(self.path, int(self.lines[-1]), problem)

    def _others(self) -> list[tuple[int, str]]:
        """A column without a name counts if it holds anything."""
        claimed = {positions[0] for positions in self._header.matches.values()}
        return [
            (position, name or f"column_{position + 1}")
            for position, name in enumerate(self._header.names)
            if position not in claimed and (name or any(self._cells(position)))
        ]

    def _cells(self, position: int) -> list[str]:
        # A row may stop short of a last column that has no name.
        return [cell_text("".join(row.split(CELL_BREAK, position + 1)[position : position + 1])) for row in self._rows]

    def _position(self, name: str) -> int:
        positions = self._positions.get(name, [])
        if len(positions) == 1:
            return positions[0]
        if positions:
            problem = repeated_column_problem(name, positions)
        else:
            problem = missing_columns_problem([name], self._positions)
        raise line_error(self.path, self._header.first_line, problem)
