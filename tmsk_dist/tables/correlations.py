"""A file that holds a correlation matrix, with the inputs' names along its top and down its first column."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tmsk_dist.checks import listed
from tmsk_dist.errors import InputError
from tmsk_dist.tables.names import match_columns
from tmsk_dist.tables.reader import read_table


def read_correlation(path: Path, names: Sequence[str]) -> list[list[Any]]:
    """As pairs with their correlation. A blank is 0, unless its mirror image is filled in."""
    table = read_table(path, (), names)
    columns, others = [name for name in names if name in table], table.other_texts()
    if len(others) != 1 or len(columns) < 2:
        raise InputError(
            f"{path} needs a column of inputs' names, and then a column for each of those; its columns that are "
            f"no input are {listed([name for name, _ in others]) or 'none'}."
        )
    rows = match_columns(others[0][1], columns)
    if sorted(map(len, rows.values())) != [1] * len(columns) or len(table) != len(columns):
        raise InputError(f"{path} needs one row for each of {listed(columns)}; got {listed(others[0][1])}.")
    values, texts, pairs = table.numbers(columns, missing=True), [table.text(name) for name in columns], []
    for name, (row,) in rows.items():
        for other, value, text in zip(columns, values[row].tolist(), (column[row] for column in texts), strict=True):
            if text and (value != value or (other == name and value != 1)):
                raise table.error(row, other, f"a correlation is a number, and 1 on the diagonal; got {text!r}")
            pairs += [[name, other, value]] if text and other != name else []
    return pairs
