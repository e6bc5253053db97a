"""Reading columns of numbers under the decimal mark that the file uses."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tmsk_dist.errors import InputError
from tmsk_dist.tables.messages import shown
from tmsk_dist.tables.numerals import parse_number, plain_text, possible_marks
from tmsk_dist.tables.records import CELL_BREAK

# Words an error from a row, a column's position and a problem.
CellError = Callable[[int, int, str], InputError]

# The mark that each delimiter goes with. Tabs and pipes are written with either.
_USUAL_MARKS = {",": ".", " ": ".", ";": ","}
_MARK_NAMES = {".": "point", ",": "comma"}
_SWAP_MARKS = str.maketrans(".,", ",.")
# An odd cell sends only its own block down the slow path.
_BLOCK_CELLS = 4096


class _MarkedCell(NamedTuple):
    row: int
    position: int
    text: str
    possible_marks: str


def read_numbers(
    rows: Sequence[str], positions: Sequence[int], delimiter: str, error: CellError
) -> NDArray[np.float64]:
    """The cells at the positions as floats, with NaN for missing ones."""
    values = np.empty((len(rows), len(positions)))
    if values.size == 0:
        return values
    mark = _decimal_mark(rows, positions, delimiter, error)
    step = max(8, _BLOCK_CELLS // len(positions))
    for start in range(0, len(rows), step):
        block = rows[start : start + step]
        # Swapping rather than replacing makes numpy reject a point in a file of decimal commas.
        plain = block if mark == "." else [row.translate(_SWAP_MARKS) for row in block]
        try:
            values[start : start + step] = np.loadtxt(
                plain, delimiter=CELL_BREAK, comments=None, usecols=positions, ndmin=2
            )
        except ValueError:
            for index, plain_row in enumerate(plain, start):
                values[index] = _parse_row(rows[index], plain_row, index, positions, mark, error)
    return values


def _parse_row(
    row: str, plain_row: str, index: int, positions: Sequence[int], mark: str, error: CellError
) -> list[float]:
    cells = row.split(CELL_BREAK)
    # float() is far quicker than the full grammar, but would take Python's 1_000.
    plain_cells = plain_row.replace("_", "?").split(CELL_BREAK)
    values = []
    for position in positions:
        try:
            values.append(float(plain_cells[position]))
        except ValueError:
            value = parse_number(cells[position], mark)
            if value is None:
                raise error(index, position, _not_a_number(cells[position].strip(), mark)) from None
            values.append(value)
    return values


def _not_a_number(text: str, mark: str) -> str:
    if possible_marks(text):
        return (
            f"{shown(text)} does not fit the decimal {_MARK_NAMES[mark]} of the other numbers; "
            "use one decimal mark throughout"
        )
    return f"a number is needed, but the cell holds {shown(text)}; write it like -1234.5, without a unit"


def _marked_cells(rows: Sequence[str], positions: Sequence[int] | None) -> Iterator[_MarkedCell]:
    """The numbers that hold a point or a comma, at the positions or else anywhere."""
    for index, row in enumerate(rows):
        if "." in row or "," in row or not row.isascii():
            cells = row.split(CELL_BREAK)
            for position in positions or range(len(cells)):
                if marks := possible_marks(cells[position]):
                    yield _MarkedCell(index, position, plain_text(cells[position]), marks)


def _decimal_mark(rows: Sequence[str], positions: Sequence[int], delimiter: str, error: CellError) -> str:
    """The mark shown by the columns being read, or else by the rest of the file, or by the delimiter."""
    if delimiter in ", " and not any("," in row or "\uff0c" in row for row in rows):
        return "."

    ambiguous: dict[str, _MarkedCell] = {}
    for cell in _marked_cells(rows, positions):
        if len(cell.possible_marks) == 1:
            return cell.possible_marks
        ambiguous.setdefault("." if "." in cell.text else ",", cell)
    if not ambiguous:
        return "."

    elsewhere = {cell.possible_marks for cell in _marked_cells(rows, None) if len(cell.possible_marks) == 1}
    # Other columns may hold labels such as "1,2", so they cannot overturn the delimiter's own mark.
    if (usual := _USUAL_MARKS.get(delimiter)) in ambiguous:
        if elsewhere == {usual} or (not elsewhere and len(ambiguous) == 1):
            return str(usual)
    elif len(elsewhere) == 1:
        return elsewhere.pop()

    mark, cell = next(iter(ambiguous.items()))
    fraction, whole = cell.text.replace(mark, "."), cell.text.replace(mark, "")
    problem = f"{shown(cell.text)} may mean {fraction} or {whole}, and the file does not settle which"
    remedy = f"write {cell.text}0 for the first, or remove the thousands separators"
    raise error(cell.row, cell.position, f"{problem}; {remedy}")
